"""Stories in which the IMU, its mounting or its alignment is at fault."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding import antenna, lever_arm
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import (
    ABSENT,
    ACCEL_BIAS,
    ATTITUDE,
    CORE_SIZE,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
    block,
)
from tcnav_ros.navigator.estimates import Suspicion
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, Origin
from tcnav_ros.navigator.estimator.stories.story import LOG_PRIOR, Scene, Story
from tcnav_ros.numerics.vectors import skew
from tcnav_ros.settings.presets import WHEELED
from tcnav_ros.solution import Level, Notice

_LARGEST_FORCE_ERROR = 3.0  # m/s^2 by which a faulty IMU is taken to be wrong at most
_LEAST_ONSET = 0.5  # s: a fault is noticed no sooner than this after it began
# The sigmas of a change of the biases, as from a shock, a supply's dip or an IMU's own recalibration.
_ACCEL_STEP = 0.3  # m/s^2
_GYRO_STEP = 0.03  # rad/s
_KNOCK = math.radians(4)  # the sigma about each axis by which a mount slips
_LARGEST_TILT = math.radians(15)  # the largest sigma of attitude for which the filter's small angles hold
_ADVICE = "Check the IMU's mounting and its damping, its units and stamps, imu.axes and platform."


class ImuStepped(Story):
    """The accelerometers' biases have changed, or the IMU's mount has slipped, and all is steady again.

    The two look alike until the vehicle turns, so one rival allows for both.
    """

    suspicion = Suspicion.MOTION
    is_patch = True

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        return super().applies(parent, scene) and parent.state.fault_density is None

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        state, force = rival.state, scene.doubt.speed / max(scene.gap, 2 * _LEAST_ONSET)
        if _has_settled(state):
            _allow_for_slip(state, scene.settings)
        _allow_for_miss(state, scene)
        state.inflate(block(ACCEL_BIAS), min(max(force, _ACCEL_STEP), _LARGEST_FORCE_ERROR))

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        force, is_force_new = _change(hypothesis.state, origin.parent, ACCEL_BIAS)
        rate, is_rate_new = _change(hypothesis.state, origin.parent, GYRO_BIAS)
        if not ((is_force_new and force > _ACCEL_STEP / 2) or (is_rate_new and rate > _GYRO_STEP / 3)):
            return None
        text = (
            f"The IMU's readings stepped by {force:.2f} m/s^2 and {math.degrees(rate):.1f} deg/s, which is "
            "now allowed for. Its biases have changed, or its mount has slipped. Check its supply and mount."
        )
        return Notice("imu_stepped", Level.WARN, text)


class GyroSteppedToo(ImuStepped):
    """The gyro's biases have changed as well."""

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        super().begin(rival, scene)
        rival.state.inflate(block(GYRO_BIAS), _GYRO_STEP)
        rival.state.inflate(block(ATTITUDE), min(_GYRO_STEP * max(scene.gap, 1.0), _LARGEST_TILT))


class ArmIsAnother(ImuStepped):
    """The antenna is not where the filter has come to believe. `Memory` tells the user where it is."""

    least_rate = math.radians(2)  # rad/s of turning, without which a wrong arm causes no surprise

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        is_turning = abs(scene.imu.gyro[2] - parent.state.x[GYRO_BIAS + 2]) > self.least_rate
        return super().applies(parent, scene) and parent.state.sees_lever_arm and is_turning

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        lever_arm.restart(rival.state, scene.settings, 0.0, scene.settings["gnss.antenna_sigma"])
        _allow_for_miss(rival.state, scene)

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        return None


class HeadingReversed(Story):
    """A vehicle on wheels faces the other way. At a steady speed, that looks just the same."""

    suspicion = Suspicion.MOTION
    log_prior = LOG_PRIOR - 2  # so that it does not lead before an acceleration has spoken for it
    is_patch = True

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        is_wheeled = parent.model.settings["platform"] in WHEELED
        return super().applies(parent, scene) and is_wheeled and not parent.state.heading_unknown

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        state = rival.state
        lever_arm.forget(state, scene.settings)
        with antenna.held(state, scene.settings):
            alignment.set_yaw(state, alignment.yaw_of(state) + math.pi, _KNOCK)
        _allow_for_miss(state, scene)
        state.inflate(block(ACCEL_BIAS), _ACCEL_STEP / 3)  # the wrong heading has bent it


class AccelerometersUnsound(Story):
    """The specific force is wrong for now, as when vibration aliases. The gyro still holds the heading."""

    suspicion = Suspicion.MOTION
    noise = {VELOCITY: 0.3, ACCEL_BIAS: 0.5}  # per sqrt(s), in the states' units

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        """Unless the state says as much already."""
        density = parent.state.fault_density
        return super().applies(parent, scene) and (
            density is None or not all(density[at] for at in self.noise)
        )

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        density = np.zeros(CORE_SIZE)
        for start_at, sigma in self.noise.items():
            density[block(start_at)] = sigma**2
        _allow_for_miss(rival.state, scene)
        rival.state.set_fault_density(density)


class ImuUnsound(AccelerometersUnsound):
    """Nor can the gyro. This is GNSS alone, in all but name."""

    log_prior = LOG_PRIOR - 2
    noise = {VELOCITY: 2.0, ACCEL_BIAS: 0.3, ATTITUDE: 0.05, GYRO_BIAS: 0.01}


DISTRUSTED = Notice(
    "imu_distrusted",
    Level.ERROR,
    f"The IMU contradicts GNSS, so it counts for little until it agrees. {_ADVICE}",
)


class ImuRecovered(Story):
    """An IMU that was unsound is sound again."""

    suspicion = Suspicion.RECOVERY
    period = 3.0

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        rival.state.set_fault_density(None)


class HeadingLost(Story):
    """The gyro has missed a turn, or made one up: search for heading again."""

    suspicion = Suspicion.ALIGNMENT
    period = 10.0
    is_challenger = True

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        state = rival.state
        state.set_fault_density(None)
        state.inflate(block(ATTITUDE), _KNOCK)  # the wrong heading has bent the tilt and the biases
        state.inflate(block(ACCEL_BIAS), _ACCEL_STEP)
        state.inflate(block(GYRO_BIAS), _GYRO_STEP / 10)
        antenna.forget_heading(state, scene.settings)
        lever_arm.forget(state, scene.settings)


class HeadingThrown(HeadingLost):
    """The same, at the first sign of it."""

    suspicion = Suspicion.MOTION
    least_miss = 1.0  # m/s: more than an IMU's steps give within a second

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        return super().applies(parent, scene) and scene.doubt.speed > self.least_miss

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        super().begin(rival, scene)
        _allow_for_miss(rival.state, scene)


class Realigned(Story):
    """The attitude is lost: level the IMU again, and search for heading as at a start."""

    suspicion = Suspicion.ALIGNMENT
    log_prior = LOG_PRIOR - 5
    period = 10.0
    is_challenger = True

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        state = rival.state
        state.set_fault_density(None)
        antenna.forget_heading(state, scene.settings)
        with antenna.held(state, scene.settings):
            start.level_again(state, scene.imu, scene.settings)
        lever_arm.forget(state, scene.settings)

    def notice(self, hypothesis: Hypothesis, origin: Origin) -> Notice | None:
        text = f"The IMU kept contradicting GNSS, so the filter aligned itself again. {_ADVICE}"
        return Notice("restarts", Level.WARN, text)


class ImuTurned(HeadingLost):
    """The IMU is turned about the vertical. Once this has won, the intake turns its samples back."""

    suspicion = Suspicion.MOUNTING

    def applies(self, parent: Hypothesis, scene: Scene) -> bool:
        """Unless the state says as much already."""
        at = parent.state.index("mount_yaw")
        return (
            at != ABSENT
            and abs(math.remainder(scene.doubt.angle - parent.state.x[at], math.tau)) > _LARGEST_TILT
        )

    def begin(self, rival: Hypothesis, scene: Scene) -> None:
        super().begin(rival, scene)
        state, turn = rival.state, scene.doubt.angle
        state.restart(state.blocks["mount_yaw"], turn, _LARGEST_TILT)
        if state.sees_lever_arm:
            declared = complex(*scene.settings["gnss.antenna_offset"][:2])
            change = declared * (complex(math.cos(turn), -math.sin(turn)) - 1)
            lever_arm.restart(
                state, scene.settings, (change.real, change.imag, 0.0), lever_arm.MEASURED_SIGMA
            )


def _change(state: State, parent: State, start_at: int) -> tuple[float, bool]:
    """The length of the change of three states, and whether it is beyond both estimates' errors."""
    where = block(start_at)
    change = math.dist(state.x[where], parent.x[where])
    variance = state.covariance[where, where].trace() + parent.covariance[where, where].trace()
    return change, _has_settled(parent) and change > 2 * math.sqrt(variance)


def _has_settled(state: State) -> bool:
    """Until then, a surprise is far likelier to come from the alignment than from a change of the IMU."""
    gyro_sigma = max(map(state.sigma, range(GYRO_BIAS, GYRO_BIAS + 3)))
    return gyro_sigma < _GYRO_STEP / 10 and not state.heading_unknown


def _allow_for_slip(state: State, settings: Mapping[str, Any]) -> None:
    """One rotation, too quick for the gyro, changes the attitude, the lever arm and the mounting together."""
    lever_arm.adopt(state, settings)
    by_slip = np.zeros((len(state.x), 3))  # each state's change for each radian about the body's axes
    by_slip[block(ATTITUDE)] = state.rot_ecef_body
    if (arm := state.layout.lever_arm) != ABSENT:
        by_slip[block(arm)] = skew(np.add(settings["gnss.antenna_offset"], state.x[block(arm)]))
    for label, axis in (("mount_pitch", 1), ("mount_yaw", 2)):
        if label in state.blocks:
            by_slip[state.blocks[label], axis] = 1.0
    moved = np.flatnonzero(by_slip.any(axis=1))
    state.add_noise(moved, _KNOCK**2 * by_slip[moved] @ by_slip[moved].T)


def _allow_for_miss(state: State, scene: Scene) -> None:
    """Widen position and velocity by as much of their miss as a faulty IMU could have caused."""
    onset = max(scene.gap, _LEAST_ONSET)
    distance = min(scene.doubt.distance, _LARGEST_FORCE_ERROR * onset**2 / 2)
    speed = max(scene.doubt.speed, 2 * distance / onset)
    state.inflate(block(POSITION), distance)
    state.inflate(block(VELOCITY), speed)
