"""Output: a state, carried on to the newest IMU sample, becomes a Solution.

Every solution describes one point of the body, which is `output.offset` from the IMU.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import ZERO3, Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN, enu_axes, geodetic_of
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.inertial.samples import GYRO, TIME
from tcnav_ros.inertial.state import State
from tcnav_ros.inertial.strapdown import true_rate
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS,
    ATTITUDE,
    ATTITUDE_BLOCK,
    GYRO_BIAS,
    POSITION,
    POSITION_BLOCK,
    VELOCITY,
    Layout,
)
from tcnav_ros.navigator.estimates import COASTING_AFTER, FIXED_LEVEL, Bounds, FilterStatus, Rival, Snapshot
from tcnav_ros.navigator.events import Clocks, FixEpoch
from tcnav_ros.navigator.protection import Allowances, protect, share_of_level
from tcnav_ros.navigator.sensed_heading import SensedHeading, Yaw
from tcnav_ros.numerics.copies import copied_records
from tcnav_ros.numerics.vectors import plus, sandwich, skew, triple, unit, vector
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution

_UNKNOWN_ANGLE = math.pi**2 / 3  # the variance of a uniform angle
_UNKNOWN_SPEED = 100.0**2
_UNSEEN_TILT = math.radians(5)  # with no IMU, the body is taken to be upright within a steep road's slope
_SLACK = 1e-3  # of a period of the output, by which a sample may be early and still count as the next one's
_ROUNDING = 1e-4  # s that a time may lose in a double's last digits
_YAW = ATTITUDE + 2
_NO_ATTITUDE = _UNKNOWN_ANGLE * np.eye(3)


class Arms(NamedTuple):
    """m from the IMU, forward-left-up."""

    antenna: Triple
    point: Triple  # that solutions describe


class Local(NamedTuple):
    """A state at the point that solutions describe, in east-north-up."""

    position: Array  # ECEF
    geodetic: Triple
    velocity: Array
    rot_enu_body: Array
    covariance: Array  # (9, 9)
    rate: Array  # in the body, as are the biases
    accel_bias: Array
    gyro_bias: Array
    unplaced: float  # m of the lever arm whose direction is unknown


class Output:
    def __init__(self) -> None:
        self._slot, self.imu_yaw = -1, 0.0
        self.sensed_heading = SensedHeading()
        self.allow_earlier()

    def configure(self, settings: Mapping[str, Any]) -> None:
        self._rate, self._factor = settings["output.rate"], settings["protection.factor"]
        self._arms = Arms(settings["gnss.antenna_offset"], settings["output.offset"])
        self._height_variance = settings["gnss.phase_centre_sigma"] ** 2
        self.sensed_heading.configure(settings)

    def allow_earlier(self) -> None:
        """Let the next solution precede the last."""
        self._last_stamp = self._last_time = -math.inf

    def is_due(self, stamp: float) -> bool:
        """True once in each period of `output.rate`."""
        before, self._slot = self._slot, math.floor(stamp * self._rate + _SLACK)
        return self._slot != before

    def due(self, now: float, shift: float) -> float:
        """A time before which `is_due` stays false for time + `shift`."""
        if math.floor((now + shift) * self._rate + _SLACK) != self._slot:
            return -math.inf
        return float((self._slot + 1 - _SLACK) / self._rate - shift - _ROUNDING)

    def predict(self, snapshot: Snapshot, samples: Array, clocks: Clocks) -> Solution | None:
        time, gyro = _newest(samples)
        snapshot.state.advance(samples, time)
        for rival in snapshot.rivals:
            rival.state.advance(samples, time)
        return self.in_order(
            self.of_state(snapshot.state, snapshot.status, snapshot.bounds, gyro, clocks, snapshot.rivals)
        )

    def in_order(self, solution: Solution) -> Solution | None:
        """The solution, if it is finite and follows the one before."""
        is_later = solution.stamp > self._last_stamp and solution.time > self._last_time
        if not (is_later and _is_finite(solution.geodetic, solution.covariance)):
            return None
        self._last_stamp, self._last_time = solution.stamp, solution.time
        return solution

    def of_state(
        self,
        state: State,
        status: FilterStatus,
        bounds: Bounds,
        gyro: Triple,
        clocks: Clocks,
        rivals: Sequence[Rival] = (),
    ) -> Solution:
        """The four arguments after the state are those of a `Step`."""
        now, estimates = state.time, state.estimates()
        if self.imu_yaw:
            estimates["imu_yaw"] = self.imu_yaw
        time, stamp = now + clocks.to_gps - estimates.get("time_offset", 0.0), now + clocks.to_stamp
        age = now - status.corrected
        local = self._local(state, status, gyro)
        position, geodetic, velocity, rot, covariance, rate, accel_bias, gyro_bias, unplaced = local
        yaw = None if status.is_inertial else self.sensed_heading.at(stamp, velocity, covariance)
        if yaw is not None:
            position, geodetic, unplaced = self._placed(position, unplaced, yaw)
        elif status.heading_valid:
            self.sensed_heading.check(stamp, rot)
        # A base's corrections replace the broadcast ionosphere.
        ionosphere = estimates.get("ionosphere", 0.0) if math.isnan(age) else 0.0
        allowances = Allowances(
            bounds.undetected, bounds.separation, status.least_level, unplaced, ionosphere
        )
        level, vertical = protect(covariance, self._factor, allowances)
        for rival in rivals:
            other = self._local(rival.state, status, gyro)
            apart, share = enu_axes(geodetic) @ (other.position - position), share_of_level(rival.probability)
            own, own_vertical = protect(other.covariance, self._factor, Allowances(0.0, 0.0, 0.0, 0.0, 0.0))
            level = max(level, math.hypot(apart[0], apart[1]) + share * own + other.unplaced)
            vertical = max(vertical, abs(apart[2]) + share * own_vertical)
            covariance[:3, :3] += rival.probability * (np.outer(apart, apart) + other.covariance[:3, :3])
        is_coasting = now - status.updated > COASTING_AFTER
        carrier = Carrier.NONE if is_coasting else carrier_within(status.carrier, level)
        if not status.is_inertial:
            covariance[ATTITUDE:, ATTITUDE:] = _NO_ATTITUDE
            solution = Solution(
                time, stamp, Mode.GNSS, position, geodetic, velocity, covariance, level, status.satellites,
                estimates=estimates, signals=status.signals, carrier=carrier, correction_age=age,
                vertical_level=vertical, corrections=status.corrections,
            )  # fmt: skip
            return _with_yaw(solution, yaw)
        mode = Mode.COASTING if is_coasting else Mode.FUSED if status.heading_valid else Mode.ALIGNING
        return Solution(
            time, stamp, mode, position, geodetic, velocity, covariance, level,
            0 if is_coasting else status.satellites, rot, status.heading_valid, rate, accel_bias, gyro_bias,
            status.at_rest, estimates, status.signals, carrier, age, vertical, status.corrections,
        )  # fmt: skip

    def of_fix(self, epoch: FixEpoch, clocks: Clocks) -> Solution:
        fix = epoch.fix
        point, unplaced = _upright(fix.position.vector, self._arms)
        geodetic, time = geodetic_of(point), epoch.tag - fix.position.clock / SPEED_OF_LIGHT
        axes = enu_axes(geodetic)
        covariance = np.diag([0.0] * 3 + [_UNKNOWN_SPEED] * 3 + [_UNKNOWN_ANGLE] * 3)
        covariance[:3, :3] = sandwich(axes, fix.position.covariance)
        covariance[2, 2] += self._height_variance
        velocity, estimates = None, {"clock_bias": fix.position.clock}
        if fix.velocity is not None:
            velocity, estimates["clock_drift"] = axes @ fix.velocity.vector, fix.velocity.clock
            covariance[3:6, 3:6] = sandwich(axes, fix.velocity.covariance)
        stamp, position = time - clocks.to_gps + clocks.to_stamp, np.array(point)
        if (yaw := self.sensed_heading.at(stamp, velocity, covariance)) is not None:
            position, geodetic, unplaced = self._placed(position, unplaced, yaw)
        allowances = Allowances(epoch.screening.undetected, epoch.screening.separation, 0.0, unplaced, 0.0)
        level, vertical = protect(covariance, self._factor, allowances)
        if not fix.is_checked:
            level = vertical = math.nan
        solution = Solution(
            time, stamp, Mode.GNSS, position, geodetic,
            velocity, covariance, level, fix.satellites, estimates=estimates,
            signals=copied_records(epoch.signals), carrier=carrier_within(epoch.carrier, level),
            vertical_level=vertical, corrections=epoch.corrections,
        )  # fmt: skip
        return _with_yaw(solution, yaw)

    def _placed(self, upright: Array, unplaced: float, yaw: Yaw) -> tuple[Array, Triple, float]:
        """What `_upright` gave, once a sensor's heading shows where the lever arm's level part points."""
        forward, left, _ = np.subtract(self._arms.point, self._arms.antenna).tolist()
        arm_enu = yaw.rot_enu_body() @ (forward, left, 0.0)
        position = upright + arm_enu @ enu_axes(geodetic_of(triple(upright, 0)))
        unplaced += math.hypot(forward, left) * (self._factor * yaw.sigma - 1)
        return position, geodetic_of(triple(position, 0)), unplaced

    def _local(self, state: State, status: FilterStatus, gyro: Triple) -> Local:
        return _local(
            state.x, state.rot_ecef_body, state.covariance, state.layout, gyro, state.point_body, self._arms,
            status.is_inertial, state.heading_unknown, status.heading_valid, self._height_variance,
        )  # fmt: skip


def _with_yaw(solution: Solution, yaw: Yaw | None) -> Solution:
    """A solution from GNSS alone, taken as level and turned to a sensor's heading if there is one."""
    if yaw is not None:
        solution.rot_enu_body, solution.heading_valid = yaw.rot_enu_body(), True
        solution.covariance[ATTITUDE:, :] = solution.covariance[:, ATTITUDE:] = 0.0
        solution.covariance[ATTITUDE:, ATTITUDE:] = np.diag(
            np.square([_UNSEEN_TILT, _UNSEEN_TILT, yaw.sigma])
        )
    return solution


def carrier_within(carrier: Carrier, level: float) -> Carrier:
    """Integers that are fixed do not make a fixed position, unless its level is narrow too."""
    return Carrier.FLOAT if carrier is Carrier.FIXED and not level < FIXED_LEVEL else carrier


@kernel
def _newest(samples: Array) -> tuple[float, Triple]:
    last = len(samples) - 1
    return samples[last, TIME], triple(samples[last], GYRO)


@kernel
def _is_finite(geodetic: Triple, covariance: Array) -> bool:
    return math.isfinite(geodetic[2] + covariance[0, 0] + covariance[1, 1])


@kernel
def _upright(antenna: Triple, arms: Arms) -> tuple[Triple, float]:
    """With no attitude: the point below or above the antenna, and how far (m) the true one may be from it."""
    forward, left, rise = plus(arms.point, arms.antenna, -1.0)
    up = triple(enu_axes(geodetic_of(antenna))[2], 0)
    return plus(antenna, up, rise), math.hypot(forward, left) + _UNSEEN_TILT * abs(rise)


@kernel
def _local(
    x: Array,
    rot: Matrix3,
    covariance: Array,
    layout: Layout,
    gyro: Triple,
    point_body: Triple,
    arms: Arms,
    is_inertial: bool,
    heading_unknown: bool,
    heading_valid: bool,
    height_variance: float,
) -> Local:
    """`point_body` is the state's own correction of where the IMU is."""
    rate = np.array(true_rate(x, gyro, layout)) - rot.T @ np.array(EARTH_SPIN)
    imu_position, imu_velocity = vector(x, POSITION), vector(x, VELOCITY)
    up, arm, unplaced = unit(imu_position), rot @ np.array(arms.point), 0.0
    if not heading_valid:
        from_antenna = rot @ (np.array(arms.point) - np.array(arms.antenna))
        unplaced = float(np.linalg.norm(np.cross(from_antenna, up)))
    if heading_unknown:  # the state then stands straight below the antenna
        arm = up * float(up @ arm)
    whole_arm = arm + rot @ np.array(point_body)
    point, swing = triple(imu_position + whole_arm, 0), np.cross(rot @ rate, whole_arm)
    if not is_inertial:
        point, unplaced = _upright(triple(x, POSITION), arms)
        arm, swing = ZERO3, ZERO3

    # The errors of the point's position, velocity and attitude, from those of the state.
    geodetic, width = geodetic_of(point), max(layout.time_offset + 1, 9)
    axes, by_state = enu_axes(geodetic), np.zeros((9, width))
    for start in (POSITION, VELOCITY, ATTITUDE):
        by_state[start : start + 3, start : start + 3] = axes
    by_state[POSITION_BLOCK, ATTITUDE_BLOCK] = -axes @ skew(arm)
    if layout.time_offset != ABSENT:  # the position is that at the solution's GPS time
        by_state[POSITION_BLOCK, layout.time_offset] = axes @ imu_velocity
    local = sandwich(by_state, covariance[:width, :width])
    local[2, 2] += height_variance
    if not heading_valid:
        local[_YAW, _YAW] += _UNKNOWN_ANGLE
    return Local(
        np.array(point), geodetic, axes @ (imu_velocity + swing), axes @ rot, local, rate,
        vector(x, ACCEL_BIAS), vector(x, GYRO_BIAS), unplaced,
    )  # fmt: skip
