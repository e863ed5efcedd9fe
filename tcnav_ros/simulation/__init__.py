"""Synthetic drives.

Nothing here comes from `gnss/` or `inertial/`: a fault that the two shared would cancel in every test.
"""

from tcnav_ros.simulation.drive import Drive, simulate
from tcnav_ros.simulation.scenario import SCENARIOS, Scenario
from tcnav_ros.simulation.sensors import Truth

__all__ = ["SCENARIOS", "Drive", "Scenario", "Truth", "simulate"]
