"""The engine behind the node and the commands: measurements in, solutions out."""

from tcnav_ros.navigator.estimator.parked import Parked
from tcnav_ros.navigator.navigator import Navigator
from tcnav_ros.navigator.plugins import validate
from tcnav_ros.navigator.warming import warm_up

__all__ = ["Navigator", "Parked", "validate", "warm_up"]
