"""The odom frame of REP-105: a pose that drifts, and neither jumps nor runs away.

It integrates a rate of turn and a velocity in the vehicle's own axes, each from the best source at hand. A
correction of position or heading, a restart and a new datum therefore leave it alone. Solutions only inform
it: it steps when `pacer.py` says, by dead reckoning if there is none that can be believed.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from transforms3d.euler import euler2mat, mat2euler

from tcnav_ros.compiler.arrays import ZERO3, Array, Matrix3, Vector3
from tcnav_ros.formats.ros.transforms import IDENTITY, Transform
from tcnav_ros.frames.geodesy import EARTH_RATE, STANDARD_GRAVITY
from tcnav_ros.nodes.fusion.body_sensors import BodySensors, Sensed
from tcnav_ros.nodes.fusion.gnss_motion import GnssMotion
from tcnav_ros.nodes.fusion.vehicle import (
    ANGULAR,
    LINEAR,
    Twist,
    VehicleState,
    gyro_variances,
    rot_about,
    rot_about_z,
    skew,
    yaw_of,
)
from tcnav_ros.solution import Mode, Solution

MAX_STEP = 2.5  # s; over a longer gap the motion is unknown, and the pose stays where it was
CLOCK_STEP = 0.1  # s; a smaller change between the stamps and GPS time is the filter refining their offset
MAX_ACCELERATION = 12.0  # m/s^2: more than tyres give
MAX_SPEED_SIGMA = 3.0  # m/s, beyond which the filter's velocity is a guess
DISAGREEMENT = 1.0, 0.3  # m/s, and a share of the speed, between the filter and the wheels
FADING_TIME = 5.0  # s in which a velocity that nothing confirms falls to a third
LEVELLING_RATE = math.radians(5.0)  # rad/s at which roll and pitch follow the filter's
LEVELLING_TIME = 3.0  # s in which they follow the accelerometer, which also feels each start and stop
FUSED_LIFETIME = 0.25  # s for which a fused solution's velocity serves, where the next is late
HISTORY = 2.0  # s of poses that are kept, for solutions that are stamped with a past epoch
STILL_RATE = 0.02  # rad/s from the gyro's known bias, within which the vehicle may be at rest
MAX_BIAS = 0.3  # rad/s
BIAS_TIME = 10.0  # s of rest over which that bias is averaged
ERROR_TIME = 10.0  # s for which an error of velocity or gyro bias is taken to last
# Variances of what is sensed with no filter.
SPEED_VARIANCE, SPEED_SHARE = 0.05**2, 0.03
RATE_VARIANCE, TILT_VARIANCE, UNKNOWN_VARIANCE = 0.02**2, 0.05**2, 1.0
_EYE = np.eye(3)


class LocalState(NamedTuple):
    pose: Transform
    covariance: Array  # (6, 6), of the drift since the start
    twist: Twist


class LocalOdometry:
    """It starts at the origin, with the vehicle heading along x."""

    def __init__(self, max_speed: float) -> None:
        self.sensors = BodySensors()
        self._max_speed = max_speed
        self._pose: Transform | None = None
        self._stamp = 0.0
        self._time: float | None = None  # of the last step, if a solution made it
        self._velocity = ZERO3  # in the vehicle's axes
        self._covariance = 1e-9 * np.eye(6)
        self._gyro_bias, self._rest_time = ZERO3, 0.0  # and how much rest it is the mean of
        self._rot_body_imu: Matrix3 | None = None
        self._wheel_scale = 1.0
        self._fused: tuple[Solution, VehicleState] | None = None
        self._fused_age = 0.0  # s of steps that have used it
        self._gnss: GnssMotion | None = None
        self._history: deque[tuple[float, LocalState]] = deque()
        self._last_sensed = Sensed(*[None] * len(Sensed._fields))
        self._are_wheels_too_fast = False
        self._aligned_at = math.inf  # the stamp since which the filter has had a heading
        self.yaw_enu_odom: float | None = None  # of odom's x axis from east, as heading was last known

    def note(self, solution: Solution, state: VehicleState, settings: Mapping[str, Any]) -> None:
        """Take a solution, for the steps that follow."""
        if solution.mode == Mode.GNSS:
            self._fused = None
            self._note_gnss(solution, settings)
        else:
            self._fused, self._fused_age, self._gnss = (solution, state), 0.0, None
            self.sensors.clear_imu()
            self._learn(solution)

    def step(self, stamp: float, settings: Mapping[str, Any]) -> LocalState:
        fused = self._fused if self._fused_age < FUSED_LIFETIME else None
        is_answered = fused is not None and not self._fused_age
        step, is_break = self._step_to(stamp, fused[0].time if fused and is_answered else None)
        self._last_sensed = sensed = self.sensors.take(step)
        if fused is not None:
            result = self._follow(*fused, sensed, step, is_break, settings)
        else:
            result = self._reckon(sensed, step, is_break, settings)
        self._fused_age += max(step, 1e-9)
        while self._history and not 0 < stamp - self._history[0][0] < HISTORY:
            self._history.popleft()
        self._history.append((stamp, result))
        if fused is not None and is_answered and fused[0].heading_valid:
            then = self.pose_at(fused[0].stamp)
            self.yaw_enu_odom = yaw_of(fused[1].rot_enu_base) - yaw_of(then.rotation)
        return result

    def pose_at(self, stamp: float) -> Transform:
        """The pose at a recent instant, or one just ahead, from the nearest step."""
        if not self._history:
            return IDENTITY
        time, state = self._history[-1]
        if abs(stamp - time) < 1e-6:
            return state.pose
        time, state = min(self._history, key=lambda entry: abs(entry[0] - stamp))
        span = stamp - time if abs(stamp - time) < HISTORY else 0.0
        motion = Transform(rot_about(state.twist.angular_rate * span), state.twist.velocity * span)
        return state.pose.then(motion)

    def _follow(
        self,
        solution: Solution,
        state: VehicleState,
        sensed: Sensed,
        step: float,
        is_break: bool,
        settings: Mapping[str, Any],
    ) -> LocalState:
        """A step by the gyro and a fused solution."""
        if self._pose is None:
            roll, pitch, _ = mat2euler(state.rot_enu_base)
            self._pose = Transform(euler2mat(roll, pitch, 0.0), ZERO3)
        rotation, covariance = self._pose.rotation, state.twist_covariance.copy()
        if sensed.gyro is not None and not solution.at_rest:
            earth = EARTH_RATE * (state.rot_enu_ecef[:, 2] @ state.rot_enu_base)
            rotation = rotation @ rot_about((self._rate(sensed.gyro) - earth) * step)
        rotation = _levelled(rotation, state.rot_enu_base[2], 1.0, step)
        velocity = state.velocity
        if not solution.heading_valid and self.yaw_enu_odom is not None:
            # The filter's guess of heading jumps about while it searches. The last valid one does not.
            velocity = state.rot_enu_base @ velocity @ rot_about_z(self.yaw_enu_odom) @ rotation
        velocity, covariance[LINEAR, LINEAR] = self._chosen(
            velocity,
            covariance[LINEAR, LINEAR],
            solution,
            self._sensed_velocity(sensed, settings),
            step,
        )
        if is_break:
            self._velocity = velocity
        noise, bias = gyro_variances(settings)
        tilt = max(state.pose_covariance[3, 3], state.pose_covariance[4, 4])
        twist = Twist(velocity, state.angular_rate, covariance)
        return self._move(rotation, twist, step, solution.at_rest, noise + 2 * ERROR_TIME * bias, tilt)

    def _reckon(self, sensed: Sensed, step: float, is_break: bool, settings: Mapping[str, Any]) -> LocalState:
        """A step by the vehicle's own sensors, and by GNSS alone for what they lack."""
        self._pose = self._pose or IDENTITY
        gnss = self._gnss if self._gnss and self._gnss.time_left > 0 else None
        rate, rate_variance = ZERO3, RATE_VARIANCE
        if sensed.gyro is not None:
            rate = self._rate(sensed.gyro)
        else:
            to_course = gnss.turn(step) / step if gnss and step else 0.0
            rate = np.array([0.0, 0.0, (sensed.wheel_rate or 0.0) + to_course])
            rate_variance = UNKNOWN_VARIANCE if sensed.wheel_rate is None else RATE_VARIANCE
        rotation = self._pose.rotation @ rot_about(rate * step)
        measured = self._sensed_velocity(sensed, settings)
        if gnss is not None:
            gnss.time_left -= step
            if measured is None or self._are_wheels_too_fast:
                measured = gnss.velocity(rotation, self.yaw_enu_odom, self._velocity), gnss.variance * _EYE
        velocity, speed_covariance = measured or self._faded(step)
        if is_break:
            self._velocity = velocity
        is_still = not np.abs(velocity).max() > 0.01 and self._learn_at_rest(sensed, step, settings)
        if is_still:
            rate, rotation = ZERO3, self._pose.rotation
        # A reading far from the vertical, or from 1 g, is of a mounting or a unit that is not yet known.
        if sensed.accel is not None and 0.7 < sensed.accel[2] / STANDARD_GRAVITY < 1.2:
            up = sensed.accel / np.linalg.norm(sensed.accel)
            if np.isfinite(up).all():
                rotation = _levelled(rotation, up, min(step / LEVELLING_TIME, 1.0), step)
        covariance = np.zeros((6, 6))
        covariance[LINEAR, LINEAR], covariance[ANGULAR, ANGULAR] = speed_covariance, rate_variance * _EYE
        noise, bias = gyro_variances(settings)
        is_calibrated = sensed.gyro is not None and self._rest_time > 1.0
        wander = noise + 2 * ERROR_TIME * (bias if is_calibrated else RATE_VARIANCE)
        at_rest = is_still and measured is not None
        return self._move(rotation, Twist(velocity, rate, covariance), step, at_rest, wander, TILT_VARIANCE)

    def _note_gnss(self, solution: Solution, settings: Mapping[str, Any]) -> None:
        period = solution.stamp - (self._gnss.stamp if self._gnss else self._stamp)
        gnss = GnssMotion(solution, period if period > 0 else math.inf, settings["side_slip.enabled"])
        self._gnss = gnss
        if not self._is_credible(solution, gnss.speed):
            gnss.time_left = 0.0
            return
        sensed = self._last_sensed
        measured = self._sensed_velocity(sensed, settings)
        self._are_wheels_too_fast = measured is not None and _is_faster(math.hypot(*measured[0]), gnss.speed)
        if gnss.yaw is None:
            return
        # The wheels turn odom by themselves, so GNSS only makes up what they miss.
        yaw_in_odom = yaw_of((self._pose or IDENTITY).rotation)
        if abs(solution.stamp - self._stamp) < HISTORY:
            own_rate = (sensed.wheel_rate or 0.0) if sensed.gyro is None else self._rate(sensed.gyro)[2]
            yaw_in_odom += own_rate * (solution.stamp - self._stamp)
        if self.yaw_enu_odom is not None and sensed.gyro is None:
            gnss.aim_from(self.yaw_enu_odom + yaw_in_odom)
        elif solution.heading_valid or sensed.gyro is None:
            self.yaw_enu_odom = gnss.yaw - yaw_in_odom

    def forget_bias(self) -> None:
        """For when the IMU's axes change, or what it gave is found to have been wrong."""
        self._gyro_bias, self._rest_time, self._rot_body_imu = ZERO3, 0.0, None

    def _step_to(self, stamp: float, time: float | None) -> tuple[float, bool]:
        """The seconds that have passed, and whether a break in time has made the last velocity void."""
        # The stamps' clock may step, and so may its tie to GPS time. The shorter span is the true one.
        spans = [stamp - self._stamp]
        if time is not None and self._time is not None and abs(time - self._time - spans[0]) > CLOCK_STEP:
            spans.append(time - self._time)
        self._stamp, self._time = stamp, time
        if self.sensors.is_imu_faulty:
            self.forget_bias()
        if self._pose is None or not min(map(abs, spans)) <= MAX_STEP:
            self._velocity = ZERO3
            return 0.0, True
        return min((span for span in spans if 0 < span <= MAX_STEP), default=0.0), False

    def _learn(self, solution: Solution) -> None:
        """A filter that starts on the move needs time to find the gyro's bias, so a known one is kept."""
        if not solution.heading_valid or not self._aligned_at <= solution.stamp:
            self._aligned_at = solution.stamp
        is_settled = solution.at_rest or solution.stamp - self._aligned_at > BIAS_TIME
        if solution.gyro_bias is not None and np.abs(solution.gyro_bias).max() < 1.0:
            if is_settled:
                self._gyro_bias, self._rest_time = solution.gyro_bias, BIAS_TIME
            elif self._rest_time <= 1.0:
                self._gyro_bias = solution.gyro_bias
        yaw = solution.estimates.get("imu_yaw")  # the Navigator has turned the samples by this
        self._rot_body_imu = None if yaw is None else rot_about_z(yaw)
        if 0.5 < (scale := solution.estimates.get("wheel_scale", 0.0)) < 2:
            self._wheel_scale = scale

    def _rate(self, gyro: Vector3) -> Vector3:
        return (gyro if self._rot_body_imu is None else self._rot_body_imu @ gyro) - self._gyro_bias

    def _learn_at_rest(self, sensed: Sensed, step: float, settings: Mapping[str, Any]) -> bool:
        """Whether a vehicle that goes nowhere does not turn on the spot either. If so, average the bias."""
        if sensed.gyro is None or abs(sensed.wheel_rate or 0.0) > STILL_RATE / 4:
            return False
        rate = self._rate(sensed.gyro)
        allowed = STILL_RATE + (0.0 if self._rest_time > 1.0 else 3 * math.radians(settings["imu.gyro_bias"]))
        if sensed.wheel_rate is not None:  # the wheels say that it does not turn
            allowed = MAX_BIAS
        if np.abs(rate).max() > allowed:
            return False
        if step:
            self._rest_time = min(self._rest_time + step, BIAS_TIME)
            self._gyro_bias = self._gyro_bias + rate * step / self._rest_time
        return True

    def _sensed_velocity(self, sensed: Sensed, settings: Mapping[str, Any]) -> tuple[Vector3, Matrix3] | None:
        if sensed.wheel_speed is not None and settings["wheel.enabled"]:
            velocity = np.array([sensed.wheel_speed / self._wheel_scale, 0.0, 0.0])
        elif sensed.odometry_velocity is not None:
            velocity = sensed.odometry_velocity
        else:
            return None
        speed = math.hypot(*velocity.tolist())
        if speed > self._max_speed:
            return None
        return velocity, (SPEED_VARIANCE + (SPEED_SHARE * speed) ** 2) * _EYE

    def _chosen(
        self,
        velocity: Vector3,
        covariance: Matrix3,
        solution: Solution,
        measured: tuple[Vector3, Matrix3] | None,
        step: float,
    ) -> tuple[Vector3, Matrix3]:
        """The filter's velocity where it can be believed, and else the best other."""
        speed = math.hypot(*velocity.tolist())
        is_credible = self._is_credible(solution, speed)
        if measured is None:
            return (velocity, covariance) if is_credible else self._faded(step)
        # With no heading, the filter knows the speed but not its direction in the vehicle.
        is_usable = is_credible and solution.heading_valid and not _is_faster(speed, math.hypot(*measured[0]))
        return (velocity, covariance) if is_usable else measured

    def _is_credible(self, solution: Solution, speed: float) -> bool:
        return (
            solution.velocity_enu is not None
            and speed <= self._max_speed
            and solution.covariance[3, 3] + solution.covariance[4, 4] < MAX_SPEED_SIGMA**2
        )

    def _faded(self, step: float) -> tuple[Vector3, Matrix3]:
        variance = UNKNOWN_VARIANCE + self._velocity @ self._velocity
        return self._velocity * math.exp(-step / FADING_TIME), variance * _EYE

    def _move(
        self, rotation: Matrix3, twist: Twist, step: float, at_rest: bool, wander: float, tilt: float
    ) -> LocalState:
        """`wander` is the heading's random walk (rad^2/s), and `tilt` the variance of roll and pitch."""
        assert self._pose is not None
        velocity, moved = twist.velocity, ZERO3
        if (change := math.dist(velocity.tolist(), self._velocity.tolist())) > MAX_ACCELERATION * step:
            velocity = self._velocity + (velocity - self._velocity) * (MAX_ACCELERATION * step / change)
        if step and not at_rest:
            moved = 0.5 * step * (self._pose.rotation @ self._velocity + rotation @ velocity)
            transition = np.eye(6)
            transition[LINEAR, ANGULAR] = -skew(moved)
            self._covariance = transition @ self._covariance @ transition.T
            # A Gauss-Markov error integrates, in the long run, to a random walk of 2 sigma^2 tau.
            in_odom = rotation @ twist.covariance[LINEAR, LINEAR] @ rotation.T
            self._covariance[LINEAR, LINEAR] += 2 * ERROR_TIME * step * in_odom
            self._covariance[5, 5] += wander * step
        self._pose, self._velocity = Transform(rotation, self._pose.translation + moved), velocity
        covariance = self._covariance.copy()
        covariance[3, 3] = covariance[4, 4] = tilt
        return LocalState(self._pose, covariance, Twist(velocity, twist.angular_rate, twist.covariance))


def _levelled(rotation: Matrix3, up: Vector3, share: float, step: float) -> Matrix3:
    """Tilted by a share of what would make `up`, in the vehicle's axes, point along odom's z."""
    x, y, _ = (rotation @ up).tolist()
    return rot_about(np.array([share * y, -share * x, 0.0]), LEVELLING_RATE * step) @ rotation


def _is_faster(speed: float, other: float) -> bool:
    """Of two speeds that disagree either may be wrong, but the slower does not run away."""
    return speed > DISAGREEMENT[0] + (1 + DISAGREEMENT[1]) * other
