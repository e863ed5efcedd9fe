"""ROS 1 and ROS 2 bags, through `rosbags`, with no ROS installed."""

from tcnav_ros.formats.io.optional import needing

with needing("rosbags", "reading or writing a bag"):
    from tcnav_ros.formats.bags.exporting import write_track_bag
    from tcnav_ros.formats.bags.importing import write_bag
    from tcnav_ros.formats.bags.reading import open_bag
    from tcnav_ros.formats.bags.tracks import read_bag_track

__all__ = ["open_bag", "read_bag_track", "write_bag", "write_track_bag"]
