"""Charts as inline SVG, and the plots that both reports use."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.report.page import Html, escaped
from tcnav_ros.frames.geodesy import rot_enu_ecef, to_ecef

# After Okabe and Ito's palette, which holds up under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f6000")
BLUE, RED, GREEN = COLOURS[:3]
AMBER = COLOURS[4]
REFERENCE = "#b4bcc6"
BAND = "#cfe3f3"
SHADE = "#fbe6cf"
WIDE, HALF = 11.0, 5.2  # inches, for a whole card and for half of one
PLAN = (WIDE, 5.6)  # inches, of a track's plan
INK = "#1c2530"
_MOST_POINTS = 3000
_MOST_MARKS = 200  # along a plot's edge

LOOK: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "tcnav",
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.size": 9.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#aab4bf",
    "axes.labelcolor": "#3c4856",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.0,
    "axes.facecolor": "white",
    "figure.facecolor": "white",
    "grid.color": "#e8ecf1",
    "xtick.color": "#586675",
    "ytick.color": "#586675",
    "lines.linewidth": 1.3,
}


def chart(description: str, size: tuple[float, float], draw: Callable[..., None], panels: int = 1) -> Html:
    """The picture that `draw` makes, given one set of axes for each panel. Panels share the x axis."""
    with matplotlib.rc_context(LOOK):
        figure = Figure(figsize=size, constrained_layout=True)
        draw(*figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0])
        text = io.StringIO()
        figure.savefig(text, format="svg")
    picture = text.getvalue()
    picture = re.sub(
        r"<metadata>.*?</metadata>|<style.*?</style>", "", picture[picture.index("<svg") :], flags=re.S
    )
    picture = re.sub(r' (xmlns(:\w+)?="[^"]*"|id="[\w.]+_\d+")|(?<=\.\d\d)\d{3,}(?=[ \n"])', "", picture)
    opening = f'<svg role="img" aria-label="{escaped(description)}" stroke-linejoin="round"'
    return Html(re.sub(r"\s+", " ", picture).replace("<svg", opening, 1))


def east_north(geodetic: Array, origin: Array) -> Array:
    """Metres (n, 2) in the plane that touches the ellipsoid at an origin."""
    return ((to_ecef(geodetic) - to_ecef(origin)) @ rot_enu_ecef(origin).T)[:, :2]


def gap_starts(time: Array) -> Array:
    """The indices of the samples that follow a gap. A stretch at a lower rate, as with no IMU, has none."""
    steps = np.diff(time)
    if not len(steps):
        return np.zeros(0, int)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 3, constant_values=np.median(steps)), 7)
    usual = np.maximum(np.median(nearby, axis=1), np.median(steps))
    return np.flatnonzero(steps > np.maximum(3 * usual, 1.5)) + 1


def broken(time: Array, values: Array) -> Array:
    """`values` with a NaN put into each gap in `time`, so that no line crosses it."""
    return np.insert(values.astype(float), gap_starts(time), np.nan, axis=0)


def series(time: Array, values: Array) -> tuple[Array, Array]:
    """A line over time, cut to a few thousand points with its peaks kept and its gaps left open."""
    time, values = broken(time, time), broken(time, values)
    size = -(-2 * len(time) // _MOST_POINTS)
    if size <= 2:
        return time, values
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    lowest = np.where(np.isnan(padded), np.inf, padded).argmin(axis=1)
    highest = np.where(np.isnan(padded), -np.inf, padded).argmax(axis=1)
    gap = np.where(np.isnan(padded).any(axis=1), np.isnan(padded).argmax(axis=1), lowest)
    picks = np.array([lowest, highest, gap]) + size * np.arange(len(padded))
    kept = np.unique(np.minimum(picks, len(time) - 1))
    return time[kept], values[kept]


def plot_path(axes: Any, time: Array, geodetic: Array, origin: Array, **look: Any) -> None:
    """A track on a plan with equal axes."""
    stride = -(-len(time) // (2 * _MOST_POINTS)) or 1
    axes.plot(*broken(time[::stride], east_north(geodetic[::stride], origin)).T, **look)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.05)
    axes.set(xlabel="East (m)", ylabel="North (m)")


def plot_reference(axes: Any, time: Array, geodetic: Array, origin: Array) -> None:
    """The reference, as a broad pale road under the tracks."""
    plot_path(axes, time, geodetic, origin, color=REFERENCE, linewidth=5, solid_capstyle="round", zorder=1.5)


def plot_ecdf(axes: Any, errors: Array, **look: Any) -> None:
    """The empirical distribution of horizontal errors."""
    known = np.sort(errors[np.isfinite(errors)])
    if len(known):
        ranks = np.unique(np.linspace(0, len(known) - 1, 500).round().astype(int))
        axes.plot(known[ranks], 100 * (ranks + 1) / len(known), **look)
    axes.set(xlabel="Horizontal error (m)", ylabel="Epochs (%)", ylim=(0, 101))


def limit_to_usual(axes: Any, time: Array, values: Array, least: float = 0.0) -> None:
    """Scale the y axis about zero so that outliers do not flatten the rest, and mark them on its edge."""
    sizes = np.abs(values[np.isfinite(values)])
    usual = min(sizes.max(), 3 * np.percentile(sizes, 85)) if len(sizes) else 0.0
    limit = 1.15 * max(usual, least, 0.01)
    axes.set_ylim(-limit, limit)
    for sign, marker in ((1, "^"), (-1, "v")):
        if len(beyond := time[sign * values > limit]):
            cell = max(np.ptp(time), 1.0) / _MOST_MARKS
            beyond = beyond[np.unique(beyond // cell, return_index=True)[1]]
            axes.plot(beyond, np.full(len(beyond), 0.96 * sign * limit), marker, color=RED, markersize=4)
    if len(sizes) and sizes.max() > limit:
        axes.set_title(f"largest {sizes.max():.3g} m", loc="right", color=RED, fontsize=8.5, pad=2)


def logarithmic(axes: Any, which: str, values: Sequence[Array]) -> None:
    """Put axis x or y on a log scale with plain numbers, from the small values up to the largest."""
    known = np.concatenate([*values, np.zeros(0)])
    known = known[np.isfinite(known) & (known > 0)]
    high = float(known.max(initial=0.01)) * 1.3
    low = min(max(float(np.percentile(known, 2)) * 0.7, 1e-3), high / 12) if len(known) else 1e-3
    axes.set(**{f"{which}lim": (low, high)})
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if high / low < 1000 else (1.0,), numticks=20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="minor", length=0)
