"""The control algorithms. No ROS and no files in here."""
