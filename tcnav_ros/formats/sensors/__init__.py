"""Each sensor's topic, message and table. The node, bags, campaigns and `tcnav check` follow from these."""

from tcnav_ros.formats.sensors import barometer, heading, odometry, wheel

SENSOR_FORMATS = {each.FORMAT.name: each.FORMAT for each in (wheel, heading, odometry, barometer)}
