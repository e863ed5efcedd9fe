"""What a bag leaves to the fusion node's parameters, and so what its reader must be told."""

from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

VEHICLE_KEYS = (
    *(key for key in NODE_CATALOGUE if key.startswith(("imu.", "frames.", "heading."))),
    "odometry.offset",
)
