"""The figures of metrics.json. docs/run.md defines each one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnav_ros.aiding.antenna import ARM
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.overview import Overview
from tcnav_ros.evaluation.scoring import Errors, Scorer
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import CARRIERS, MODES
from tcnav_ros.frames import gpstime

FORMAT_VERSION = 1
PERCENTILES = (50, 75, 90, 95, 99)
WRONG_FIX = 0.3  # m, horizontal


@dataclass(frozen=True, eq=False)
class Assessment:
    """A trajectory, looked at once."""

    overview: Overview
    errors: Errors | None  # None with no reference

    def figures(self) -> dict[str, Any]:
        """The `trajectory` and `accuracy` parts of the metrics."""
        accuracy = None if self.errors is None else accuracy_figures(self.errors)
        return {"trajectory": trajectory_figures(self.overview), "accuracy": accuracy}


def assess(blocks: Iterable[Array], reference: Track | None) -> Assessment:
    """Go through blocks of ROW records, holding one at a time."""
    overview, scorer = Overview(), None if reference is None else Scorer(reference)
    for block in blocks:
        overview.add(block)
        if scorer:
            scorer.add(block)
    return Assessment(overview, scorer.errors() if scorer else None)


def spread(values: Array) -> dict[str, float] | None:
    """Percentiles, maximum and RMS of the magnitudes that are known, or None if there are none."""
    known = np.abs(values[np.isfinite(values)])
    if not len(known):
        return None
    names = [*(f"p{level}" for level in PERCENTILES), "max", "rms"]
    figures = [*np.percentile(known, PERCENTILES), known.max(), math.sqrt(np.mean(known**2))]
    return {name: round(float(figure), 4) for name, figure in zip(names, figures, strict=True)}


def trajectory_figures(overview: Overview) -> dict[str, Any]:
    """What needs no reference. The medians are those of the overview's sample."""
    sample = overview.sample
    start, end = sample["time"][[0, -1]].tolist()
    week, tow = gpstime.to_week(start)
    return {
        "rows": overview.count,
        "start_gps_week": week,
        "start_gps_tow": _rounded(tow),
        "duration_s": _rounded(end - start),
        "distance_m": _rounded(overview.distance, 1),
        "longest_gap_s": _rounded(overview.longest_gap),
        "heading_valid_after_s": _rounded(overview.heading_from - start),
        "mode_shares": _shares(MODES, overview.mode_counts),
        "carrier_shares": _shares(CARRIERS, overview.carrier_counts),
        "median_correction_age_s": _median(sample["correction_age"]),
        "median_satellites": _median(sample["satellites"]),
        "median_horizontal_sigma_m": _median(np.hypot(*sample["sigma_enu"][:, :2].T)),
        "median_protection_level_m": _median(sample["protection_level"]),
        "median_vertical_level_m": _median(sample["vertical_level"]),
    }


def accuracy_figures(errors: Errors) -> dict[str, Any]:
    """Errors against the reference, and whether the stated uncertainty covers them."""
    available, horizontal = errors.available, errors.horizontal
    offset = np.array([_mean(axis) for axis in errors.error_enu.T])
    centred = errors.error_enu - offset
    return {
        "reference_epochs": len(available),
        "scored_epochs": int(available.sum()),
        "availability": _share(available),
        "horizontal_m": spread(horizontal),
        "mean_offset_enu_m": [_rounded(value) for value in offset],
        "horizontal_offset_removed_m": spread(np.hypot(centred[:, 0], centred[:, 1])),
        "vertical_m": spread(errors.error_enu[:, 2]),
        "heading_deg": spread(np.degrees(errors.heading_error)),
        "fixed": _share(errors.fixed == 1),
        "wrong_fixes": int(np.sum((errors.fixed == 1) & (horizontal > WRONG_FIX))),
        **_honesty(errors),
    }


def _honesty(errors: Errors) -> dict[str, Any]:
    horizontal, sigma, level = errors.horizontal, errors.horizontal_sigma, errors.protection_level
    stated, protected = np.isfinite(sigma), np.isfinite(level)
    vertical = np.abs(errors.error_enu[:, 2])
    bounded = np.isfinite(vertical) & np.isfinite(errors.vertical_level)
    median_sigma = _median(sigma)
    rms = math.sqrt(np.mean(horizontal[stated] ** 2)) if stated.any() else 0.0
    return {
        "inside_95_ellipse": _share(errors.inside_ellipse[stated]),
        "median_horizontal_sigma_m": median_sigma,
        "median_sigma_over_rms": _rounded(median_sigma / rms) if median_sigma is not None and rms else None,
        "protection_level_exceeded": _share(horizontal[protected] > level[protected]),
        "median_protection_level_m": _median(level),
        "vertical_level_exceeded": _share(vertical[bounded] > errors.vertical_level[bounded]),
        "median_vertical_level_m": _median(errors.vertical_level),
    }


def summary(metrics: dict[str, Any]) -> str:
    """The main figures, as a few lines for a terminal."""
    trajectory, accuracy = metrics["trajectory"], metrics["accuracy"]
    note = f" ({metrics['note']})" if metrics.get("note") else ""
    extent = (
        f"{trajectory['rows']} solutions over {trajectory['duration_s']:.0f} s "
        f"and {trajectory['distance_m'] / 1000:.2f} km{note}"
    )
    lines = [*_accuracy_lines(accuracy), *_carrier_lines(metrics), *calibration(metrics)]
    return "\n".join([extent, *lines])


def metres_format(spread: Mapping[str, float]) -> str:
    """Centimetres, or millimetres for errors as small as RTK's."""
    return ".3f" if spread["p50"] < 0.1 else ".2f"


def uses_carrier(metrics: Mapping[str, Any]) -> bool:
    """Whether any solution was fixed or float."""
    return bool(metrics["trajectory"].get("carrier_shares", {}).get("none", 1) < 1)


def lever_arm(estimates: Mapping[str, float], settings: Mapping[str, Any]) -> list[float] | None:
    """The declared antenna offset with its estimated error added, if that was estimated."""
    if not all(name in estimates for name in ARM) or "gnss.antenna_offset" not in settings:
        return None
    declared = zip(settings["gnss.antenna_offset"], ARM, strict=True)
    return [round(offset + estimates[name], 4) for offset, name in declared]


def calibration(metrics: Mapping[str, Any]) -> Iterator[str]:
    """The lever arm and the time offset, where they were estimated, as a user would write them down."""
    estimates = metrics.get("estimates", {})

    def sigma(names: Sequence[str], form: str, unit: str) -> str:
        sigmas = [format(estimates[key], form) for name in names if (key := f"{name}_sigma") in estimates]
        return f" (sigma {', '.join(sigmas)} {unit})" if sigmas else ""

    if arm := metrics.get("antenna_offset_m"):
        written = ", ".join(f"{each:.3f}" for each in arm)
        yield f"Estimated lever arm: gnss.antenna_offset: [{written}]{sigma(ARM, '.3f', 'm')}"
    if (late := estimates.get("time_offset")) is not None:
        side = ("late" if late > 0 else "early") + sigma(["time_offset"], ".4f", "s")
        yield (
            f"Estimated time offset: IMU stamps are {abs(late):.4f} s {side}; "
            f"in a campaign, add {-late:.4f} to imu.time_offset"
        )


def _accuracy_lines(accuracy: Mapping[str, Any] | None) -> Iterator[str]:
    if accuracy is None or (errors := accuracy["horizontal_m"]) is None:
        why = "No reference" if accuracy is None else "No solution at any reference epoch"
        yield f"{why}, so accuracy is not scored"
        return
    levels = (f"{name} {errors[name]:{metres_format(errors)}}" for name in ("p50", "p75", "p90", "max"))
    yield f"Horizontal error (m): {', '.join(levels)}"
    yield f"A solution at {accuracy['availability']:.1%} of {accuracy['reference_epochs']} reference epochs"
    if accuracy["inside_95_ellipse"] is not None:
        beyond = accuracy["protection_level_exceeded"]
        yield f"The 95% ellipse holds {accuracy['inside_95_ellipse']:.1%} of them" + (
            "" if beyond is None else f", and {beyond:.2%} are beyond the protection level"
        )


def _carrier_lines(metrics: Mapping[str, Any]) -> Iterator[str]:
    if uses_carrier(metrics):
        shares, accuracy = metrics["trajectory"]["carrier_shares"], metrics["accuracy"]
        line = f"RTK: {shares['fixed']:.1%} of solutions fixed, {shares['float']:.1%} float"
        if accuracy and accuracy["scored_epochs"]:
            line += f"; wrong fixes (over {WRONG_FIX} m off): {accuracy['wrong_fixes']}"
        yield line


def _rounded(value: float, digits: int = 4) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _median(values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return _rounded(float(np.median(known))) if len(known) else None


def _shares(names: Sequence[str], counts: Array) -> dict[str, float | None]:
    return {name: _rounded(count / counts.sum(), 6) for name, count in zip(names, counts, strict=True)}


def _share(flags: Array) -> float | None:
    return _rounded(float(flags.mean()), 6) if len(flags) else None
