"""Thin rclpy shells around `control`. Only `main` may be imported without ROS."""
