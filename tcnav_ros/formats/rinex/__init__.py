"""RINEX 2.10 to 4.02 observation and navigation files, plain, compressed or in Hatanaka's compact form."""

from tcnav_ros.formats.rinex.navigation import read_navigation
from tcnav_ros.formats.rinex.observations import read_base_observations, read_header, read_observations
from tcnav_ros.formats.rinex.writers import write_navigation, write_observations

__all__ = [
    "read_base_observations",
    "read_header",
    "read_navigation",
    "read_observations",
    "write_navigation",
    "write_observations",
]
