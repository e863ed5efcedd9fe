"""The first state: placed by one fix, levelled by the accelerometers, and with heading unknown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tcnav_ros.calibration import Learnt
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.motion import MILLI_G, MotionModel, Strapdown
from tcnav_ros.inertial.samples import Window
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ACCEL_BIAS, CLOCK_BIAS, GYRO_BIAS, POSITION, VELOCITY, block
from tcnav_ros.navigator.estimator.calibration import Memory
from tcnav_ros.settings.presets import WHEELED

# The first epoch is fused after it has given the start, so the start must carry no weight.
_POSITION_SIGMA = 30.0  # m
_SPEED_SIGMA = 3.0  # m/s
_UNKNOWN_SPEED_SIGMA = 20.0  # m/s: with no Doppler, any speed of a road
_STILL_TILT_SIGMA = math.radians(3)  # what an accelerometer's bias and a rocking body give
_MOVING_TILT_SIGMA = math.radians(8)  # an acceleration of 1.4 m/s^2 passes for this tilt
_STILL = 0.3  # m/s: three sigmas of a Doppler velocity
_TILTING = 0.05  # rad/s for a second, as on a ramp
_QUIET_RATE = 0.02  # rad/s about the mean: the spread of an idling vehicle's gyro
_SIGMAS = 3.0  # of a bias's prior, beyond which it is larger than the settings allow
# The biases' sigmas once GNSS has contradicted the IMU: the worst of an uncalibrated consumer part.
_DOUBTED_RATE = 0.1  # rad/s
_DOUBTED_FORCE = 1.0  # m/s^2


def placed(
    time: float,
    fix: Fix,
    settings: Mapping[str, Any],
    motion: type[MotionModel],
    learnt: Mapping[str, Learnt] | None = None,
) -> State:
    state = State(time, settings, learnt, motion)
    sigma = _POSITION_SIGMA + 3 * math.sqrt(fix.position.covariance.trace())
    state.restart(block(POSITION), fix.position.vector, sigma)
    state.x[CLOCK_BIAS] = fix.position.clock
    if fix.velocity is None:
        state.restart(block(VELOCITY), 0.0, _UNKNOWN_SPEED_SIGMA)
    else:
        state.restart(block(VELOCITY), fix.velocity.vector, _SPEED_SIGMA)
    return state


def levelled(time: float, fix: Fix, imu: Window, settings: Mapping[str, Any], memory: Memory) -> State:
    state = placed(time, fix, settings, Strapdown, memory.recall(time))
    speed = math.hypot(*fix.velocity.vector) if fix.velocity else 0.0
    state.restart(block(ACCEL_BIAS), 0.0, settings["imu.accel_bias"] * MILLI_G)
    state.restart(block(GYRO_BIAS), 0.0, math.radians(settings["imu.gyro_bias"]))
    state.recall("accel_bias", ACCEL_BIAS, 3)
    state.recall("gyro_bias", GYRO_BIAS, 3)
    _allow_large_biases(state, imu, settings["platform"], speed < _STILL, memory.doubts_biases)
    is_moving = fix.velocity is None or speed > _STILL
    _level(state, imu, settings["platform"], speed, _MOVING_TILT_SIGMA if is_moving else _STILL_TILT_SIGMA)
    return state


def level_again(state: State, imu: Window, settings: Mapping[str, Any]) -> None:
    """Forget the attitude and doubt the biases, of a state whose position and velocity GNSS has kept."""
    speed = math.hypot(*state.x[block(VELOCITY)])
    state.restart(block(ACCEL_BIAS), 0.0, _DOUBTED_FORCE)
    state.restart(block(GYRO_BIAS), 0.0, _DOUBTED_RATE)
    _allow_large_biases(state, imu, settings["platform"], speed < _STILL, in_doubt=True)
    state.inflate(block(VELOCITY), _STILL)
    _level(state, imu, settings["platform"], speed, _MOVING_TILT_SIGMA)


def _level(state: State, imu: Window, platform: str, speed: float, sigma: float) -> None:
    turning = speed * (imu.gyro[2] - state.x[GYRO_BIAS + 2]) if platform in WHEELED else 0.0
    forward, left, up = (imu.accel - state.x[block(ACCEL_BIAS)]).tolist()
    alignment.level(state, (forward, left - turning, up), sigma)


def _allow_large_biases(state: State, imu: Window, platform: str, is_still: bool, in_doubt: bool) -> None:
    """A rate that the vehicle cannot have is a bias, whatever the settings say."""
    is_quiet = is_still and imu.gyro_spread < _QUIET_RATE
    cannot_tilt = is_quiet or platform in WHEELED
    for axis, cannot in enumerate((cannot_tilt, cannot_tilt, is_quiet and platform == "car")):
        at = GYRO_BIAS + axis
        is_large = (
            abs(imu.gyro[axis] - state.x[at]) > max(_SIGMAS * state.sigma(at), _TILTING) + imu.gyro_spread
        )
        if cannot and (is_large or in_doubt or state.sigma(at) > _DOUBTED_RATE):
            state.restart(at, imu.gyro[axis], max(imu.gyro_spread, _QUIET_RATE))
        elif in_doubt:
            state.restart(at, state.x[at], max(state.sigma(at), _DOUBTED_RATE))
    for at in range(ACCEL_BIAS, ACCEL_BIAS + 3) if in_doubt else ():
        state.restart(at, state.x[at], max(state.sigma(at), _DOUBTED_FORCE))
