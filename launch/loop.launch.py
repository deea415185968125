"""The loop for any plant: model:=file.py:factory. `--show-args` lists the settings."""

from launch import LaunchDescription

from ocorg_ros.launching.description import loop_description


def generate_launch_description() -> LaunchDescription:
    return loop_description(__file__, fixed={})
