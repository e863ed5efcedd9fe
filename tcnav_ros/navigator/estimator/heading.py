"""Finding heading: from a sensor, or from motion, by letting heading hypotheses compete."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tcnav_ros.aiding import Motion, antenna, compass
from tcnav_ros.aiding.odometry import step_of
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import GYRO_BIAS, VELOCITY, block
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.settings.presets import WHEELED

VALID_SIGMA = math.radians(12)  # a heading this good keeps a vehicle in its lane for a few car lengths
_LOST_SIGMA = math.radians(45)  # beyond this, the filter's small angles no longer hold
_SEED_SIGMA = math.radians(30)  # before the reading that gave the heading is fused
_LEAST_SPEED = 0.25  # m/s at which the search starts: a few sigmas of a Doppler velocity
_LEAST_ROBOT_SPEED = 0.15  # m/s: the same on a differential drive, which may go no faster
_DRIVING_SPEED = 2.0  # m/s: the same on a car whose course is poor
_COURSE_SIGMA = math.radians(12)  # from the course to the IMU's x axis, on wheels
_COURSE_SIGMAS = 2.5  # of the velocity, that the speed must exceed for the course to give the heading
_MOTION_SIGMAS = 1.5  # of the velocity, that the speed must exceed to be motion at all
_PIVOT = 0.3  # m from the IMU to where a robot turns about
_GUESSES = 8  # where the course says nothing of the heading; each is then within its linear range
_COURSE_WAIT = 1.5  # m that an odometer must count before the search starts with no course
_FASTEST_COUNT = 3.0  # m/s of an odometer that are counted, so that one in km/h does not start it early
_FASTEST_REVERSE = 10.0  # m/s: a car that seems to reverse faster has its heading the wrong way round
# The rest are natural logarithms of probabilities.
_MARGIN = 15.0  # by which a hypothesis falls behind before it is dropped
_REVERSE_ODDS = 2.0  # against starting in reverse
_REVERSE_COST = 0.03  # against each metre of reversing, for each m/s
_OPPOSED_COST = 5.0  # against each metre in which a robot goes against its odometer
_NEAR_ODDS = 3.0  # against a sensor that is mounted some tens of degrees off
_SENSOR_ODDS = 8.0  # for a sensor that is mounted as declared
_SENSOR_GAIN = 0.1  # for each second more in which it leads


class HeadingSearch:
    """Tell it of each `motion`, and let it `settle` the hypotheses after each step."""

    def __init__(self, time: float) -> None:
        self.is_valid, self._judged = False, time
        self._turning = self._counted = 0.0  # rad/s, and m by an odometer since heading was last known
        self._forward: float | None = None  # m/s, by an odometer
        self._sensed: Hypothesis | None = None  # the one that a sensor vouches for, while it has rivals

    def sense(self, state: State, motion: Motion, settings: Mapping[str, Any]) -> None:
        """Before the leading state is aided."""
        before, self._turning = self._turning, motion.imu.gyro[2] - state.x.item(GYRO_BIAS + 2)
        if self.is_valid and not state.heading_unproven:
            self._counted = 0.0
            return
        step, wheel = step_of(motion), motion.wheel_speed if settings["platform"] in WHEELED else None
        self._forward = step[2][0] if step else wheel
        self._counted += min(abs(self._forward or 0.0), _FASTEST_COUNT) * motion.span * (not motion.at_rest)
        if not state.heading_unknown:
            return
        if reading := compass.usable(motion):
            at = compass.add_states(state, settings)
            offset = math.radians(settings["heading.offset"]) + state.x[at]
            with antenna.held(state, settings):
                alignment.set_yaw(state, math.pi / 2 - reading.heading + offset, _SEED_SIGMA)
            state.heading_unproven = True
        elif arm := math.hypot(*settings["gnss.antenna_offset"][:2]):
            # The state follows the antenna, whose swing the accelerometers do not feel.
            swing = arm**2 * ((self._turning - before) ** 2 + self._turning**4 * motion.span)
            level = alignment.local_axes(state)[:2]
            state.add_noise(block(VELOCITY), swing * level.T @ level)

    def settle(
        self, hypotheses: list[Hypothesis], updated: bool, settings: Mapping[str, Any]
    ) -> list[Hypothesis]:
        """Best first."""
        leader, state = hypotheses[0], hypotheses[0].state
        if len(hypotheses) > 1:
            hypotheses = self._prune(hypotheses, settings["platform"], state.time - self._judged)
        elif (state.heading_unknown or state.heading_unproven) and updated:
            hypotheses = self._branch(leader, settings)
        elif self.is_valid and not state.heading_unknown and state.time - self._judged < 1:
            return hypotheses
        state, self._judged, self.is_valid = hypotheses[0].state, state.time, False
        if not state.heading_unknown and (len(hypotheses) == 1 or hypotheses[0] is self._sensed):
            sigma = alignment.yaw_sigma(state)
            self.is_valid = sigma < VALID_SIGMA
            is_backwards = (
                settings["platform"] == "car" and alignment.forward_speed(state) < -_FASTEST_REVERSE
            )
            if (sigma > _LOST_SIGMA or is_backwards) and len(hypotheses) == 1:
                self.is_valid = False
                antenna.forget_heading(state, settings)
        return hypotheses

    def _branch(self, hypothesis: Hypothesis, settings: Mapping[str, Any]) -> list[Hypothesis]:
        """Hypotheses with a heading each, or the same one while there is too little motion."""
        state, rivals = hypothesis.state, []
        if not (guesses := self._guesses(hypothesis, settings)):
            return [hypothesis]
        self._sensed, yaw = hypothesis if state.heading_unproven else None, alignment.yaw_of(state)
        state.heading_unproven, hypothesis.score = False, 0.0
        for guess, spread, score in guesses:
            turn = math.remainder(guess - yaw, math.tau)
            if self._sensed and abs(turn) < 2 * spread:
                hypothesis.score, score = _SENSOR_ODDS, _SENSOR_ODDS - _NEAR_ODDS
            rivals.append(rival := hypothesis.fork())
            with antenna.held(rival.state, settings):
                alignment.set_yaw(rival.state, guess, spread)
            if self._sensed:
                at = state.blocks[compass.OFFSET]
                rival.state.restart(at, math.remainder(state.x[at] + turn, math.tau), spread)
            rival.score = score
        if not self._sensed:
            self._sensed = rivals[0] if rivals[0].score == _SENSOR_ODDS else None
            return rivals
        return [hypothesis, *rivals] if hypothesis.score else [*rivals, hypothesis]

    def _guesses(
        self, hypothesis: Hypothesis, settings: Mapping[str, Any]
    ) -> list[tuple[float, float, float]]:
        """Yaw, its sigma, and its log odds."""
        state, platform = hypothesis.state, settings["platform"]
        least, has_counted = (
            _LEAST_ROBOT_SPEED if platform == "differential" else _LEAST_SPEED,
            self._counted > _COURSE_WAIT,
        )
        if hypothesis.speed < least and not has_counted:
            return []
        level = alignment.local_axes(state)[:2]
        east, north = level @ state.x[block(VELOCITY)]
        speed, course = math.hypot(east, north), math.atan2(north, east)
        sigma = math.sqrt((level @ state.covariance[block(VELOCITY), block(VELOCITY)] @ level.T).trace())
        if platform == "differential":
            sigma += abs(self._turning) * (math.hypot(*settings["gnss.antenna_offset"][:2]) + _PIVOT)
        if platform in WHEELED and speed > max(_COURSE_SIGMAS * sigma, least):
            spread = math.hypot(_COURSE_SIGMA, sigma / speed)
            # A robot's odometer has a sign. One that says reverse is as likely to be wired backwards.
            if platform == "differential" and (forward := self._forward or 0.0) ** 2 > speed**2 / 4:
                ahead = course + math.pi * (forward < 0)
                odds = _SENSOR_ODDS if forward > 0 and not state.heading_unproven else _REVERSE_ODDS
                return [(ahead, spread, odds), (ahead + math.pi, spread, 0.0)]
            return [(course, spread, 0.0), (course + math.pi, spread, -_REVERSE_ODDS)]
        turns = [math.tau * each / _GUESSES for each in range(_GUESSES)]
        # With positions alone, the velocity of a car with no heading only gets worse while it waits.
        if platform == "car" and speed > max(sigma, _DRIVING_SPEED):
            return [(course + turn, math.pi / _GUESSES, _REVERSE_ODDS * math.cos(turn)) for turn in turns]
        if (has_counted and platform != "car") or (
            platform not in WHEELED and speed > max(_MOTION_SIGMAS * sigma, least)
        ):
            return [(course + turn, math.pi / _GUESSES, 0.0) for turn in turns]
        return []

    def _prune(self, hypotheses: list[Hypothesis], platform: str, span: float) -> list[Hypothesis]:
        """Without those that fell behind, or came to agree with a better one."""
        for each in hypotheses if platform in WHEELED else ():
            forward = alignment.forward_speed(each.state)
            each.score -= _REVERSE_COST * min(forward, 0.0) ** 2 * span
            if platform == "differential" and not self.is_valid and forward * (self._forward or 0.0) < 0:
                each.score -= _OPPOSED_COST * abs(forward) * span
        if self._sensed is hypotheses[0]:
            self._sensed.score += _SENSOR_GAIN * span
        kept: list[Hypothesis] = []
        for each in sorted(hypotheses, key=lambda each: -each.score):
            if not kept or (
                each.score > kept[0].score - _MARGIN and not any(_agree(each, other) for other in kept)
            ):
                kept.append(each)
        return kept


def _agree(one: Hypothesis, other: Hypothesis) -> bool:
    cosine = ((one.state.rot_ecef_body * other.state.rot_ecef_body).sum() - 1) / 2
    return bool(cosine > math.cos(VALID_SIGMA))
