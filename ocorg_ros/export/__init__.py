"""The loop as C that needs no Python, and as a ros2_control controller around that C."""
