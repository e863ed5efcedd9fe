"""A synthetic differential robot that knows nothing but what the node tells it, as under Nav2."""

import math

import numpy as np
import pytest
from support.fusion import Rig, rotation, stamp_of, xyz
from support.robot import DATUM, Robot, place_of
from support.ros import KEEP_ALL

# isort: split
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from tcnav_ros.msg import Integrity

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
services = pytest.importorskip("robot_localization.srv")
pytestmark = pytest.mark.slow

PERIOD = 0.2  # s between commands
WAYPOINTS = [(4.0, 12.0), (12.0, 12.0), (12.0, 5.0), (4.0, 5.0)]  # m east and north
OUTAGE = range(2, 3)  # the legs driven with no fix


class Driver:
    """It steps the robot and the node in turn, so that the computer's speed does not matter."""

    def __init__(self, rig, antenna_ahead=0.0):
        self.rig, self.robot, self.links = rig, Robot(1.9, antenna_ahead), {}

    def command(self, speed, rate, duration=PERIOD, *, sees_sky=True):
        for _ in range(round(duration / PERIOD)):
            self.rig.send(self.robot.drive(speed, rate, PERIOD, sees_sky=sees_sky))
            self.rig.until(lambda: self._time_of_tf() > self.robot.time - 1.5 * PERIOD, "for tf")

    def _time_of_tf(self):
        while self.rig.heard["/tf"]:
            self.links |= {link.child_frame_id: link for link in self.rig.heard["/tf"].pop(0).transforms}
        return stamp_of(self.links["base_link"]) if self.links else 0.0

    def pose(self, *children):
        """x, y and yaw through these links."""
        place, yaw = 0j, 0.0
        for link in (self.links[child].transform for child in children):
            place += complex(link.translation.x, link.translation.y) * np.exp(1j * yaw)
            yaw += rotation(link.rotation).as_rotvec()[2]
        return place, yaw

    @property
    def must_stop(self):
        return self.rig.heard["stop"][-1].data

    def go_to(self, goal, *, sees_sky):
        for _ in range(200):
            place, yaw = self.pose("odom", "base_link")
            if abs(goal - place) < 0.15:
                return
            off = math.remainder(np.angle(goal - place) - yaw, math.tau)
            speed = min(1.0, 0.2 + 0.5 * abs(goal - place)) * (abs(off) < 0.3)  # else it turns on the spot
            if self.must_stop:
                speed = off = 0.0
            self.command(speed, float(np.clip(1.2 * off, -0.7, 0.7)), sees_sky=sees_sky)
        raise AssertionError(f"it did not arrive: {self.rig.said()}")


def test_it_leaves_a_shed_and_steers_to_gps_waypoints_through_an_outage(tmp_path):
    with Rig(tmp_path, outputs=("odometry/local",)) as rig:
        rig.publishers["wheel/twist"] = rig.node.create_publisher(Odometry, "odom", KEEP_ALL)
        rig.listen(TFMessage, "/tf")
        rig.listen(Bool, "stop")
        parameters = {"platform": "differential", "planar": True, "datum": list(DATUM), "alert_limit": 3.0}
        rig.start_fusion({**parameters, "status.rate": 10, "diagnostics.rate": 2}, "-r", "wheel/twist:=odom")
        driver = Driver(rig)
        robot = driver.robot

        driver.command(0.0, 0.0, 3.0, sees_sky=False)
        driver.command(0.5, 0.0, 4.6, sees_sky=False)
        assert driver.pose("base_link")[0] == pytest.approx(np.hypot(*robot.position), abs=0.25)
        assert rig.until(lambda: rig.heard["stop"]) and driver.must_stop and "odom" not in driver.links

        while driver.must_stop:  # by joystick, until it knows its heading
            driver.command(0.8, 0.0)
            assert np.hypot(*robot.position) < 15, rig.said()

        misses = []
        for leg, waypoint in enumerate(WAYPOINTS):
            asked = services.FromLL.Request().ll_point
            asked.latitude, asked.longitude = np.degrees(place_of(*waypoint)[:2]).tolist()
            goal = rig.call(services.FromLL, "/fromLL", ll_point=asked).map_point
            driver.go_to(complex(goal.x, goal.y), sees_sky=leg not in OUTAGE)
            misses.append(math.dist(robot.position, waypoint))
        assert max(misses) < 0.5 and misses[-1] < 0.25, misses

        rig.assert_local_odometry_is_continuous(top_speed=1.5)
        poses = [each.pose.pose for each in rig.heard["odometry/local"]]
        assert not any(xyz(each.position)[2] or xyz(each.orientation)[:2].any() for each in poses)
        assert driver.links["odom"].transform.translation.z == 0
        rig.until(lambda: driver.must_stop, "to be stopped once the sensors are silent")


def test_behind_the_lock_it_creeps_until_it_has_a_heading_at_boot_and_after_a_reset(tmp_path):
    with Rig(tmp_path, outputs=("odometry/local",)) as rig:
        rig.publishers["wheel/twist"] = rig.node.create_publisher(Odometry, "odom", KEEP_ALL)
        for kind, topic in ((TFMessage, "/tf"), (Bool, "needs_heading"), (Integrity, "integrity")):
            rig.listen(kind, topic)
        parameters = {"platform": "differential", "gnss.antenna_offset": [0.3, 0.0, 0.0], "status.rate": 10}
        rig.start_fusion({**parameters, "alert_limit": 1.0, "creep_distance": 3.0}, "-r", "wheel/twist:=odom")
        rig.listen(Bool, "stop")
        driver = Driver(rig, antenna_ahead=0.3)
        for _ in ("boot", "reset"):
            driver.command(0.0, 0.0, 4.0)
            rig.until(lambda: any(each.data for each in rig.heard["needs_heading"]), "to need a heading")
            start = driver.robot.position.copy()
            for _ in range(100):
                solved = [each for each in rig.heard["integrity"] if each.protection_level]
                if solved[-1].trusted:
                    break
                driver.command(0.0 if driver.must_stop else 0.3, 0.0)
            assert solved[-1].trusted and math.dist(start, driver.robot.position) < 3.0, solved[-1].reason
            assert driver.pose("odom", "base_link")[1] % math.tau == pytest.approx(driver.robot.yaw, abs=0.8)
            driver.command(0.0, 0.0, 2.0)
            assert rig.call(Trigger, f"{rig.name}/reset").success
            rig.heard["needs_heading"].clear()
