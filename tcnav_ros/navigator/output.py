"""Output: a state, carried on to the newest IMU sample, becomes a Solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.arrays import Array, Matrix3, Triple
from tcnav_ros.compiled import kernel
from tcnav_ros.earth import EARTH_SPIN, enu_axes, geodetic_of
from tcnav_ros.geodesy import SPEED_OF_LIGHT
from tcnav_ros.inertial.samples import GYRO, TIME
from tcnav_ros.inertial.state import State
from tcnav_ros.inertial.strapdown import true_rate
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, block
from tcnav_ros.navigator.estimates import COASTING_AFTER, Snapshot, Step
from tcnav_ros.navigator.events import Clocks, FixEpoch
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution
from tcnav_ros.vectors import multiply, plus, put, rotate, rotate_back, sandwich, triple

_UNKNOWN_ANGLE = math.pi**2 / 3  # the variance of a uniform angle
_UNKNOWN_SPEED = 100.0**2
# In sigmas: the noise that is added to a fault's bias, and the bias beyond which the filter rejects it.
_FAULTED_SIGMAS, _MOST_UNDETECTED = 2.0, 4.5
_FIXED_SIGMA = 0.07  # m: a position that has drifted further since its fix is not called fixed
_SLACK, _ROUNDING = 1e-3, 1e-4  # of a period of the output, and s
_YAW = ATTITUDE + 2
_ACCEL_BIAS, _GYRO_BIAS = block(ACCEL_BIAS), block(GYRO_BIAS)


class Output:
    def __init__(self) -> None:
        self._slot, self.imu_yaw = -1, 0.0
        self.allow_earlier()

    def configure(self, settings: Mapping[str, Any]) -> None:
        self._rate, self._factor = settings["output.rate"], settings["protection.factor"]
        self._arm_squared = math.hypot(*settings["gnss.antenna_offset"][:2]) ** 2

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
        newest = samples[-1].tolist()
        snapshot.state.advance(samples, newest[TIME])
        return self.in_order(
            self.of_state(snapshot.state, Step(snapshot.status, tuple(newest[GYRO : GYRO + 3]), clocks))
        )

    def in_order(self, solution: Solution) -> Solution | None:
        """The solution, if it is finite and follows the one before."""
        is_later, covariance = (
            solution.stamp > self._last_stamp and solution.time > self._last_time,
            solution.covariance,
        )
        if not (is_later and math.isfinite(solution.geodetic[2] + covariance[0, 0] + covariance[1, 1])):
            return None
        self._last_stamp, self._last_time = solution.stamp, solution.time
        return solution

    def of_state(self, state: State, step: Step) -> Solution:
        (status, gyro, clocks), x = step, state.x
        bounds = status.bounds
        is_placed = status.heading_valid or not status.is_inertial
        unplaced = (bounds.position_doubt / 2) ** 2 + (0.0 if is_placed else self._arm_squared)
        geodetic, velocity, rot, covariance, rate, sigma = _local(
            x, state.rot_ecef_body, state.covariance, gyro, state.scale_at, state.index("time_offset"),
            status.heading_valid, unplaced, (bounds.speed_doubt / 2) ** 2,
        )  # fmt: skip
        values = x.tolist()
        estimates = {name: values[at] for name, at in state.reported}
        if self.imu_yaw:
            estimates["imu_yaw"] = self.imu_yaw
        coasting = state.time - status.updated > COASTING_AFTER
        mode = Mode.COASTING if coasting else Mode.FUSED if status.heading_valid else Mode.ALIGNING
        time = state.time + clocks.to_gps - estimates.get("time_offset", 0.0)
        age = math.nan if math.isnan(status.corrected) else state.time - status.corrected
        level = max(self._level(sigma, bounds.undetected), status.least_level)
        carrier = Carrier.NONE if coasting else status.carrier
        if sigma > _FIXED_SIGMA and carrier is Carrier.FIXED:
            carrier = Carrier.FLOAT
        if not status.is_inertial:
            covariance[ATTITUDE:, ATTITUDE:] = _UNKNOWN_ANGLE * np.eye(3)
            return Solution(
                time, state.time + clocks.to_stamp, Mode.GNSS, x[:3].copy(), geodetic, velocity, covariance,
                level, status.satellites, estimates=estimates, signals=status.signals, carrier=carrier,
                correction_age=age,
            )  # fmt: skip
        return Solution(
            time, state.time + clocks.to_stamp, mode,
            x[:3].copy(), geodetic, velocity, covariance, level,
            0 if coasting else status.satellites, rot, status.heading_valid, rate, x[_ACCEL_BIAS].copy(),
            x[_GYRO_BIAS].copy(), status.at_rest, estimates, status.signals,
            carrier, age,
        )  # fmt: skip

    def _level(self, sigma: float, undetected: float) -> float:
        """The protection level: the larger of the bounds with no fault and with one that is not detected."""
        return float(max(self._factor, min(undetected / sigma, _MOST_UNDETECTED) + _FAULTED_SIGMAS) * sigma)

    def of_fix(self, epoch: FixEpoch, clocks: Clocks) -> Solution:
        fix = epoch.fix
        geodetic, time = geodetic_of(fix.position.vector), epoch.tag - fix.position.clock / SPEED_OF_LIGHT
        axes = enu_axes(geodetic)
        covariance = np.diag([0.0] * 3 + [_UNKNOWN_SPEED] * 3 + [_UNKNOWN_ANGLE] * 3)
        covariance[:3, :3] = sandwich(axes, fix.position.covariance)
        velocity, estimates = None, {"clock_bias": fix.position.clock}
        if fix.velocity is not None:
            velocity, estimates["clock_drift"] = axes @ fix.velocity.vector, fix.velocity.clock
            covariance[3:6, 3:6] = sandwich(axes, fix.velocity.covariance)
        level = (
            self._level(longer_sigma(covariance), epoch.screening.undetected) if fix.is_checked else math.nan
        )
        return Solution(
            time, time - clocks.to_gps + clocks.to_stamp, Mode.GNSS, np.array(fix.position.vector), geodetic,
            velocity, covariance, level,
            fix.satellites, estimates=estimates, signals=epoch.signals.copy(), carrier=epoch.carrier,
        )  # fmt: skip


@kernel
def longer_sigma(covariance_enu: Array) -> float:
    """The semi-major axis of the horizontal error ellipse."""
    east, north, both = covariance_enu[0, 0], covariance_enu[1, 1], covariance_enu[0, 1]
    return math.sqrt(max((east + north) / 2 + math.sqrt((east - north) ** 2 / 4 + both**2), 0.0))


@kernel
def _local(
    x: Array,
    rot: Matrix3,
    covariance: Array,
    gyro: Triple,
    scale_at: int,
    offset_at: int,
    valid: bool,
    unplaced: float,
    unsped: float,
) -> tuple[Triple, Array, Matrix3, Array, Array, float]:
    geodetic = geodetic_of(triple(x, POSITION))
    axes, velocity, rate = enu_axes(geodetic), np.empty(3), np.empty(3)
    put(velocity, 0, rotate(axes, triple(x, VELOCITY)))
    put(rate, 0, plus(true_rate(x, gyro, scale_at), rotate_back(rot, EARTH_SPIN), -1.0))
    ecef = np.empty((9, 9))
    for i in range(9):
        for j in range(9):
            ecef[i, j] = covariance[i, j]
    if offset_at != ABSENT:  # the position is that at the solution's GPS time
        for i in range(3):
            for j in range(9):
                shared = x[VELOCITY + i] * covariance[offset_at, j]
                ecef[POSITION + i, j] += shared
                ecef[j, POSITION + i] += shared
            for j in range(3):
                ecef[POSITION + i, POSITION + j] += (
                    x[VELOCITY + i] * x[VELOCITY + j] * covariance[offset_at, offset_at]
                )
    to_enu = np.zeros((9, 9))
    for i in range(3):
        for start in (POSITION, VELOCITY, ATTITUDE):
            put(to_enu[start + i], start, triple(axes[i], 0))
    local = sandwich(to_enu, ecef)
    local[0, 0] += unplaced
    local[1, 1] += unplaced
    local[VELOCITY, VELOCITY] += unsped
    local[VELOCITY + 1, VELOCITY + 1] += unsped
    if not valid:
        local[_YAW, _YAW] += _UNKNOWN_ANGLE
    return geodetic, velocity, multiply(axes, rot), local, rate, longer_sigma(local)
