"""The parts of the node that fetches corrections. None of them needs ROS."""
