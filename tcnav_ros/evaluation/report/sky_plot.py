"""The sky plot: each satellite's path, and the use that the filter made of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.report import charts, page
from tcnav_ros.evaluation.report.page import Html
from tcnav_ros.signals import LETTERS
from tcnav_ros.solution import Use


def sky_plot(signals: Array) -> Html:
    """Of SIGNAL_REPORT rows in order of time; nothing if there are none."""
    if not len(signals):
        return Html()
    satellite = signals["constellation"].astype(int) * 256 + signals["prn"]
    radius = 90 - np.degrees(signals["elevation"])
    east, north = radius * np.sin(signals["azimuth"]), radius * np.cos(signals["azimuth"])
    used, rejected = signals["use"] == Use.USED, np.isin(signals["use"], (Use.OUTLIER, Use.FAULTY))
    layers = [
        ("Not used", charts.REFERENCE, ~used & ~rejected, 8),
        ("Used", charts.BLUE, used, 8),
        ("Rejected at times", charts.RED, rejected, 4),
    ]

    def draw(axes: Any) -> None:
        _draw_horizon(axes)
        for _, colour, chosen, size in layers:
            dots = np.unique(np.round(np.column_stack([east, north])[chosen] * 2) / 2, axis=0)
            axes.plot(*dots.T, "o", color=colour, markersize=size, markeredgewidth=0)
        for each in np.unique(satellite).tolist():
            last = np.flatnonzero(satellite == each)[-1]
            name, place = f"{LETTERS[each // 256]}{each % 256:02d}", (east[last], north[last])
            axes.annotate(name, place, xytext=(5, 3), textcoords="offset points", fontsize=8)

    keys = page.legend(
        page.swatch(name, colour, "area") for name, colour, chosen, _ in layers if chosen.any()
    )
    caption = "North is up and the zenith in the middle. A name marks where its satellite was last seen."
    return page.section("Sky plot", caption, keys, charts.chart("Sky plot", (charts.HALF, charts.HALF), draw))


def _draw_horizon(axes: Any) -> None:
    around, faint = np.linspace(0, 2 * np.pi, 121), {"color": "#cdd4dc", "linewidth": 0.8}
    for elevation in (0, 30, 60):
        radius = 90 - elevation
        axes.plot(radius * np.sin(around), radius * np.cos(around), **faint)
        axes.text(1.5, 1.5 - radius, f"{elevation}\N{DEGREE SIGN}", color="#8793a1", fontsize=8)
    for name, east, north in (("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0)):
        axes.plot([0, 90 * east], [0, 90 * north], **faint)
        axes.text(96 * east, 96 * north, name, ha="center", va="center", color="#586675")
    axes.set(xlim=(-101, 101), ylim=(-101, 101), aspect="equal")
    axes.set_axis_off()
