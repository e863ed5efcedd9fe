"""Messages in, through the Navigator, to messages out."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from tcnav_ros.calibration import Calibration
from tcnav_ros.formats.ros import messages
from tcnav_ros.formats.ros.fields import int32
from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.sensors import SensorDecoder
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch, ImuSample, Measurement, NavigationData, OdometryPose, WheelSpeed
from tcnav_ros.navigator import Navigator
from tcnav_ros.nodes.fusion.cache import Cache
from tcnav_ros.nodes.fusion.calibration import CalibrationStore
from tcnav_ros.nodes.fusion.configuration import Configuration
from tcnav_ros.nodes.fusion.corrections import Corrections
from tcnav_ros.nodes.fusion.epoch_bytes import read_observations
from tcnav_ros.nodes.fusion.imu_bytes import read_imu
from tcnav_ros.nodes.fusion.initial_pose import stated_heading
from tcnav_ros.nodes.fusion.outputs import Outputs
from tcnav_ros.nodes.fusion.pacer import MAX_IMU_PERIOD
from tcnav_ros.nodes.fusion.shedding import Shedder
from tcnav_ros.nodes.fusion.status import Account
from tcnav_ros.nodes.fusion.troubles import Troubles
from tcnav_ros.nodes.fusion.wire import Instant, Stamp
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Level, Mode, Notice, Solution

USUAL_IMU_PERIOD = 0.01  # s, until it has been measured
LONGEST_HOLD = 0.05  # s for which an epoch may wait for the next IMU sample
NAVIGATOR_SHED_LEVELS = 2
STALE = 0.5  # s on the steady clock by which a solution may be overdue before the vehicle is told to stop
GNSS_PATIENCE = 1.5  # the same for solutions from GNSS alone, as a receiver may be as slow as 1 Hz


class Pipeline:
    """One Navigator, from `configure` to `cleanup`. Call everything with the node's lock held."""

    def __init__(
        self, node: Node, configuration: Configuration, outputs: Outputs, calibration: CalibrationStore
    ) -> None:
        self._clock = node.get_clock()
        self._configuration = configuration
        self._outputs = outputs
        self.mounts = Mounts(configuration.options, configuration.given)
        self.sensors = SensorDecoder(self.mounts)
        self.corrections = Corrections()
        self.cache = Cache(configuration.cache_path())
        self.calibration = calibration
        self._calibrated_for: dict[str, Any] | None = None
        self.shedder = Shedder(configuration.shedding_lag())
        self.troubles = Troubles()
        self.node_notices: Sequence[Notice] = ()  # renewed by the node, at the pace of the diagnostics
        self.published = 0
        self._has_fused = False
        self.solved_at = -math.inf  # steady clock
        settings = configuration.settings
        self.navigator = Navigator(settings, background=configuration.background(settings))
        self._shed_level = 0
        self._imu_stamp = (0, 0)
        self._imu_time: float | None = None
        self._imu_handled_at = 0.0
        self._imu_period = USUAL_IMU_PERIOD
        self._open_step: Instant | None = None  # the sample in hand, until odom has stepped to it
        self._held: tuple[Any, GnssEpoch] | None = None  # with its header, until the next sample or epoch
        self._status_slot: int | None = None
        outputs.local.forget_bias()
        self.reconfigure(settings)

    def on_imu(self, data: bytes) -> None:
        (sec, nanosec, frame, accel, rate), mounts = read_imu(data), self.mounts
        if frame != mounts.imu_frame:
            mounts.imu_frame = frame
            self._remount()
        stamp = (sec, nanosec) if sec or nanosec else self._clock.now().seconds_nanoseconds()
        instant = gpstime.from_stamp(*stamp)
        interval = 0.0 if self._imu_time is None else instant - self._imu_time
        if 0 < interval < MAX_IMU_PERIOD:
            self._imu_period += 0.05 * (interval - self._imu_period)
        self._imu_stamp, self._imu_time, self._imu_handled_at = stamp, instant, time.monotonic()
        sample, outputs = ImuSample(instant, mounts.accel(accel), mounts.gyro(rate)), self._outputs
        outputs.local.sensors.add_imu(sample.accel, sample.gyro)
        self._open_step = Instant(instant, stamp) if outputs.pacer.hear_imu(instant) else None
        try:
            self._add(sample)
            if self._open_step is not None:
                self._step_if_due(self._open_step)
        finally:
            self._open_step = None
        outputs.imu.publish(stamp, sample, mounts, 1 / self._imu_period, self.navigator.settings)
        self._add_held_epoch()
        if self.sensors.takes_heading_of_imu(instant):
            self.on_sensor("heading", deserialize_message(data, Imu))

    def on_observations(self, data: bytes) -> None:
        message, signals = read_observations(data)
        epoch = messages.decode_epoch(message, self._arrival(message))
        if signals is not None:
            epoch = GnssEpoch(epoch.time, signals, epoch.stamp)
        self._add_held_epoch()
        self._held = message.header, epoch
        # An update in the background shares the interpreter's lock with the samples that it meets. So it
        # starts just after one has been answered, when the next is furthest off.
        is_sample_near = time.monotonic() - self._imu_handled_at < 2 * self._imu_period < LONGEST_HOLD
        if not (is_sample_near and self._configuration.background(self.navigator.settings)):
            self._add_held_epoch()

    def on_fix(self, message: Any) -> None:
        self._prepare_gnss(message.header)
        self.on_sensor("fix", message)

    def on_base_observations(self, data: bytes) -> None:
        message, signals = read_observations(data)
        epoch = messages.decode_base(message)
        self._add(epoch if signals is None else replace(epoch, signals=signals))

    def on_second_observations(self, data: bytes) -> None:
        message, signals = read_observations(data)
        if message.header.frame_id != self.mounts.second_antenna_frame:
            self.mounts.second_antenna_frame = message.header.frame_id
            self._remount()
        epoch = messages.decode_second(message)
        self._add(epoch if signals is None else replace(epoch, signals=signals))

    def on_initial_pose(self, message: Any) -> None:
        frame, latest = self._configuration.options["frames.map"], self._outputs.latest
        stated = stated_heading(message, frame, self._outputs.map.datum, latest[0] if latest else None)
        self.navigator.suggest_heading(stated.heading, stated.sigma)
        if stated.notice:
            self.troubles.add(stated.notice)

    def on_ephemeris(self, message: Any) -> None:
        data = messages.decode_navigation(message)
        self._add(data)
        self.cache.remember(data)
        self.corrections.note(data)

    def on_rtcm(self, message: Any) -> None:
        for measurement in self.corrections.decode(message, self._arrival(message)):
            self._add(measurement)
            if isinstance(measurement, NavigationData):
                self.cache.remember(measurement)

    def on_corrections(self, message: Any) -> None:
        arrival = gpstime.from_stamp(*self._clock.now().seconds_nanoseconds())
        for measurement in self.corrections.state_space.decode(message, arrival):
            self._add(measurement)

    def on_sensor(self, role: str, message: Any) -> None:
        for measurement in self.sensors.decode(role, message, self._arrival(message)):
            self._outputs.local.sensors.add(measurement)
            self._add(measurement)
            if not isinstance(measurement, WheelSpeed | OdometryPose):
                continue
            if (instant := self._outputs.pacer.hear_wheels(measurement.time)) is not None:
                self._step_if_due(Instant(instant, _stamp_of(instant)))

    def on_tf(self, message: Any) -> None:
        self._outputs.tf.hear(message, static=False)

    def on_tf_static(self, message: Any) -> None:
        self._outputs.tf.hear(message, static=True)
        self._remount()

    def reconfigure(self, settings: Settings) -> None:
        """Put these settings in force, with the antennas from /tf_static unless they place them."""
        if placed := self.mounts.antenna_settings:
            settings = Settings(placed, settings.given)
        if settings.given != self.navigator.settings.given:
            self.navigator.reconfigure(settings, background=self._configuration.background(settings))
        if (setup := self.setup()) != self._calibrated_for and not self._has_fused:
            self._calibrated_for = setup
            self.navigator.calibrate(self.calibration.load(setup) or Calibration({}))

    def setup(self) -> dict[str, Any]:
        """All that gives a calibration its meaning."""
        units = {key: self._configuration.options[key] for key in ("imu.accel_unit", "imu.gyro_unit")}
        return {**self.navigator.settings, **units, "imu.axes": self.mounts.rotation.ravel().tolist()}

    def reset(self) -> None:
        self.navigator.reset()
        self._outputs.latest = None

    def check_age(self) -> None:
        """Say on `integrity` and `stop` when solutions have ceased, which no message will tell."""
        if time.monotonic() - self._imu_handled_at > LONGEST_HOLD:
            self._add_held_epoch()  # the sample that it waited for has not come
        latest = self._outputs.latest
        patience = GNSS_PATIENCE if latest is None or latest[0].mode == Mode.GNSS else STALE
        overdue = time.monotonic() - self.solved_at - 1 / self.navigator.settings["output.rate"]
        if latest is None or overdue > patience:
            self._outputs.integrity.publish_absence(self._clock.now().seconds_nanoseconds())
        else:
            self._outputs.integrity.repeat_stop()

    def account(self) -> Account:
        health = self.navigator.health()
        self._outputs.local.sensors.heed(health.notices)
        # Where the node knows why a sensor is missing, the Navigator's word that it is adds nothing.
        explained = {f"no_{notice.code.partition('_')[0]}" for notice in self.node_notices}
        others = [notice for notice in health.notices if notice.code not in explained]
        notices = sorted([*self.node_notices, *others], key=lambda notice: -notice.level)
        return Account(notices, {**health.counters, **self.troubles.counters}, self.shedder.level)

    def _add_held_epoch(self) -> None:
        if self._held is None:
            return
        (header, epoch), self._held = self._held, None
        self._prepare_gnss(header)
        for stored in self.cache.recall(epoch.time):
            self._add(stored)
            self.corrections.note(stored)
        self.corrections.note(epoch)
        self._add(epoch)

    def _prepare_gnss(self, header: Any) -> None:
        if header.frame_id != self.mounts.antenna_frame:
            self.mounts.antenna_frame = header.frame_id
            self._remount()
        self._outputs.local.sensors.heed(self.navigator.health().notices)  # diagnostics may be far slower
        if (level := min(self.shedder.level, NAVIGATOR_SHED_LEVELS)) != self._shed_level:
            self._shed_level = level
            self.navigator.shed(level)

    def _arrival(self, message: Any) -> float | None:
        """For a message with no stamp: the present time on the IMU's clock, which may not be the node's."""
        if hasattr(message, "header") and (message.header.stamp.sec or message.header.stamp.nanosec):
            return None
        if self._imu_time is None:
            return gpstime.from_stamp(*self._clock.now().seconds_nanoseconds())
        return self._imu_time + time.monotonic() - self._imu_handled_at

    def _remount(self) -> None:
        if self.mounts.resolve(self._outputs.tree) and self._imu_time is not None:
            self.reset()  # attitude and biases were learnt in the wrong axes
            self._outputs.local.forget_bias()
        self.reconfigure(self._configuration.settings)

    def _add(self, measurement: Measurement) -> None:
        for solution in self.navigator.add(measurement):
            self._publish(solution)

    def _step_if_due(self, step: Instant) -> None:
        settings = self.navigator.settings
        if self._outputs.pacer.is_due(step.time, settings["output.rate"]):
            self._outputs.publish_step(step, settings)

    def _publish(self, solution: Solution) -> None:
        # A float holds time to 0.24 microseconds; the IMU's own stamp lets subscribers match the two exactly.
        is_imu_instant = self._imu_time is not None and abs(solution.stamp - self._imu_time) < 1e-6
        stamp = self._imu_stamp if is_imu_instant else _stamp_of(solution.stamp)
        outputs, settings = self._outputs, self.navigator.settings
        step = self._open_step
        if solution.mode == Mode.GNSS and step is None and outputs.pacer.hear_solution(solution.stamp):
            step = Instant(solution.stamp, stamp)
        if not outputs.publish(solution, stamp, step, self.mounts.imu_offset, 1 / self._imu_period, settings):
            text = "A solution was not finite. It was withheld, and the filter started again."
            self.troubles.add(Notice("not_finite", Level.ERROR, text))
            self.reset()
            return
        self._open_step = None
        self.published += 1
        self.solved_at = time.monotonic()
        self._has_fused = self._has_fused or solution.mode != Mode.GNSS
        slot = math.floor(solution.stamp * self._configuration.options["status.rate"] + 1e-3)
        is_due, self._status_slot = slot != self._status_slot, slot
        outputs.publish_verdict(stamp, is_due=is_due, is_behind=self.shedder.is_behind)
        if is_due and outputs.status.publisher.get_subscription_count():
            outputs.status.publish(stamp, settings, self.account(), outputs.map.datum, outputs.latest)


def _stamp_of(time: float) -> Stamp:
    sec, nanosec = gpstime.to_stamp(time)
    return int32(sec), nanosec
