"""Output: a state, carried on to the newest IMU sample, becomes a Solution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import EARTH_SPIN, enu_axes, geodetic_of
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.receiver import copied
from tcnav_ros.inertial.samples import GYRO, TIME
from tcnav_ros.inertial.state import State
from tcnav_ros.inertial.strapdown import true_rate
from tcnav_ros.layout import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, Layout
from tcnav_ros.navigator.estimates import COASTING_AFTER, Bounds, FilterStatus, Snapshot
from tcnav_ros.navigator.events import Clocks, FixEpoch
from tcnav_ros.numerics.vectors import cross, multiply, plus, put, rotate, rotate_back, sandwich, triple
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution

_UNKNOWN_ANGLE = math.pi**2 / 3  # the variance of a uniform angle
_UNKNOWN_SPEED = 100.0**2
# In sigmas: the noise that is added to a fault's bias, and the bias beyond which the filter rejects it.
_FAULTED_SIGMAS, _MOST_UNDETECTED = 2.0, 4.5
# Satellites are only ever above, so an error in the ranges moves the height about twice as far as the
# horizontal position: the usual ratio of VDOP to HDOP. It scales what the monitors measure horizontally.
_DOP_RATIO = 2.0
# m. The phase centres of unlike antennas differ in height by up to this, and the fit is as good either way.
_PHASE_CENTRE_BIAS = 0.1
_FIXED_SIGMA = 0.07  # m: a position that has drifted further since its fix is not called fixed
_SLACK, _ROUNDING = 1e-3, 1e-4  # of a period of the output, and s
_YAW = ATTITUDE + 2
_NO_ATTITUDE = _UNKNOWN_ANGLE * np.eye(3)
_FIXED, _MODES = Carrier.FIXED, (Mode.ALIGNING, Mode.FUSED)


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
        state, status, bounds, _ = snapshot
        time, gyro = _newest(samples)
        state.advance(samples, time)
        return self.in_order(self.of_state(state, status, bounds, gyro, clocks))

    def in_order(self, solution: Solution) -> Solution | None:
        """The solution, if it is finite and follows the one before."""
        is_later = solution.stamp > self._last_stamp and solution.time > self._last_time
        if not (is_later and _is_finite(solution.geodetic, solution.covariance)):
            return None
        self._last_stamp, self._last_time = solution.stamp, solution.time
        return solution

    def of_state(
        self, state: State, status: FilterStatus, bounds: Bounds, gyro: Triple, clocks: Clocks
    ) -> Solution:
        """The arguments after the state are those of a `Step`."""
        heading_valid, at_rest, is_inertial, updated, satellites, signals, carrier, corrected, least = status
        now = state.time
        position, accel_bias, gyro_bias, geodetic, velocity, rot, covariance, rate, sigma, level = _local(
            state.x, state.rot_ecef_body, state.covariance, gyro, state.layout, state.point_body,
            heading_valid, bounds, 0.0 if heading_valid or not is_inertial else self._arm_squared,
            self._factor, least,
        )  # fmt: skip
        estimates = state.estimates()
        if self.imu_yaw:
            estimates["imu_yaw"] = self.imu_yaw
        time, stamp = now + clocks.to_gps - estimates.get("time_offset", 0.0), now + clocks.to_stamp
        age = now - corrected
        if coasting := now - updated > COASTING_AFTER:
            carrier = Carrier.NONE
        elif sigma > _FIXED_SIGMA and carrier is _FIXED:
            carrier = Carrier.FLOAT
        # A base's corrections replace the broadcast ionosphere.
        ionosphere = estimates.get("ionosphere", 0.0) if math.isnan(age) else 0.0
        sigmas, doubt = self._vertical_sigmas(bounds.undetected), bounds.position_doubt / 2
        vertical = _vertical_level(covariance.item(2, 2), sigmas, doubt, least, ionosphere)
        if not is_inertial:
            covariance[ATTITUDE:, ATTITUDE:] = _NO_ATTITUDE
            return Solution(
                time, stamp, Mode.GNSS, position, geodetic, velocity, covariance, level, satellites,
                estimates=estimates, signals=signals, carrier=carrier, correction_age=age,
                vertical_level=vertical,
            )  # fmt: skip
        return Solution(
            time, stamp, Mode.COASTING if coasting else _MODES[heading_valid],
            position, geodetic, velocity, covariance, level, 0 if coasting else satellites,
            rot, heading_valid, rate, accel_bias, gyro_bias, at_rest, estimates, signals, carrier, age,
            vertical,
        )  # fmt: skip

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
        level = _protection_level(longer_sigma(covariance), self._factor, epoch.screening.undetected)
        sigmas = self._vertical_sigmas(epoch.screening.undetected)
        vertical = _vertical_level(covariance.item(2, 2), sigmas, 0.0, 0.0, 0.0)
        return Solution(
            time, time - clocks.to_gps + clocks.to_stamp, Mode.GNSS, np.array(fix.position.vector), geodetic,
            velocity, covariance, level if fix.is_checked else math.nan,
            fix.satellites, estimates=estimates, signals=copied(epoch.signals), carrier=epoch.carrier,
            vertical_level=vertical if fix.is_checked else math.nan,
        )  # fmt: skip

    def _vertical_sigmas(self, undetected: float) -> float:
        """An undetected satellite's fault is only measured horizontally: in height it counts at its cap."""
        return float(max(self._factor, _MOST_UNDETECTED + _FAULTED_SIGMAS) if undetected else self._factor)


@kernel
def longer_sigma(covariance_enu: Array) -> float:
    """The semi-major axis of the horizontal error ellipse."""
    east, north, both = covariance_enu[0, 0], covariance_enu[1, 1], covariance_enu[0, 1]
    return math.sqrt(max((east + north) / 2 + math.sqrt((east - north) ** 2 / 4 + both**2), 0.0))


@kernel
def _protection_level(sigma: float, factor: float, undetected: float) -> float:
    """The larger of the bounds with no fault and with one that is not detected."""
    return max(factor, min(undetected / sigma, _MOST_UNDETECTED) + _FAULTED_SIGMAS) * sigma


@kernel
def _vertical_level(
    variance: float, sigmas: float, horizontal_doubt: float, least_horizontal_level: float, ionosphere: float
) -> float:
    """A bound (m) on the error in height, whose variance is given (m^2).

    `sigmas` is the multiplier. `horizontal_doubt` is a sigma (m) that the monitors add while measurements
    contradict the filter. `ionosphere` is the filter's own correction (m) to the broadcast zenith delay. It
    is covered whole, because a wrong delay lengthens the ranges much as a wrong height and clock do.
    """
    sigma = math.sqrt(max(variance, 0.0) + (_DOP_RATIO * horizontal_doubt) ** 2)
    return max(sigmas * sigma + _PHASE_CENTRE_BIAS + abs(ionosphere), _DOP_RATIO * least_horizontal_level)


@kernel
def _newest(samples: Array) -> tuple[float, Triple]:
    last = len(samples) - 1
    return samples[last, TIME], triple(samples[last], GYRO)


@kernel
def _is_finite(geodetic: Triple, covariance: Array) -> bool:
    return math.isfinite(geodetic[2] + covariance[0, 0] + covariance[1, 1])


@kernel
def _local(
    x: Array,
    rot: Matrix3,
    covariance: Array,
    gyro: Triple,
    layout: Layout,
    point_body: Triple,
    valid: bool,
    bounds: Triple,
    unplaced: float,
    factor: float,
    least_level: float,
) -> tuple[Array, Array, Array, Triple, Array, Matrix3, Array, Array, float, float]:
    """A solution's vectors, the longer sigma and the protection level. `unplaced` (m^2) adds to both."""
    undetected, position_doubt, speed_doubt = bounds
    position, velocity, rate = np.empty(3), np.empty(3), np.empty(3)
    put(position, 0, plus(triple(x, POSITION), rotate(rot, point_body), 1.0))
    put(rate, 0, plus(true_rate(x, gyro, layout), rotate_back(rot, EARTH_SPIN), -1.0))
    geodetic, swing = geodetic_of(triple(position, 0)), rotate(rot, cross(triple(rate, 0), point_body))
    axes = enu_axes(geodetic)
    put(velocity, 0, rotate(axes, plus(triple(x, VELOCITY), swing, 1.0)))
    ecef = np.empty((9, 9))
    for i in range(9):
        for j in range(9):
            ecef[i, j] = covariance[i, j]
    offset_at = layout.time_offset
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
    local = np.empty((9, 9))
    for i in range(9):
        for start in (POSITION, VELOCITY, ATTITUDE):
            put(ecef[i], start, rotate(axes, triple(ecef[i], start)))
    for j in range(9):
        for start in (POSITION, VELOCITY, ATTITUDE):
            put(local[j], start, rotate(axes, (ecef[start, j], ecef[start + 1, j], ecef[start + 2, j])))
    for i in range(2):
        local[i, i] += (position_doubt / 2) ** 2 + unplaced
        local[VELOCITY + i, VELOCITY + i] += (speed_doubt / 2) ** 2
    if not valid:
        local[_YAW, _YAW] += _UNKNOWN_ANGLE
    sigma = longer_sigma(local)
    level = max(_protection_level(sigma, factor, undetected), least_level)
    accel_bias, gyro_bias = x[ACCEL_BIAS : ACCEL_BIAS + 3].copy(), x[GYRO_BIAS : GYRO_BIAS + 3].copy()
    return position, accel_bias, gyro_bias, geodetic, velocity, multiply(axes, rot), local, rate, sigma, level
