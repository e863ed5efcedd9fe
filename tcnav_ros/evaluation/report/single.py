"""The report of one run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.metrics import WRONG_FIX, Assessment, calibration, metres_format, uses_carrier
from tcnav_ros.evaluation.report import charts, page
from tcnav_ros.evaluation.report.charts import AMBER, BLUE, GREEN, HALF, RED, WIDE, chart, series
from tcnav_ros.evaluation.report.page import Html, legend, number, section, swatch
from tcnav_ros.evaluation.report.phase_residuals import phase_residuals
from tcnav_ros.evaluation.report.sky_plot import sky_plot
from tcnav_ros.evaluation.scoring import REACH, Errors
from tcnav_ros.evaluation.separation import NO_SEPARATION
from tcnav_ros.evaluation.sky_view import NO_PHASES
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.solution import NO_SIGNALS, Mode

_TIME = "Time from the first solution (s)"
_SPREADS = {
    "horizontal_m": "Horizontal (m)",
    "horizontal_offset_removed_m": "Less offset (m)",
    "vertical_m": "Vertical (m)",
    "heading_deg": "Heading (deg)",
}
_LEAST_PLAN = 20.0  # m that a plan may span for its base's sake, however small the track
_LEVELS = ("p50", "p75", "p90", "p95", "max", "rms")
_COASTING = swatch("Coasting without GNSS", charts.SHADE, "area")


def run_report(
    title: str,
    metrics: Mapping[str, Any],
    assessment: Assessment,
    reference: Track | None,
    settings: Mapping[str, Any],
    signals: Array = NO_SIGNALS,
    phases: Array = NO_PHASES,
    separation: Array = NO_SEPARATION,
) -> str:
    """The whole page. `phases` are PHASE_RESIDUAL rows, and `separation` are SEPARATION rows."""
    rows, errors = assessment.overview.sample, assessment.errors
    if errors is not None and not errors.available.any():
        errors = reference = None
    parts = [page.tiles(_headlines(metrics)), page.alert("Warnings", metrics.get("warnings", []))]
    parts.append(_track(rows, reference, metrics.get("bases", [])))
    parts.append(_carrier_state(rows) if uses_carrier(metrics) else Html())
    if errors is not None:
        parts += [
            _error_over_time(rows, errors),
            page.beside(_ecdf(errors), _percentiles(metrics["accuracy"])),
        ]
        parts.append(_error_by_axis(rows, errors))
    else:
        parts.append(_uncertainty(rows))
    parts += [_separation(rows, separation), phase_residuals(phases, rows["time"][0], rows["time"][-1])]
    parts += [page.beside(_satellites(rows, bool(len(signals))), sky_plot(signals))]
    parts += [_calibration(metrics), _motion(rows), _biases(rows), *_details(metrics, settings)]
    start = gpstime.to_calendar(rows["time"][0] - gpstime.leap_seconds(rows["time"][0]))
    chosen = [f"{key} {settings[key]}" for key in ("filter", "noise", "preset") if key in settings]
    facts = [f"{start:%Y-%m-%d %H:%M:%S} UTC", *chosen, *(["smoothed"] if settings.get("smooth") else [])]
    return page.page(title, " \N{MIDDLE DOT} ".join(facts), metrics.get("note", ""), parts)


def _headlines(metrics: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    trajectory, accuracy = metrics["trajectory"], metrics["accuracy"]
    if accuracy and accuracy["horizontal_m"]:
        for name, meaning in (("p50", "median"), ("p90", "90th percentile"), ("max", "largest")):
            errors = accuracy["horizontal_m"]
            yield number(errors[name], metres_format(errors), " m"), f"horizontal error, {meaning}"
        yield number(accuracy["availability"], ".1%"), "of reference epochs have a solution"
        yield number(accuracy["inside_95_ellipse"], ".1%"), "lie in the 95% ellipse"
    else:
        yield number(trajectory["median_horizontal_sigma_m"], unit=" m"), "median horizontal sigma"
        yield number(trajectory["median_protection_level_m"], unit=" m"), "median protection level"
        yield number(trajectory["median_satellites"], ".0f"), "satellites in use, median"
        yield number(trajectory["mode_shares"]["coasting"], ".1%"), "of solutions are coasting"
    if uses_carrier(metrics):
        wrong = f"; {accuracy['wrong_fixes']} wrongly" if accuracy and accuracy["scored_epochs"] else ""
        yield number(trajectory["carrier_shares"]["fixed"], ".1%"), f"of solutions are fixed{wrong}"
    yield f"{trajectory['distance_m'] / 1000:.2f} km", f"in {trajectory['duration_s'] / 60:.1f} minutes"


def _is_coasting(rows: Array) -> Array:
    return rows["mode"] == MODES.index(Mode.COASTING)


def _elapsed(rows: Array) -> Array:
    return rows["time"] - rows["time"][0]


def _spans(rows: Array, is_chosen: Array) -> list[tuple[float, float]]:
    """The start and the length (s) of each stretch of chosen rows. None reaches across a gap."""
    elapsed = _elapsed(rows)
    ends = np.append(elapsed[1:], elapsed[-1])
    before_gaps = charts.gap_starts(elapsed) - 1
    ends[before_gaps] = elapsed[before_gaps]
    goes_on = is_chosen & np.append(is_chosen[1:], False) & (ends > elapsed)
    starts = elapsed[is_chosen & ~np.append(False, goes_on[:-1])]
    return list(zip(starts, ends[is_chosen & ~goes_on] - starts, strict=True))


def _time_axis(rows: Array, *panels: Any) -> None:
    """Give the panels the trajectory's span, and shade where it coasts."""
    elapsed, spans = _elapsed(rows), _spans(rows, _is_coasting(rows))
    for axes in panels:
        if spans:
            axes.broken_barh(
                spans, (0, 1), transform=axes.get_xaxis_transform(), color=charts.SHADE, zorder=0.2
            )
        axes.set_xlim(0, max(elapsed.max(), 1))
    panels[-1].set_xlabel(_TIME)


def _keys(rows: Array, *swatches: Html) -> Html:
    return legend([*swatches, *([_COASTING] if _is_coasting(rows).any() else [])])


def _track(rows: Array, reference: Track | None, bases: Sequence[Mapping[str, float]]) -> Html:
    origin, coasting = rows["geodetic"][0], _is_coasting(rows)
    floating, fixed = (~coasting & (rows["carrier"] == CARRIERS.index(name)) for name in ("float", "fixed"))
    plain = "No RTK" if floating.any() or fixed.any() else "Solution"
    # The worse states are drawn over the better, so that a second lap does not hide them.
    layers = [("RTK fixed", GREEN, fixed), ("RTK float", AMBER, floating)]
    layers += [(plain, BLUE, ~(coasting | floating | fixed)), ("Coasting without GNSS", RED, coasting)]
    layers = [layer for layer in layers if layer[2].any()]
    plan = charts.east_north(rows["geodetic"], origin)

    def draw(axes: Any) -> None:
        if reference is not None:
            charts.plot_reference(axes, reference.time, reference.geodetic, origin)
        charts.plot_path(axes, rows["time"], rows["geodetic"], origin, color="none")
        for _, colour, chosen in layers:
            joined = chosen | np.append(False, chosen[:-1])  # on to the next stretch's first point
            line = charts.broken(rows["time"], np.where(joined[:, None], plan, np.nan))
            axes.plot(*line.T, color=colour, linewidth=1.8)
        for point, name, marker in ((plan[0], "start", "o"), (plan[-1], "end", "s")):
            axes.plot(*point, marker, color=charts.INK, markerfacecolor="white", markeredgewidth=1.5)
            axes.annotate(name, point, xytext=(8, 6 if name == "start" else -12), textcoords="offset points")
        for base in bases:
            place = [
                math.radians(base["latitude_deg"]),
                math.radians(base["longitude_deg"]),
                base["height_m"],
            ]
            _mark_base(axes, plan, charts.east_north(np.array([place]), origin)[0])

    keys = [swatch(name, colour) for name, colour, _ in layers]
    keys += [swatch("Reference", charts.REFERENCE, "area")] if reference is not None else []
    caption = f"From latitude {math.degrees(origin[0]):.6f}, longitude {math.degrees(origin[1]):.6f}."
    return section("Track", caption, legend(keys), chart("Track", charts.PLAN, draw))


def _mark_base(axes: Any, plan: Array, base: Array) -> None:
    """At its place if the track stays legible with it in view, and otherwise as an arrow towards it."""
    low, high = plan.min(axis=0), plan.max(axis=0)
    middle, size = (low + high) / 2, max((high - low).max(), _LEAST_PLAN)
    if (distance := float(np.linalg.norm(base - middle))) < size:
        axes.plot(*base, "^", color=charts.INK, markersize=9)
        axes.annotate("base", base, xytext=(8, 4), textcoords="offset points")
        return
    towards = (base - middle) / distance
    edge = towards * [charts.PLAN[1] / charts.PLAN[0], 1.0]  # the same direction, in shares of the axes
    axes.annotate(
        f"base, {distance / 1000:.1f} km" if distance >= 1000 else f"base, {distance:.0f} m",
        0.5 + 0.49 * edge / np.abs(edge).max(),
        xycoords="axes fraction",
        xytext=-70 * towards,
        textcoords="offset points",
        ha="center",
        va="center",
        arrowprops={"arrowstyle": "-|>", "color": charts.INK},
    )


def _carrier_state(rows: Array) -> Html:
    """One lane for each state, so that a short stretch shows without relying on colour."""
    colours = dict(zip(CARRIERS, (BLUE, AMBER, GREEN), strict=True))

    def draw(axes: Any) -> None:
        for lane, colour in enumerate(colours.values()):
            spans = _spans(rows, rows["carrier"] == lane)
            axes.broken_barh(spans, (lane - 0.35, 0.7), color=colour, linewidth=0.4)
        axes.set(yticks=range(len(colours)), yticklabels=list(colours), ylim=(-0.6, len(colours) - 0.4))
        _time_axis(rows, axes)

    caption = "Fixed: the integers are held. Float: phase is differenced with the base's. None: it is not."
    return section("Carrier state over time", caption, _keys(rows), chart("Carrier state", (WIDE, 1.6), draw))


def _separation(rows: Array, separation: Array) -> Html:
    if not len(separation):
        return Html()
    lines = [(separation["apart_enu"][:, axis], separation["sigma_enu"][:, axis]) for axis in range(3)]
    caption = (
        "The forward pass, which knew only the past, less the backward pass, which knew the whole recording. "
        "This needs no reference. Outside the band, one of the two was surer than it should have been."
    )
    title, time = "Separation of the forward and backward passes", separation["time"] - rows["time"][0]
    return _by_axis(
        title, caption, "Separation", rows, [(time, apart, time, sigma) for apart, sigma in lines]
    )


def _bounds(title: str, caption: str, rows: Array, errors: Errors | None) -> Html:
    """The stated bounds over time, with the error under them where it is known."""
    bound, level = 3 * np.hypot(*rows["sigma_enu"][:, :2].T), rows["protection_level"]
    lines = [] if errors is None else [errors.horizontal]

    def draw(axes: Any) -> None:
        axes.fill_between(*series(_elapsed(rows), bound), 1e-4, color=charts.BAND, linewidth=0)
        axes.plot(*series(_elapsed(rows), level), color=GREEN, linewidth=1)
        if errors is not None:
            axes.plot(*series(errors.time - rows["time"][0], errors.horizontal), color=BLUE)
        _time_axis(rows, axes)
        charts.logarithmic(axes, "y", [*lines, bound / 3, level])
        axes.set_ylabel("Metres")

    keys = [swatch("Horizontal error", BLUE)] * len(lines)
    keys += [swatch("3-sigma bound", charts.BAND, "area"), swatch("Protection level", GREEN)]
    return section(title, caption, _keys(rows, *keys), chart(title, (WIDE, 3.2), draw))


def _error_over_time(rows: Array, errors: Errors) -> Html:
    caption = "On a log scale. The line is open where there is no reference or no solution."
    return _bounds("Horizontal error over time", caption, rows, errors)


def _uncertainty(rows: Array) -> Html:
    caption = "There is no reference to score against, so this is the filter's own estimate of its error."
    return _bounds("Horizontal uncertainty over time", caption, rows, None)


def _error_by_axis(rows: Array, errors: Errors) -> Html:
    time = errors.time - rows["time"][0]
    lines = [
        (time, errors.error_enu[:, axis], _elapsed(rows), rows["sigma_enu"][:, axis]) for axis in range(3)
    ]
    return _by_axis("Error on each axis", "", "Error", rows, lines)


def _by_axis(title: str, caption: str, name: str, rows: Array, lines: Sequence[tuple[Array, ...]]) -> Html:
    """For east, north and up, `lines` has times and values, and then times and sigmas."""

    def draw(*panels: Any) -> None:
        for axes, axis, line in zip(panels, ("East", "North", "Up"), lines, strict=True):
            time, values, sigma_time, sigma = line
            bound_time, bound = series(sigma_time, 3 * sigma)
            axes.fill_between(bound_time, -bound, bound, color=charts.BAND, linewidth=0)
            axes.plot(*series(time, values), color=BLUE, linewidth=1)
            charts.limit_to_usual(axes, time, values, least=float(np.median(np.nan_to_num(bound))))
            axes.set_ylabel(f"{axis} (m)")
        _time_axis(rows, *panels)

    caption = f"{caption} Each scale fits the usual values, and red marks on its edge show those beyond it."
    keys = _keys(rows, swatch(name, BLUE), swatch("3-sigma bound", charts.BAND, "area"))
    return section(title, caption.strip(), keys, chart(title, (WIDE, 4.6), draw, 3))


def _ecdf(errors: Errors) -> Html:
    def draw(axes: Any) -> None:
        charts.plot_ecdf(axes, errors.horizontal, color=BLUE, linewidth=1.8)
        charts.logarithmic(axes, "x", [errors.horizontal])

    caption = "The share of scored epochs with at most this error."
    return section("Error distribution (ECDF)", caption, chart("ECDF of horizontal error", (HALF, 3.9), draw))


def _percentiles(accuracy: Mapping[str, Any]) -> Html:
    known = {name: accuracy[key] for key, name in _SPREADS.items() if accuracy[key]}
    form = metres_format(accuracy["horizontal_m"])
    # Levels are rows: six columns of figures do not fit half a page once errors reach hundreds of metres.
    spreads = [[level, *(number(figures[level], form) for figures in known.values())] for level in _LEVELS]
    offset = accuracy["mean_offset_enu_m"]
    honesty = [
        ("Mean offset east, north, up", ", ".join(number(each, form) for each in offset) + " m"),
        ("Median horizontal sigma", number(accuracy["median_horizontal_sigma_m"], form, " m")),
        ("That sigma over the RMS error", number(accuracy["median_sigma_over_rms"])),
        ("Median protection level", number(accuracy["median_protection_level_m"], unit=" m")),
        ("Epochs beyond the protection level", number(accuracy["protection_level_exceeded"], ".2%")),
    ]
    if accuracy.get("median_vertical_level_m") is not None:
        honesty += [
            ("Median vertical level", number(accuracy["median_vertical_level_m"], unit=" m")),
            ("Epochs beyond the vertical level", number(accuracy["vertical_level_exceeded"], ".2%")),
        ]
    if accuracy["fixed"]:
        honesty.append((f"Fixed epochs that are over {WRONG_FIX} m off", str(accuracy["wrong_fixes"])))
    caption = (
        f"At {accuracy['scored_epochs']} of {accuracy['reference_epochs']} reference epochs: "
        f"those with a solution within {REACH} s on both sides."
    )
    return section("Percentiles", caption, page.table(["Error", *known], spreads), page.table([], honesty))


def _satellites(rows: Array, beside_sky: bool) -> Html:
    lines = {"Satellites": rows["satellites"], "Age of corrections (s)": rows["correction_age"]}
    lines = {name: values for name, values in lines.items() if np.isfinite(values).any()}

    def draw(*panels: Any) -> None:
        for axes, (name, values) in zip(panels, lines.items(), strict=True):
            axes.plot(*series(_elapsed(rows), values), color=BLUE, drawstyle="steps-post", linewidth=1)
            axes.set(ylabel=name, ylim=(0, np.nanmax(values) + 1))
            axes.locator_params(axis="y", integer=True, nbins=5)
        _time_axis(rows, *panels)

    size = (HALF, HALF) if beside_sky else (WIDE, 2.1 * len(lines))
    return section("Satellites in use", "", _keys(rows), chart("Satellites in use", size, draw, len(lines)))


def _calibration(metrics: Mapping[str, Any]) -> Html:
    lines = [page.tag("li", line) for line in calibration(metrics)]
    return section("Calibration", "At the end of the drive.", page.tag("ul", *lines)) if lines else Html()


def _motion(rows: Array) -> Html:
    heading = np.degrees(rows["attitude"][:, 2])
    heading = np.where(heading < 0, heading + 360, heading)
    heading[1:][np.abs(np.diff(heading)) > 180] = np.nan  # no line across north
    lines = {
        "Speed (m/s)": np.hypot(*rows["velocity_enu"][:, :2].T),
        "Heading (deg)": heading,
        "Height (m)": rows["geodetic"][:, 2],
    }
    lines = {name: values for name, values in lines.items() if np.isfinite(values).any()}

    def draw(*panels: Any) -> None:
        for axes, (name, values) in zip(panels, lines.items(), strict=True):
            axes.plot(*series(_elapsed(rows), values), color=BLUE, linewidth=1)
            axes.set_ylabel(name)
        _time_axis(rows, *panels)

    picture = chart("Motion", (WIDE, 0.4 + 1.3 * len(lines)), draw, len(lines))
    return section("Motion", "Heading is drawn only while it is valid. Height is ellipsoidal.", picture)


def _biases(rows: Array) -> Html:
    if not np.isfinite(rows["gyro_bias"]).any():
        return Html()
    lines = {
        "Accelerometer (mg)": rows["accel_bias"] * 1000 / STANDARD_GRAVITY,
        "Gyro (deg/s)": np.degrees(rows["gyro_bias"]),
    }
    colours = {"Forward": RED, "Left": GREEN, "Up": BLUE}

    def draw(*panels: Any) -> None:
        for axes, (name, values) in zip(panels, lines.items(), strict=True):
            for component, colour in zip(values.T, colours.values(), strict=True):
                axes.plot(*series(_elapsed(rows), component), color=colour)
            axes.set_ylabel(name)
        _time_axis(rows, *panels)

    keys = _keys(rows, *(swatch(name, colour) for name, colour in colours.items()))
    return section("Estimated IMU biases", "", keys, chart("Estimated IMU biases", (WIDE, 3.8), draw, 2))


def _details(metrics: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[Html]:
    counts = {
        **metrics.get("counters", {}),
        **{f"skipped: {k}": v for k, v in metrics.get("skipped", {}).items()},
    }
    facts = {"input": metrics.get("input", ""), **metrics["trajectory"], **metrics.get("cost", {})}
    for kind in ("mode", "carrier"):
        facts |= {f"share of {kind} {name}": share for name, share in facts.pop(f"{kind}_shares").items()}
    groups = {
        "This run": facts,
        "Final estimates": metrics.get("estimates", {}),
        "Measurements taken and dropped": counts,
        "Settings": settings,
    }
    for title, values in groups.items():
        if values:
            lines = [(key, number(None) if value is None else value) for key, value in values.items()]
            yield page.folded(title, page.table([], lines, text=True))
