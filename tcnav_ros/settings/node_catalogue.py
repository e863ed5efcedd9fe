"""The parameters that the fusion node has besides the Navigator's settings.

They are declared here, away from rclpy, so that `tcnav run --config` can read the node's own YAML.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tcnav_ros.settings.catalogue import CATALOGUE
from tcnav_ros.settings.declaration import Setting
from tcnav_ros.settings.resolved import Settings


class _Name(Setting):
    """Text that may look like a number, which YAML and the command line then turn into one."""

    def parse(self, value: Any) -> str:
        return str(value).strip()


class Lenient(Setting):
    """A node names a bad value of it and goes on with the default, which is the cautious choice.

    A wrong mount or limit would give wrong answers that look right, so a node does not start with those.
    """


S = Setting
_ZERO = (0.0, 0.0, 0.0)

# fmt: off
_SETTINGS = (
    S("autostart", True, "", "Configure and activate without a lifecycle manager."),
    S("background", "auto", "", "Run GNSS updates beside the IMU output, which gives up exact repeatability. "
      "auto does so for particle filters.", choices=("auto", "always", "never")),
    S("datum", _ZERO, "deg, deg, m", "Latitude, longitude and ellipsoidal height of the map frame's origin. "
      "All zero takes the first fix.", -20_000, 20_000),
    _Name("map.projection", "enu", "", "enu is east-north-up at the datum. Else utm, mgrs or an EPSG code; "
          "utm:54N and mgrs:54SUE name the zone, which is otherwise the datum's."),
    _Name("map.origin", "grid", "", "A projected map's origin: grid for the grid's own, or datum."),
    _Name("map.geoid", "", "", "A projected map's z is above this: egm96, egm2008, a grid file, or the "
          "metres from the ellipsoid up to the geoid. Empty is the ellipsoid."),
    S("ephemeris_cache", "auto", "", "A file that keeps ephemerides over a restart, or none. "
      "auto is a file in the ROS home folder, and none under use_sim_time."),
    S("calibration", "auto", "", "A file that keeps biases, mounting and scales over a restart, or none. "
      "auto is as for ephemeris_cache."),

    S("frames.map", "map", "", "The frame of odometry/global."),
    S("frames.odom", "odom", "", "The frame of odometry/local."),
    S("frames.base", "base_link", "", "The vehicle's frame: forward-left-up."),
    S("frames.imu", "", "", "The IMU's frame in /tf_static. Empty takes it from the messages."),
    S("frames.antenna", "", "", "The antenna's frame in /tf_static. Empty takes it from the messages."),
    S("frames.odometry", "", "", "The frame in /tf_static whose pose odometry/in gives. "
      "Empty takes the messages' child_frame_id."),
    S("tf.mode", "both", "", "The transforms to publish.",
      choices=("both", "map_to_odom", "odom_to_base", "none")),
    S("tf.time_offset", 0.0, "s", "Post-dates map to odom, so that lookups at the present time succeed.",
      0, 10),
    S("planar", False, "", "Hold z, roll and pitch at zero in the odometry and tf. The filter stays 3D."),
    S("odom.max_speed", 70.0, "m/s", "A speed beyond this never moves odometry/local.", 0.1, 1000),
    S("alert_limit", 10.0, "m", "The largest protection level at which the position is trusted.",
      0.01, 10_000),
    Lenient("hysteresis", 2.0, "s", "How long trust or a carrier state must be back to be reported.", 0, 60),
    Lenient("creep_distance", 0.0, "m", "How far stop lets a vehicle go that lacks only a heading.", 0, 1000),

    S("imu.axes", "FLU", "", "Where the IMU's x, y and z point: a right-handed three of F B L R U D. "
      "If given, it replaces the rotation in /tf_static."),
    S("imu.rotation", _ZERO, "deg", "Roll, pitch and yaw of the IMU, after imu.axes, in the vehicle's frame. "
      "If given, it replaces the rotation in /tf_static.", -360, 360),
    S("imu.offset", _ZERO, "m", "The IMU from the vehicle's frame, forward-left-up. "
      "If given, it replaces the translation in /tf_static.", -100, 100),
    S("imu.accel_unit", "m/s^2", "", "The unit of linear_acceleration.", choices=("m/s^2", "g")),
    S("imu.gyro_unit", "rad/s", "", "The unit of angular_velocity.", choices=("rad/s", "deg/s")),
    Lenient("imu.absolute_heading", False, "", "The orientation in imu/data is tied to north, so its yaw is "
            "fused as a heading. Most IMUs' yaw starts anywhere and drifts."),
    S("heading.convention", "auto", "", "The angle on the topic heading: enu is anticlockwise from east, and "
      "compass clockwise from north. auto goes by the type.", choices=("auto", "enu", "compass")),

    S("status.rate", 10.0, "Hz", "The most status messages a second.", 0.1, 1000),
    S("diagnostics.rate", 1.0, "Hz", "Of /diagnostics and markers, and of status while there is no solution.",
      0.1, 100),
    S("shedding.lag", 1.0, "s", "Shed work when messages wait this long. 0 never sheds.", 0, 3600),
    S("shedding.queue", 10_000, "", "Messages that may wait on each topic before the oldest are dropped.",
      10, 1_000_000),
)
# fmt: on

NODE_CATALOGUE: dict[str, Setting] = {setting.key: setting for setting in _SETTINGS}

# Nobody types all of these.
_SIGNS_OF_A_DUMP = {"imu.axes", "imu.rotation", "imu.offset", "frames.antenna", "shedding.queue", "seed"}


def without_dumped_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Of what `ros2 param dump` saved, only what somebody chose. Other values are returned whole.

    A dump holds every parameter. Taken as given, its defaults would win over /tf_static and the platform.
    """
    if not values.keys() >= _SIGNS_OF_A_DUMP:
        return dict(values)
    chosen = {key: values[key] for key in ("platform", "preset") if key in values}
    usual = {**Settings(chosen), **{key: setting.default for key, setting in NODE_CATALOGUE.items()}}
    known = {**CATALOGUE, **NODE_CATALOGUE}
    return chosen | {k: v for k, v in values.items() if k not in known or known[k].parse(v) != usual[k]}
