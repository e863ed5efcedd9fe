"""Standing still: detecting it, and the zero-velocity update (ZUPT)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.odometry import step_of
from tcnav_ros.aiding.wheel_turning import mean_yaw_rate
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import EARTH_SPIN, gravity_at
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.inertial.samples import GYRO_NOISE, last_at, window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE_BLOCK, GYRO_BIAS, POSITION, VELOCITY, block
from tcnav_ros.numerics.vectors import dot, level_variance, triple, unit, vector

_SLOW = 0.1  # m/s: about the sigma of a Doppler velocity, below which motion cannot be told from rest
_STEADY_ACCEL = 0.12  # m/s^2: below the gentlest pulling away
_STEADY_RATE = math.radians(0.4)  # rad/s: below the gentlest turn
_WHEELS_TURNING = math.radians(2)  # rad/s by the wheels, above their quantisation
_LARGEST_TILT_SIGMA = 0.01  # rad that may excuse a level force; with more, any acceleration would pass
_SETTLING_TIME = 0.55  # s for which the signs must hold: three ticks
_LONGEST_CRAWL = 3.0  # s for which a stopping vehicle may still roll while its IMU is quiet
_CRAWL_SIGMAS = 2.5  # of the speed, beyond which a quiet IMU is cruising slowly and not standing
_GNSS_HOLDS = 2.0  # s for which GNSS's velocity speaks for the present
_VIBRATION_RATIO = 1.6  # to the vibration of earlier stops, above which the wheels are taken to roll
_LEARNING_AFTER = 2.0  # s of rest, after which the body has stopped rocking and its vibration is learnt
_LEARNING_SHARE = 0.05  # of each tick's vibration: a memory of four seconds


class RestDetector:
    """At rest, the estimated speed, acceleration and turn rate are nil, and GNSS and the wheels agree.

    Without GNSS, smooth cruising would pass those tests. So the IMU must then also be as quiet as it was
    at the stops that GNSS saw.
    """

    def __init__(self) -> None:
        self.plausible = False  # by the state and the IMU alone
        self._still_for = 0.0
        self._gnss_time, self._gnss_still = -math.inf, False
        self._mean: Triple = (0.0, 0.0, 0.0)  # of GNSS's level velocity
        self._mean_time, self._mean_variance, self._share = -math.inf, 0.0, 1.0
        self._vibration: tuple[float, float] | None = None  # the spreads of force and rate at rest

    def learn(self, state: State, velocity: Estimate | None) -> None:
        """Take GNSS's own velocity, while rest is `plausible`. A crawl shows only in its running mean."""
        if velocity is None or velocity.redundancy < 1:
            return
        step, self._mean_time = state.time - self._mean_time, state.time
        self._share = 1.0 if step > _GNSS_HOLDS else max(self._share / (1 + self._share), step / _GNSS_HOLDS)
        self._mean, self._mean_variance = _averaged(
            state.x, self._mean, self._mean_variance, velocity.vector, velocity.covariance, self._share
        )
        sigma = math.sqrt(self._mean_variance)
        still = math.hypot(*self._mean) < _SLOW / 2 + 2 * sigma
        if sigma < 2 * _SLOW or not still:
            self._gnss_time, self._gnss_still = state.time, still

    def judge(self, state: State, motion: Motion) -> bool:
        imu = motion.imu
        self.plausible, speed, speed_sigma = _still(
            state.x, state.rot_ecef_body, state.covariance, imu.accel, imu.gyro
        )
        if not self.plausible:
            if self._gnss_still and speed > 2 * _SLOW:  # it has set off since
                self._gnss_time = -math.inf
            self._still_for = 0.0
            return False
        second = window(motion.samples, state.time - 1, state.time)
        has_gnss = state.time - self._gnss_time < _GNSS_HOLDS
        if has_gnss:
            is_confirmed = self._gnss_still
        elif motion.wheel_speed is not None:
            is_confirmed = True
        elif state.heading_unknown and speed > 2 * _SLOW:
            is_confirmed = False  # the large sigma is of the direction, and the IMU has felt no braking
        elif _is_crawling(state):
            is_confirmed = False
        elif self._vibration is None:
            is_confirmed = speed_sigma < _SLOW
        else:
            ratio = _VIBRATION_RATIO * (2 if speed_sigma < _SLOW else 1)
            is_confirmed = all(
                now <= ratio * then for now, then in zip(second[2:], self._vibration, strict=True)
            )
        rolling = motion.wheel_speed is not None and abs(motion.wheel_speed) > _SLOW / 2
        if motion.readings:
            step = step_of(motion)
            rolling |= abs(mean_yaw_rate(motion) or 0.0) > _WHEELS_TURNING or bool(
                step and math.hypot(*step[2]) > _SLOW
            )
        self._still_for = self._still_for + motion.span if is_confirmed and not rolling else 0.0
        if (has_gnss or self._vibration is None) and self._still_for > _LEARNING_AFTER:
            accel, gyro = self._vibration or second[2:]
            self._vibration = (
                accel + _LEARNING_SHARE * (second.accel_spread - accel),
                gyro + _LEARNING_SHARE * (second.gyro_spread - gyro),
            )
        if has_gnss or motion.wheel_speed is not None:
            return self._still_for > _SETTLING_TIME
        # The last of the braking may be too gentle to see. Zeroing a true crawl would tilt the estimate.
        return self._still_for > max(_SETTLING_TIME, min(speed / _STEADY_ACCEL, _LONGEST_CRAWL))


def _is_crawling(state: State) -> bool:
    """Whether the estimate knows, along its own direction, that the vehicle moves."""
    velocity, covariance = state.x[block(VELOCITY)], state.covariance[block(VELOCITY), block(VELOCITY)]
    speed = math.hypot(*velocity)
    return speed > _SLOW and speed > _CRAWL_SIGMAS * math.sqrt(velocity @ covariance @ velocity) / speed


class ZeroVelocityUpdate(Aid):
    """ZUPT: zero velocity and zero turn rate."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._speed_variance = settings["rest.speed_sigma"] ** 2
        self._rate_density = math.radians(settings["imu.gyro_noise"]) ** 2
        self._likelihood = StudentT(settings)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        if not motion.at_rest:
            return None
        residual, jacobian = standstill(state.x, state.rot_ecef_body, motion.imu.gyro)
        # The body rocks on its springs, or a coarse gyro rounds its bias away.
        unseen = max(
            motion.imu.gyro_spread**2 / 10, 2 * _rate_noise(motion.samples, state.time) / motion.span
        )
        # While heading is unknown, so is the Earth's rate in the body.
        rate = 2 * self._rate_density / motion.span + unseen + EARTH_SPIN[2] ** 2
        speed = self._speed_variance
        return Observation(
            residual, jacobian, np.array((speed, speed, speed, rate, rate, rate)), self._likelihood
        )


@kernel
def _rate_noise(samples: Array, time: float) -> float:
    """The mean of the gyros' measured noise densities."""
    if len(samples) == 0 or samples.shape[1] <= GYRO_NOISE:
        return 0.0
    return dot(triple(samples[last_at(samples, time)], GYRO_NOISE), (1.0, 1.0, 1.0)) / 3


@kernel
def standstill(x: Array, rot: Matrix3, gyro: Triple) -> tuple[Array, Array]:
    residual, jacobian = np.empty(6), np.zeros((6, len(x)))
    earth = rot.T @ np.array(EARTH_SPIN)
    for i in range(3):
        residual[i], residual[3 + i] = -x[VELOCITY + i], gyro[i] - earth[i] - x[GYRO_BIAS + i]
        jacobian[i, VELOCITY + i] = jacobian[3 + i, GYRO_BIAS + i] = 1.0
    return residual, jacobian


@kernel
def _averaged(
    x: Array, mean: Triple, variance: float, velocity: Triple, covariance: Matrix3, share: float
) -> tuple[Triple, float]:
    """A running mean and its variance, after it has taken a share of a velocity's level part."""
    up = unit(vector(x, POSITION))
    level = np.array(velocity) - up * float(np.array(velocity) @ up)
    fresh = level_variance(covariance, triple(up, 0))
    new_mean = (1 - share) * np.array(mean) + share * level
    new_variance = (1 - share) ** 2 * variance + share**2 * fresh
    return triple(new_mean, 0), new_variance


@kernel
def _still(
    x: Array, rot: Matrix3, covariance: Array, accel: Triple, gyro: Triple
) -> tuple[bool, float, float]:
    """Whether the estimate could be at rest; its speed, and the sigma of that."""
    down = unit(np.array(gravity_at(triple(x, POSITION))))
    attitude = +covariance[ATTITUDE_BLOCK, ATTITUDE_BLOCK]
    speed_variance, bias_variance, tilt_variance = 0.0, 0.0, -float(down @ attitude @ down)
    for i in range(3):
        speed_variance += covariance[VELOCITY + i, VELOCITY + i]
        bias_variance += covariance[GYRO_BIAS + i, GYRO_BIAS + i]
        tilt_variance += attitude[i, i]
    speed, speed_sigma = float(np.linalg.norm(vector(x, VELOCITY))), math.sqrt(speed_variance)
    force = rot @ (np.array(accel) - vector(x, ACCEL_BIAS))
    level_force = float(np.linalg.norm(force - down * float(force @ down)))
    rate = float(np.linalg.norm(np.array(gyro) - vector(x, GYRO_BIAS)))
    still = (
        speed < _SLOW + 2 * speed_sigma
        and level_force < _STEADY_ACCEL + 9.8 * min(math.sqrt(max(tilt_variance, 0.0)), _LARGEST_TILT_SIGMA)
        and rate < _STEADY_RATE + 3 * math.sqrt(bias_variance)
    )
    return still, speed, speed_sigma
