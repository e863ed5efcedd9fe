"""The fusion node: a lifecycle shell on the Navigator. docs/ros.md is its manual.

Subscribes: imu/data, gnss/observations, gnss/ephemeris, gnss/base_observations, gnss/fix, gnss/fix_velocity,
    gnss/second_observations, rtcm, initialpose, wheel/twist, heading, odometry/in, pressure, /tf_static, /tf
Publishes: odometry/global, odometry/local, odometry/pose, odometry/twist, fix, imu/corrected, status,
    integrity, stop, needs_heading, markers, bond, /tf, /diagnostics
Services: ~/reset, ~/set_datum, ~/to_map, ~/from_map, and robot_localization's fromLL and toLL
Parameters: every key of settings/catalogue.py and of settings/node_catalogue.py

The intake thread handles sensor messages, and the executor's thread all else.
One lock guards what they share.
"""

from __future__ import annotations

import gc
import sys
import threading
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from tcnav_ros.errors import InputError
from tcnav_ros.navigator import warm_up
from tcnav_ros.nodes.fusion import bond
from tcnav_ros.nodes.fusion.calibration import CalibrationStore
from tcnav_ros.nodes.fusion.configuration import Configuration
from tcnav_ros.nodes.fusion.outputs import Outputs
from tcnav_ros.nodes.fusion.parking import ParkingStore
from tcnav_ros.nodes.fusion.pipeline import Pipeline
from tcnav_ros.nodes.fusion.reporter import Reporter
from tcnav_ros.nodes.fusion.services import MapServices, reporting
from tcnav_ros.nodes.fusion.session import Session
from tcnav_ros.nodes.qos import wall_timer
from tcnav_ros.nodes.runner import spin

SAVE_PERIOD, CALIBRATION_PERIOD = 5.0, 60.0  # s
PARKING_PERIOD = 1.0  # s
# Python's default lets one thread keep the interpreter for 5 ms, which is a whole period of a 200 Hz IMU.
SWITCH_INTERVAL = 5e-5
# The executor has nothing urgent, and a fast /clock would otherwise keep it busy.
EXECUTOR_PAUSE = 0.01


class FusionNode(LifecycleNode):
    """Raises InputError for a bad parameter."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("fusion_node", **node_options)
        self._lock = threading.RLock()
        self._pipeline: Pipeline | None = None
        self._session: Session | None = None
        self._failure = ""
        self._configuration = Configuration(self)
        for key in self._configuration.ignored:
            self.get_logger().warning(f"Ignoring the parameter {key}, which this node does not use.")
        self._outputs = Outputs(self, self._configuration.options)
        self._reporter = Reporter(self, self._configuration, self._outputs, self._lock)
        self._map_services = MapServices(self, self._outputs, self._lock)
        self._calibration = CalibrationStore(self._configuration.calibration_path())
        self._parking = ParkingStore(self._configuration.calibration_path())
        self._bond = bond.Bond(self)
        self.create_service(Trigger, "~/reset", reporting(self._reset))
        self.add_on_set_parameters_callback(self._on_parameters)
        wall_timer(self, 1 / self._configuration.options["diagnostics.rate"], self._keep_house)
        wall_timer(self, bond.PERIOD, self._beat)
        wall_timer(self, CALIBRATION_PERIOD, self._save_calibration)
        wall_timer(self, PARKING_PERIOD, self._save_parked_pose)
        wall_timer(self, SAVE_PERIOD, self._save_cache)
        if self._configuration.options["autostart"]:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise InputError(f"the node could not be configured: {self._failure}")
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._reporter.report_warming_up()
        try:
            warm_up(self._configuration.settings)
            self._pipeline = Pipeline(self, self._configuration, self._outputs, self._calibration)
        except Exception as error:  # rclpy would swallow it without a word
            self._failure = str(error) if isinstance(error, InputError) else repr(error)
            self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        if parked := self._parking.take():
            self._pipeline.navigator.resume(parked)
        for warning in self._pipeline.cache.log.warnings:
            self.get_logger().warning(warning)
        # A full collection would walk all that has been loaded, and pause the output.
        gc.collect()
        gc.freeze()
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        assert self._pipeline is not None
        capacity = self._configuration.options["shedding.queue"]
        self._session = Session(self, self._pipeline, self._outputs.tf, self._lock, capacity)
        self._bond.form()
        self.get_logger().info("Active.")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState | None) -> TransitionCallbackReturn:
        if self._session is not None:
            self._session.stop()
            self._session = None
            self._bond.end()
            if self.context.ok():
                self._outputs.integrity.publish_absence(self.get_clock().now().seconds_nanoseconds())
        self._save_cache()
        self._save_calibration()
        self._save_parked_pose()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState | None) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        if self._pipeline is not None:
            self._pipeline.navigator.close()
            self._pipeline = self._outputs.latest = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self.on_cleanup(None)
        super().destroy_node()

    def _reset(self, request: Trigger.Request, response: Trigger.Response) -> None:
        if self._pipeline is None:
            raise InputError("the node is not configured, so there is no filter to reset")
        with self._lock:
            self._pipeline.reset()
            self._outputs.trust.allow_creeping()
        self.get_logger().info("The filter was reset.")

    def _on_parameters(self, parameters: Sequence[Parameter]) -> SetParametersResult:
        configuration = self._configuration
        try:
            settings = configuration.proposed({parameter.name: parameter.value for parameter in parameters})
            if settings is None:
                return SetParametersResult(successful=True)
            if self._pipeline is not None:
                warm_up(settings)  # without the lock: the old filter runs on meanwhile
            with self._lock:
                if self._pipeline is not None:
                    self._pipeline.reconfigure(settings)
                configuration.settings = settings
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _keep_house(self) -> None:
        self._configuration.sync()
        self._map_services.offer_nav2_services()
        if self._pipeline is None or self._session is None:
            self._reporter.report_inactive(is_configured=self._pipeline is not None)
        else:
            self._reporter.report(self._pipeline, self._session, self._parking.notices())

    def _beat(self) -> None:
        with self._lock:  # so a filter that hangs breaks the bond
            self._bond.beat()
            if self._pipeline is None or self._session is None:
                self._outputs.integrity.publish_absence(self.get_clock().now().seconds_nanoseconds())
            else:
                self._pipeline.check_age()

    def _save_cache(self) -> None:
        if self._pipeline is not None:
            with self._lock:
                data = self._pipeline.cache.unsaved()
            self._pipeline.cache.save(data)

    def _save_calibration(self) -> None:
        if self._pipeline is not None:
            with self._lock:
                learnt, setup = self._pipeline.navigator.calibration(), self._pipeline.setup()
            self._calibration.save(learnt, setup)

    def _save_parked_pose(self) -> None:
        if self._pipeline is not None:
            with self._lock:
                parked, latest = self._pipeline.navigator.parked(), self._outputs.latest
            self._parking.keep(parked, has_heading=latest is not None and latest[0].heading_valid)


def main(args: Sequence[str] | None = None) -> int:
    sys.setswitchinterval(SWITCH_INTERVAL)
    return spin(FusionNode, args, pause=EXECUTOR_PAUSE)


if __name__ == "__main__":
    sys.exit(main())
