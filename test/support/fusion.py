"""A fusion node in a process of its own, synthetic drives to play into it, and what comes out."""

import time
from collections import Counter

import numpy as np
from scipy.spatial.transform import Rotation
from support.ros import KEEP_ALL, Network  # first: it skips where ROS is absent
from support.streams import score

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix
from tcnav_ros.msg import NavigationStatus

from tcnav_ros.formats.ros.messages import CHANNELS, Encoder
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.nodes.message_types import make, message_class

ENCODER = Encoder(make)
OUTPUTS = {
    "odometry/global": Odometry,
    "odometry/local": Odometry,
    "fix": NavSatFix,
    "status": NavigationStatus,
}
BURST = 100  # messages between pauses
PAUSE = 0.015  # s
# Fast DDS queues 512 messages for a process. Beyond that it drops them, and sends them again out of step with
# the other topics. So however the node stalls, `play` starts no burst with more than these under way.
UNDER_WAY = 250
LOAD_NOTICES = {"behind", "imu_silent", "gnss_silent"}  # what the pace of a test can cause


def stamp_of(message):
    return gpstime.from_stamp(message.header.stamp.sec, message.header.stamp.nanosec)


def ecef_of(fixes):
    return geodesy.to_ecef(
        [(np.radians(fix.latitude), np.radians(fix.longitude), fix.altitude) for fix in fixes]
    )


def xyz(field):
    return np.array([field.x, field.y, field.z])


def rotation(field):
    return Rotation.from_quat([field.x, field.y, field.z, field.w])


def numbers(message):
    """Every float in a message, however deep."""
    if isinstance(message, Odometry):  # by name, since there are thousands
        pose, twist = message.pose.pose, message.twist.twist
        vectors = map(xyz, (pose.position, pose.orientation, twist.linear, twist.angular))
        return np.concatenate([*vectors, message.pose.covariance, message.twist.covariance]).tolist()
    if hasattr(message, "get_fields_and_field_types"):
        return [x for name in message.get_fields_and_field_types() for x in numbers(getattr(message, name))]
    if isinstance(message, float):
        return [message]
    if isinstance(message, list):
        return [x for item in message for x in numbers(item)]
    return [] if isinstance(message, str | bytes | int) else list(message)


class Rig(Network):
    """A network that publishes the fusion node's inputs and hears its outputs."""

    def __init__(self, folder, *, qos=KEEP_ALL, outputs=tuple(OUTPUTS), namespace=""):
        super().__init__(folder)
        self.prefix = f"/{namespace}/" if namespace else "/"
        self.name = f"{self.prefix}fusion_node"
        topics = {channel.topic: message_class(channel.type_name) for channel in CHANNELS.values()}
        self.publishers = {
            topic: self.node.create_publisher(kind, self.prefix + topic, qos)
            for topic, kind in topics.items()
        }
        self._outputs = [
            self.node.create_subscription(
                OUTPUTS[topic], self.prefix + topic, self.heard[topic].append, KEEP_ALL
            )
            for topic in outputs
        ]
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, KEEP_ALL)
        self._sent = Counter()

    def _on_diagnostics(self, message):
        self.heard["diagnostics"] += [s for s in message.status if s.name.startswith(self.name[1:])]

    def start_fusion(self, parameters=None, *ros_arguments, without=()):
        """Start the node, never shedding unless asked, since a test plays faster than a vehicle drives."""
        parameters = {"shedding.lag": 0, "diagnostics.rate": 10, "status.rate": 1, **(parameters or {})}
        self.fusion = self.start("fusion_node", parameters, *ros_arguments, without=without)
        if parameters.get("autostart", True):
            self.await_active()
        return self

    def await_active(self):
        self._sent.clear()
        self.forget()
        self.until(lambda: "messages waiting" in self.values(), "for the node to be active")
        self.until(lambda: all(p.get_subscription_count() for p in self.publishers.values()), "to be heard")
        # A second report shows that discovery has had time to finish at the node's end too.
        self.next_report()

    def transition(self, *labels):
        """Make lifecycle transitions, and return the state reached."""
        for label in labels:
            assert self.call(
                ChangeState, f"{self.name}/change_state", transition=Transition(label=label)
            ).success
        return self.call(GetState, f"{self.name}/get_state").current_state.label

    def renew(self, **settings):
        """Give the running node a new Navigator, which is far quicker than a new process."""
        self.transition("deactivate", "cleanup")
        result = self.set({"preset": "default", "filter": "ekf", **settings})
        assert result.successful, result.reason
        self.transition("configure", "activate")
        self.await_active()
        return self

    def set(self, values):
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        return self.call(
            SetParametersAtomically, f"{self.name}/set_parameters_atomically", parameters=parameters
        ).result

    def get(self, key):
        (value,) = self.call(GetParameters, f"{self.name}/get_parameters", names=[key]).values
        return [None, value.bool_value, value.integer_value, value.double_value, value.string_value][
            value.type
        ]

    def forget(self):
        self.collect()
        for messages in self.heard.values():
            messages.clear()

    def send(self, items, *, paced=False):
        """Publish measurements, or (topic, message) pairs; if `paced`, no faster than the node takes them."""
        for count, item in enumerate(items, start=1):
            topic, message = (
                (CHANNELS[type(item)].topic, ENCODER.encode(item)) if type(item) in CHANNELS else item
            )
            self.publishers[topic].publish(message)
            self._sent[topic] += 1
            if count % BURST == 0:
                self.collect()
                time.sleep(PAUSE)
                if paced:
                    self.until(self._is_keeping_up, "for the node to take its input")

    def play(self, items):
        """Publish, and wait until the node says that it has handled every message."""
        self.send(items, paced=True)
        self.until(self._has_handled_all, f"for the node to handle {dict(self._sent)}")
        self.until(self._has_heard_all, "for its output")
        return self

    def expect(self, topics):
        """Count messages that another publisher sends."""
        self._sent.update(topics)

    def _under_way(self):
        values = self.values()
        return [count - int(values.get(f"received on {topic}", -1)) for topic, count in self._sent.items()]

    def _is_keeping_up(self):
        waiting = int(self.values().get("messages waiting", 0))
        return waiting + sum(max(count, 0) for count in self._under_way()) <= UNDER_WAY

    def _has_handled_all(self):
        return self.values().get("messages waiting") == "0" and not any(self._under_way())

    def _has_heard_all(self):
        """DDS keeps no order between topics, and may send a message again seconds later."""
        count, topics = int(self.values()["solutions published"]), [each.topic_name for each in self._outputs]
        heard = [
            self.heard[topic.removeprefix(self.prefix)] for topic in topics if not topic.endswith("status")
        ]
        if any(len(messages) < count for messages in heard):
            return False
        if not count or self.prefix + "status" not in topics:
            return True
        solved = [each for each in self.heard["status"] if each.mode != each.MODE_WAITING]
        return solved and abs(stamp_of(solved[-1]) - stamp_of(heard[0][-1])) < 1.01

    def next_report(self):
        self.collect()
        count = len(self.heard["diagnostics"])
        self.until(lambda: len(self.heard["diagnostics"]) > count, "for diagnostics")
        return self.heard["diagnostics"][-1]

    def values(self):
        """The keys and values of the latest diagnostics."""
        return {pair.key: pair.value for status in self.heard["diagnostics"][-1:] for pair in status.values}

    def status(self):
        """That of the latest solution. On a slow machine, others that say "waiting" may follow it."""
        return next(each for each in reversed(self.heard["status"]) if each.mode != each.MODE_WAITING)

    def said(self):
        """All that the diagnostics have said of faults, in lower case."""
        reports = self.heard["diagnostics"]
        faults = {pair.value for status in reports for pair in status.values if pair.key.startswith("last ")}
        return " ".join(sorted({status.message for status in reports} | faults)).lower()

    def errors(self, simulated, true_time=lambda stamp: stamp):
        """Score `fix`, and check on the way that nothing published is NaN."""
        for topic in OUTPUTS:
            assert np.isfinite(numbers(self.heard[topic][:: 10 if topic == "status" else 1])).all(), topic
        fixes = self.heard["fix"]
        assert fixes, self.said()
        variances = [fix.position_covariance[0] + fix.position_covariance[4] for fix in fixes]
        return score(simulated, [true_time(stamp_of(fix)) for fix in fixes], ecef_of(fixes), variances)

    def assert_local_odometry_is_continuous(self, top_speed=20.0):
        poses = self.heard["odometry/local"]
        intervals = np.abs(np.diff([stamp_of(pose) for pose in poses]))
        steps = np.linalg.norm(np.diff([xyz(pose.pose.pose.position) for pose in poses], axis=0), axis=1)
        rotations = Rotation.concatenate([rotation(pose.pose.pose.orientation) for pose in poses])
        allowed = np.clip(intervals, 0.13, 1.0)  # a clock that steps must not excuse a leap
        turns = (rotations[:-1].inv() * rotations[1:]).magnitude()
        for rates, limit in ((steps / allowed, top_speed), (turns / allowed, 1.0)):
            worst = np.argmax(rates)
            assert rates[worst] < limit, f"{rates[worst]} over {limit} at {worst}, in {intervals[worst]} s"
