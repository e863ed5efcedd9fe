"""Tightly coupled GNSS/IMU navigation for ROS 2."""

from pkgutil import extend_path

from tcnav_ros import moved

__version__ = "0.1.0"

# colcon generates `msg` and `srv` into its own copy of the package, which a checkout or pip's copy may hide.
__path__ = extend_path(__path__, __name__)

moved.install()
