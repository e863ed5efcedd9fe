"""ROS messages to and from the measurement types, with no need of rclpy."""
