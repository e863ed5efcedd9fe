"""Wheel speed against the speed of the GNSS-only track."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.manoeuvres import Manoeuvres
from tcnav_ros.evaluation.inspection.matching import FEWEST_INTERVALS, best_offset, fit, likely_offsets
from tcnav_ros.evaluation.inspection.series import Series
from tcnav_ros.evaluation.inspection.time_faults import offset_finding
from tcnav_ros.formats.tables import units
from tcnav_ros.inertial.conventions import fitting_unit
from tcnav_ros.solution import Level

_SPEEDS_MATCH = 0.95
_SCALE_TOLERANCE = 1.1
_SMALL_OFFSET = 1.0  # s; a car's own filter delays its speed by over half of this


@dataclass(frozen=True)
class WheelDeclaration:
    """How the speeds were taken, with the names of `WheelTable`."""

    time: str | None = None
    time_offset: float = 0.0
    speed_unit: str = "m/s"


@dataclass(frozen=True)
class WheelEvidence:
    offset: float  # s to add to the wheel's times
    scale: float  # reading over GNSS speed; negative if forward reads negative


def gather_wheel(wheel: Series, moves: Manoeuvres) -> WheelEvidence | None:
    """None if the two speeds do not vary together."""
    if len(moves) < FEWEST_INTERVALS:
        return None

    def readings(offset: float) -> Array:
        return wheel.mean(moves.start - offset, moves.end - offset)

    @cache
    def misfit(offset: float) -> float:
        return 1 - fit(np.abs(readings(offset)), moves.speed).correlation ** 2

    changes = Series(wheel.time, np.gradient(np.abs(wheel.values), wheel.time, axis=0))
    offset = best_offset(misfit, likely_offsets(changes, moves, [moves.along]))
    if misfit(offset) > 1 - _SPEEDS_MATCH**2:
        return None
    return WheelEvidence(offset, float(np.nanmedian(readings(offset)[:, 0] / moves.speed)))


def wheel_findings(evidence: WheelEvidence, declared: WheelDeclaration, when: float) -> list[Finding]:
    findings = []
    reading = f"The wheel speed reads {evidence.scale:.3g} times the GNSS speed"
    unit = None
    if evidence.scale > 0:
        unit = fitting_unit(units.SPEED.sizes, declared.speed_unit, 1 / evidence.scale, _SCALE_TOLERANCE)
    if unit is None:
        findings.append(Finding("wheel_unit", Level.WARN, f"{reading}. Scale it to m/s, positive forward."))
    elif unit != declared.speed_unit:
        message = f"{reading}: its unit is {unit}, not {declared.speed_unit}."
        findings.append(Finding("wheel_unit", Level.ERROR, message, "wheel", {"speed_unit": unit}))
    if abs(evidence.offset) > _SMALL_OFFSET:
        findings.append(
            offset_finding("wheel", evidence.offset, when, declared.time, declared.time_offset, _SMALL_OFFSET)
        )
    return findings
