"""Each satellite's carrier-phase residuals over time. A wrong integer or a reflection shows as a streak."""

from __future__ import annotations

from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.report import charts
from tcnav_ros.evaluation.report.page import Html, legend, section, swatch
from tcnav_ros.signals import satellite_name

_TITLE = "Phase residuals"
_LANE = 0.04  # m of residual from a lane's middle to its edge: a fifth of a cycle
_LANE_INCHES = 0.3


def phase_residuals(phases: Array, start: float, end: float) -> Html:
    """A lane for each satellite of some PHASE_RESIDUAL rows, between two GPS times."""
    if not len(phases):
        return Html()
    satellites, lanes = np.unique(phases[["constellation", "prn"]], return_inverse=True)
    residual, count = phases["residual"], len(satellites)
    rms = np.sqrt(np.bincount(lanes, residual**2) / np.bincount(lanes))
    height = lanes - 0.5 * np.clip(residual / _LANE, -0.9, 0.9)
    is_beyond = np.abs(residual) > _LANE

    def draw(axes: Any) -> None:
        axes.set(
            xlim=(0, max(end - start, 1)), ylim=(count - 0.5, -0.5), xlabel="Time from the first solution (s)"
        )
        for lane in range(1, count, 2):
            axes.axhspan(lane - 0.5, lane + 0.5, color="#f3f5f8", zorder=0.1)
        for is_chosen, colour, size in ((~is_beyond, charts.BLUE, 1.8), (is_beyond, charts.RED, 3.0)):
            _dots(axes, phases["time"][is_chosen] - start, height[is_chosen], colour, size)
        axes.set(yticks=range(count), yticklabels=[satellite_name(*each) for each in satellites.tolist()])
        right = axes.secondary_yaxis("right")
        right.set_ticks(range(count))
        right.set_yticklabels([f"{1000 * each:.0f}" for each in rms])
        right.set_ylabel("RMS (mm)")

    caption = (
        f"After each update, on every band, at a sample of the epochs. Each lane spans \N{PLUS-MINUS SIGN}"
        f"{1000 * _LANE:.0f} mm. A streak that leaves the middle points to a reflection or a wrong integer."
    )
    keys = legend(
        [swatch("Residual", charts.BLUE, "dotted"), swatch("Beyond the lane", charts.RED, "dotted")]
    )
    return section(
        _TITLE, caption, keys, charts.chart(_TITLE, (charts.WIDE, 0.7 + _LANE_INCHES * count), draw)
    )


def _dots(axes: Any, x: Array, y: Array, colour: str, size: float) -> None:
    """As one broken line, which takes a fifth of the bytes of as many markers."""
    tick = np.diff(axes.get_xlim())[0] / 4000
    gap = np.full(len(x), np.nan)
    line = np.column_stack([x, x + tick, gap]).ravel(), np.column_stack([y, y, gap]).ravel()
    axes.plot(*line, color=colour, linewidth=size, solid_capstyle="round")
