"""From evidence on an IMU to findings on how it was declared."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.imu_evidence import ImuEvidence
from tcnav_ros.evaluation.inspection.time_faults import offset_finding
from tcnav_ros.formats.tables import units
from tcnav_ros.frames.axes import nearest_mounting, rot_body_sensor
from tcnav_ros.inertial import conventions
from tcnav_ros.solution import Level

_RATE_TOLERANCE = 1.35  # as a ratio: a GNSS track gives the rate of turn only roughly
_FASTEST_TURN = 30.0  # rad/s; most gyros saturate at 35
_LOUDEST_REST = 0.01  # rad/s of noise in a tenth of a second, which no gyro at rest exceeds
# Seconds of offset that are left to the Navigator. A person's course lags behind a turn of the hand.
_SMALL_OFFSET = {"car": 0.5, "generic": 1.0, "handheld": 1.0}
_OFFSET_DOUBT = 6.0  # s; it falls with the root of the number of intervals
_DIRECTIONS = {"F": "forward", "B": "back", "L": "left", "R": "right", "U": "up", "D": "down"}


@dataclass(frozen=True)
class ImuDeclaration:
    """How the readings were taken, with the names of `ImuTable`."""

    time: str | None = None  # None for the stamps of a bag or of a phone's log
    time_offset: float = 0.0
    axes: str = "FLU"
    accel_unit: str = "m/s^2"
    gyro_unit: str = "rad/s"
    accel_sign: int = 1
    gyro_sign: int = 1
    increments: bool = False
    columns: Mapping[str, str | int] = field(default_factory=dict)  # where each was read


def imu_findings(
    evidence: ImuEvidence, declared: ImuDeclaration, platform: str, interval: float, when: float
) -> Iterator[Finding]:
    """`interval` is the time between samples, and `when` a GPS time during the drive."""
    accel_unit, increments = _accel_unit(evidence, declared, interval)
    if (accel_unit is None or increments != declared.increments) and (
        swap := _swap(evidence, declared, interval)
    ):
        yield swap
        return
    if accel_unit is None:
        yield _no_gravity(evidence)
        return
    reading = f"The accelerometer reads {evidence.gravity:.3g} m/s^2 where gravity is 9.8"
    if increments != declared.increments:
        held = "increments of velocity and angle, not rates" if increments else "rates, not increments"
        yield _error("imu_increments", f"{reading}: the rows hold {held}.", increments=increments)
    if accel_unit != declared.accel_unit:
        message = f"{reading}: its unit is {accel_unit}, not {declared.accel_unit}."
        yield _error("accel_unit", message, accel_unit=accel_unit)
    yield from _gyro_unit(evidence, declared, interval ** (int(declared.increments) - int(increments)))

    accel_sign, gyro_sign = _signs(evidence)
    if accel_sign < 0:
        message = "Gravity has the wrong sign: an accelerometer at rest must read +9.8 m/s^2 upward."
        yield _error("gravity_sign", message, accel_sign=-declared.accel_sign)
    if gyro_sign < 0:
        message = "The gyro has the wrong sign: it turns against the GNSS track and the accelerometer."
        yield _error("gyro_sign", message, gyro_sign=-declared.gyro_sign)
    if platform != "handheld":
        yield from _axes(evidence, declared, accel_sign, Level.ERROR if platform == "car" else Level.WARN)

    small = max(_SMALL_OFFSET.get(platform, 1.0), _OFFSET_DOUBT / math.sqrt(max(evidence.intervals, 1)))
    if evidence.offset is not None and abs(evidence.offset) > small:
        yield offset_finding("imu", evidence.offset, when, declared.time, declared.time_offset, small)
    elif evidence.gyro_gain is None and evidence.turning and platform == "car":
        yield Finding(
            "imu_mismatch",
            Level.WARN,
            "The gyro does not follow the turns of the GNSS track at any time offset. The IMU log may be "
            "from another drive, its clock may drift, or its gyro and accelerometer axes may differ.",
        )


def _error(code: str, message: str, **changes: object) -> Finding:
    return Finding(code, Level.ERROR, message, "imu", changes)


def _accel_unit(evidence: ImuEvidence, declared: ImuDeclaration, interval: float) -> tuple[str | None, bool]:
    """The unit that makes the reading 1 g, if any does, and whether the rows are increments."""
    as_declared = conventions.AccelConvention(declared.accel_unit, declared.increments)
    found = conventions.accel_convention(evidence.gravity, interval, as_declared) if evidence.steady else None
    return found or (None, declared.increments)


def _swap(evidence: ImuEvidence, declared: ImuDeclaration, interval: float) -> Finding | None:
    """The finding, if gravity is in the columns that were read as the gyro's."""
    scale = units.ACCELERATION.size(declared.accel_unit) / units.ANGULAR_RATE.size(declared.gyro_unit)
    if not (size := evidence.steady_rate * scale) > 3 * evidence.gravity:
        return None
    unit, increments = _accel_unit(replace(evidence, gravity=size, steady=True), declared, interval)
    if unit is None:
        return None
    other = str.maketrans("ag", "ga")
    columns = {key.translate(other) if len(key) == 2 else key: at for key, at in declared.columns.items()}
    changes: dict[str, object] = {
        "columns": dict(sorted(columns.items(), key=lambda each: str(each[1]).zfill(4)))
    }
    first = (
        "come first, and the accelerometer's after them"
        if declared.columns.get("ax") == 2
        else "and the accelerometer's are swapped"
    )
    message = f"Gravity is in what was read as the angular rate: the gyro's columns {first}."
    if increments != declared.increments:
        message += " They hold increments of velocity and angle, not rates." * increments
        changes["increments"] = increments
    return Finding("imu_columns", Level.ERROR, message, "imu", changes)


def _no_gravity(evidence: ImuEvidence) -> Finding:
    reading = f"The accelerometer reads about {evidence.gravity:.3g} m/s^2 where gravity alone is 9.8"
    if evidence.steady and evidence.gravity > 2:
        return _error("accel_unit", f"{reading}, which fits no known unit. Scale raw counts to m/s^2.")
    return _error(
        "gravity_removed",
        f"{reading}: gravity seems to have been removed, or these are not its columns. Log the raw "
        "specific force, not the linear or free acceleration, or name its columns under `columns`.",
    )


def _gyro_unit(evidence: ImuEvidence, declared: ImuDeclaration, rescale: float) -> Iterator[Finding]:
    """`rescale` is what mending `increments` multiplies the readings by."""
    is_noisy = evidence.rate_noise * rescale > _LOUDEST_REST
    turns_at_rest = conventions.is_beyond_gyro_bias(evidence.still_rate * rescale, is_noisy)
    if evidence.gyro_gain is not None:
        gain = abs(evidence.gyro_gain) / rescale
        unit = conventions.fitting_unit(units.ANGULAR_RATE.sizes, declared.gyro_unit, gain, _RATE_TOLERANCE)
        reading = f"The gyro reads {1 / gain:.3g} times the rate of turn of the GNSS track"
    elif evidence.peak_rate * rescale > _FASTEST_TURN or turns_at_rest:
        unit = "deg/s" if declared.gyro_unit == "rad/s" else None
        peak = math.degrees(evidence.peak_rate * rescale)
        reading = f"The gyro reads up to {peak:.0f} deg/s, too much for this motion"
    else:
        return
    if unit is None:
        yield Finding("gyro_unit", Level.WARN, f"{reading}, which fits no known unit.")
    elif unit != declared.gyro_unit:
        yield _error("gyro_unit", f"{reading}: its unit is {unit}, not {declared.gyro_unit}.", gyro_unit=unit)


def _signs(evidence: ImuEvidence) -> tuple[int, int]:
    """The signs that put accelerometer and gyro right."""
    agreement = 1 if evidence.gyro_gain is None or evidence.gyro_gain > 0 else -1
    accel_sign = agreement  # of the two, a negated accelerometer is by far the more common
    if evidence.forward is not None and evidence.left is not None and evidence.up is not None:
        # Negating all three axes mirrors them, which no mounting can do.
        handedness = float(np.cross(evidence.forward, evidence.left) @ evidence.up)
        if abs(handedness) > 0.5:
            accel_sign = 1 if handedness > 0 else -1
    return accel_sign, 1 if evidence.gyro_gain is None else accel_sign * agreement


def _true_axes(evidence: ImuEvidence, accel_sign: int) -> tuple[Matrix3, bool] | None:
    """The rotation from the axes as read to the vehicle's, and whether motion has shown forward."""
    if evidence.up is None:
        return None
    up = accel_sign * evidence.up
    hints = [] if evidence.forward is None else [accel_sign * evidence.forward]
    if evidence.left is not None:
        hints.append(np.cross(accel_sign * evidence.left, up))
    rotation = conventions.rot_vehicle_sensor(up, hints)
    return None if rotation is None else (rotation, bool(hints))


def _axes(
    evidence: ImuEvidence, declared: ImuDeclaration, accel_sign: int, level: Level
) -> Iterator[Finding]:
    found = _true_axes(evidence, accel_sign)
    if found is None:
        return
    axes = nearest_mounting(found[0] @ rot_body_sensor(declared.axes))
    if axes != declared.axes:
        x, y, z = (_DIRECTIONS[letter] for letter in axes)
        message = f"The IMU's axes are not {declared.axes}: x points {x}, y {y} and z {z}."
        if not found[1]:
            level = Level.WARN
            message += " Only up is certain, as the drive has too little motion to show forward."
            if found[0][2, 2] < 0 and evidence.gyro_gain is None:
                message += " If the axes are as declared, then gravity has the wrong sign (`accel_sign`)."
        yield Finding("imu_axes", level, message, "imu", {"axes": axes})
