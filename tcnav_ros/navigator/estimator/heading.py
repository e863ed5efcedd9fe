"""Finding heading: from a sensor, or from motion, by letting heading hypotheses compete."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.aiding import Motion, antenna, compass, second_antenna
from tcnav_ros.aiding.odometry import step_of
from tcnav_ros.aiding.reversing import log_odds_against_reversing
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, ATTITUDE, GYRO_BIAS, VELOCITY, block
from tcnav_ros.navigator.estimator.bank import Bank
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.numerics.vectors import cross, plus, triple
from tcnav_ros.settings.presets import WHEELED

MOUNTINGS = (compass.OFFSET, second_antenna.TURN)  # of the sensors that give a heading: rad, clockwise
VALID_SIGMA = math.radians(12)  # a heading this good keeps a vehicle in its lane for a few car lengths
_LOST_SIGMA = math.radians(45)  # beyond this, the filter's small angles no longer hold
_SEED_SIGMA = math.radians(30)  # before the reading that gave the heading is fused
_LEAST_SPEED = 0.25  # m/s at which the search starts: a few sigmas of a Doppler velocity
_LEAST_ROBOT_SPEED = 0.15  # m/s: the same on a differential drive, which may go no faster
_DRIVING_SPEED = 2.0  # m/s: the same on a car whose course is poor
_COURSE_SIGMA = math.radians(12)  # from the course to the IMU's x axis, on wheels
_COURSE_SIGMAS = 2.5  # of the velocity, that the speed must exceed for the course to give the heading
_MOTION_SIGMAS = 1.5  # of the velocity, that the speed must exceed to be motion at all
_SWING_MEMORY = 3.0  # s: about the period of rocking over ruts
_WIDEST_COURSE = math.radians(30)  # the sigma of a course beyond which one filter cannot find the heading
_PIVOT = 0.3  # m from the IMU to where a robot turns about
_GUESSES = 8  # where the course says nothing of the heading; each is then within its linear range
_COURSE_WAIT = 1.5  # m that an odometer must count before the search starts with no course
_FASTEST_COUNT = 3.0  # m/s of an odometer that are counted, so that one in km/h does not start it early
_LARGEST_MOUNT_YAW = math.radians(15)  # that stays in the state: beyond it, the IMU's samples are turned
_JUDGING_PERIOD = 1.0  # s between looks at a valid heading, whose sigma grows slowly
_PROVEN_MOUNT_SIGMA = math.radians(5)  # what is left after the turn is then learnt as any mounting is
_RULED_OUT = 1e-6  # the probability of other headings at which one becomes valid
_LOOSENESS = 0.25  # of a guess's sigma, that its heading may wander in each sqrt(s) at first
_PROBABLE = 0.05  # the probability of other headings at which a valid one is valid no longer
# The rest are natural logarithms of probabilities.
_REVERSE_ODDS = 2.0  # against starting in reverse
_OPPOSED_COST = 5.0  # against each metre in which a robot goes against its odometer
_NEAR_ODDS = 3.0  # against a sensor that is mounted some tens of degrees off
_SENSOR_ODDS = 8.0  # for a sensor that is mounted as declared
_SENSOR_GAIN = 0.1  # for each second more in which it leads


class HeadingSearch:
    """Tell it of each `motion`. In each step, let it `weigh` the hypotheses, and at the end `settle` them."""

    def __init__(self, time: float) -> None:
        self._weighed = self._judged = time
        self._turning = self._counted = 0.0  # rad/s, and m by an odometer since heading was last known
        self._swing, self._swing_speed = 0j, 0.0  # m/s of the antenna about the IMU: now, and its recent peak
        self._forward: float | None = None  # m/s, by an odometer
        self._sensed: Hypothesis | None = None  # the one that a sensor vouches for, while it has rivals
        self._suggested: tuple[float, float] | None = None

    def suggest(self, yaw: float, sigma: float) -> None:
        """Offer a heading (rad, anticlockwise from east) that the first metres will confirm or refute."""
        self._suggested = yaw, sigma

    def sense(self, bank: Bank, motion: Motion, settings: Mapping[str, Any]) -> None:
        """Before the states are aided."""
        leader = bank.leader.state
        for each in bank.hypotheses:
            _keep_guess_loose(each.state, motion.span)
        if bank.status.heading_valid and not leader.heading_unproven and len(bank.hypotheses) == 1:
            self._counted = 0.0
            return
        rate = plus(motion.imu.gyro, triple(leader.x, GYRO_BIAS), -1.0)
        forward, left, _ = cross(rate, settings["gnss.antenna_offset"])
        swing, before = complex(forward, left), self._swing
        self._swing, self._turning = swing, rate[2]
        self._swing_speed = max(abs(swing), self._swing_speed * math.exp(-motion.span / _SWING_MEMORY))
        step, wheel = step_of(motion), motion.wheel_speed if settings["platform"] in WHEELED else None
        self._forward = step[2][0] if step else wheel
        self._counted += min(abs(self._forward or 0.0), _FASTEST_COUNT) * motion.span * (not motion.at_rest)
        for state in bank.states:
            if (yaw := second_antenna.heading_from(state, motion, settings)) is not None:
                _take_on_trust(state, yaw, _SEED_SIGMA, settings)
            if not state.heading_unknown:
                continue
            if reading := compass.usable(motion):
                at = compass.add_states(state, settings)
                offset = math.radians(settings["heading.offset"]) + state.x[at]
                _take_on_trust(state, math.pi / 2 - reading.heading + offset, _SEED_SIGMA, settings)
            else:
                _allow_for_swing(state, abs(swing - before), abs(swing * self._turning), motion.span)

    def weigh(self, bank: Bank, settings: Mapping[str, Any]) -> None:
        """Add what is known of how vehicles move to the evidence of the measurements."""
        platform, time = settings["platform"], bank.leader.state.time
        span, self._weighed = time - self._weighed, time
        if len(bank.hypotheses) == 1:
            return
        for each in bank.hypotheses if platform in WHEELED else ():
            if (forward := _speed_ahead(each.state)) < 0:
                each.evidence -= log_odds_against_reversing(-forward, span, platform)
            if (
                platform == "differential"
                and (self._sensed or not bank.status.heading_valid)
                and forward * (self._forward or 0.0) < 0
            ):
                each.evidence -= _OPPOSED_COST * abs(forward) * span
        if self._sensed is bank.leader:
            self._sensed.evidence += _SENSOR_GAIN * span

    def settle(self, bank: Bank, updated: bool, settings: Mapping[str, Any]) -> None:
        """Branch the hypotheses that have no heading, and say whether the leader's is valid."""
        state = bank.leader.state
        if self._suggested and updated:
            if state.heading_unknown:
                _take_on_trust(state, *self._suggested, settings)
            self._suggested = None
        is_settled = len(bank.hypotheses) == 1 and not (state.heading_unknown or state.heading_unproven)
        if is_settled and bank.status.heading_valid and state.time - self._judged < _JUDGING_PERIOD:
            return
        for each in bank.hypotheses:
            if not each.state.heading_unknown and alignment.yaw_sigma(each.state) > _LOST_SIGMA:
                antenna.forget_heading(each.state, settings)
        if updated and any(
            each.state.heading_unknown or each.state.heading_unproven for each in bank.hypotheses
        ):
            bank.hypotheses = [branch for each in bank.hypotheses for branch in self._branch(each, settings)]
            bank.prune()
        self._judged = state.time
        if (is_valid := self._is_valid(bank)) != bank.status.heading_valid:
            bank.status = bank.status._replace(heading_valid=is_valid)

    def _is_valid(self, bank: Bank) -> bool:
        """A heading becomes valid when the others are ruled out, and stays so until one is probable."""
        leader = bank.leader.state
        is_turned = abs(_mount_yaw(leader)) > 2 * _LARGEST_MOUNT_YAW  # its heading is not yet the vehicle's
        if leader.heading_unknown or is_turned or alignment.yaw_sigma(leader) >= VALID_SIGMA:
            return False
        if len(bank.hypotheses) == 1 or bank.leader is self._sensed:
            return True
        yaw = alignment.yaw_of(leader)
        dissent = sum(
            probability
            for each, probability in zip(bank.hypotheses, bank.probabilities(), strict=True)
            if not each.state.heading_unknown
            and abs(math.remainder(alignment.yaw_of(each.state) - yaw, math.tau)) > VALID_SIGMA
        )
        return dissent < (_PROBABLE if bank.status.heading_valid else _RULED_OUT)

    def _branch(self, hypothesis: Hypothesis, settings: Mapping[str, Any]) -> list[Hypothesis]:
        """Hypotheses with a heading each, or the same one while it has one or there is too little motion."""
        state, rivals = hypothesis.state, []
        is_open = (state.heading_unknown or state.heading_unproven) and not hypothesis.ignores_gnss
        if not (is_open and (guesses := self._guesses(hypothesis, settings))):
            return [hypothesis]
        sensed, yaw, base = (
            hypothesis if state.heading_unproven else None,
            alignment.yaw_of(state),
            hypothesis.score,
        )
        state.heading_unproven, own_odds = False, 0.0
        for guess, spread, odds in guesses:
            turn = math.remainder(guess - yaw, math.tau)
            if sensed and abs(turn) < 2 * spread:
                own_odds, odds = _SENSOR_ODDS, _SENSOR_ODDS - _NEAR_ODDS
            rivals.append(rival := hypothesis.fork())
            with antenna.held(rival.state, settings):
                alignment.set_yaw(rival.state, guess, spread)
            rival.state.heading_guess = state.time, spread
            for at in (state.blocks[name] for name in MOUNTINGS if sensed and name in state.blocks):
                rival.state.restart(at, math.remainder(state.x[at] + turn, math.tau), spread)
            rival.score = odds
        if sensed:
            hypothesis.score = own_odds
            rivals.insert(0 if own_odds else len(rivals), hypothesis)
        self._sensed = sensed or (rivals[0] if rivals[0].score == _SENSOR_ODDS else None)
        best = max(each.score for each in rivals)
        for each in rivals:  # the best of them takes the place of the one that they came from
            each.score += base - best
        return rivals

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
        speed, course = math.hypot(east, north), math.atan2(north, east) + _mount_yaw(state)
        sigma = math.sqrt((level @ state.covariance[block(VELOCITY), block(VELOCITY)] @ level.T).trace())
        if platform == "differential":
            sigma += abs(self._turning) * (math.hypot(*settings["gnss.antenna_offset"][:2]) + _PIVOT)
        turns = [math.tau * each / _GUESSES for each in range(_GUESSES)]
        if platform in WHEELED and speed > max(_COURSE_SIGMAS * sigma, least):
            spread = math.hypot(_COURSE_SIGMA, sigma / speed, self._swing_speed / speed)
            if spread > _WIDEST_COURSE:
                return [(course + turn, math.pi / _GUESSES, _log_odds(turn, spread)) for turn in turns]
            # A robot's odometer has a sign. One that says reverse is as likely to be wired backwards.
            if platform == "differential" and (forward := self._forward or 0.0) ** 2 > speed**2 / 4:
                ahead = course + math.pi * (forward < 0)
                odds = _SENSOR_ODDS if forward > 0 and not state.heading_unproven else _REVERSE_ODDS
                return [(ahead, spread, odds), (ahead + math.pi, spread, 0.0)]
            return [(course, spread, 0.0), (course + math.pi, spread, -_REVERSE_ODDS)]
        # With positions alone, the velocity of a car with no heading only gets worse while it waits.
        if platform == "car" and speed > max(sigma, _DRIVING_SPEED):
            return [(course + turn, math.pi / _GUESSES, _REVERSE_ODDS * math.cos(turn)) for turn in turns]
        if (has_counted and platform != "car") or (
            platform not in WHEELED and speed > max(_MOTION_SIGMAS * sigma, least)
        ):
            return [(course + turn, math.pi / _GUESSES, 0.0) for turn in turns]
        return []


def proven_turn(state: State, settings: Mapping[str, Any]) -> float:
    """The angle (rad, anticlockwise) by which the IMU is turned, if it is too large for the state."""
    turn = _mount_yaw(state)
    if abs(turn) < _LARGEST_MOUNT_YAW or state.heading_unknown:
        return 0.0
    sigma, square = state.sigma(state.blocks["mount_yaw"]), round(turn / (math.pi / 2)) * math.pi / 2
    if sigma > _PROVEN_MOUNT_SIGMA:
        return 0.0
    is_square = abs(turn - square) < math.radians(settings["side_slip.mount_sigma"]) + 2 * sigma
    return square if is_square else turn


def _log_odds(turn: float, spread: float) -> float:
    """Of a heading that is this far (rad) from a course with this sigma, going forwards or in reverse."""
    ahead = abs(math.remainder(turn, math.tau))
    return max(-((ahead / spread) ** 2) / 2, -(((math.pi - ahead) / spread) ** 2) / 2 - _REVERSE_ODDS)


def _mount_yaw(state: State) -> float:
    at = state.index("mount_yaw")
    return 0.0 if at == ABSENT else state.x.item(at)


def _speed_ahead(state: State) -> float:
    """Along the vehicle's own forward axis; zero while heading is unknown."""
    forward, left, _ = alignment.body_velocity(state.x, state.rot_ecef_body)
    yaw = _mount_yaw(state)
    return 0.0 if state.heading_unknown else forward * math.cos(yaw) - left * math.sin(yaw)


def _keep_guess_loose(state: State, span: float) -> None:
    """Linearised at a guess, precise measurements seem to prove it to a degree, wherever it lies.

    Noise that fades lets the heading go on moving until the linearisation is good.
    """
    guessed_at, spread = state.heading_guess
    if (age := state.time - guessed_at) < antenna.GUESS_SETTLES and not state.heading_unknown:
        density, up = (
            (_LOOSENESS * spread * (1 - age / antenna.GUESS_SETTLES)) ** 2,
            alignment.local_axes(state)[2],
        )
        state.add_noise(block(ATTITUDE), density * span * np.outer(up, up))


def _take_on_trust(state: State, yaw: float, sigma: float, settings: Mapping[str, Any]) -> None:
    with antenna.held(state, settings):
        alignment.set_yaw(state, yaw, sigma)
    state.heading_unproven = True


def _allow_for_swing(state: State, change: float, centripetal: float, span: float) -> None:
    """With no heading, the state follows the antenna, whose swing the accelerometers do not feel.

    `change` is that of the swing's velocity in this step (m/s), and `centripetal` its acceleration (m/s^2).
    """
    if variance := change**2 + centripetal**2 * span:
        level = alignment.local_axes(state)[:2]
        state.add_noise(block(VELOCITY), variance * level.T @ level)
