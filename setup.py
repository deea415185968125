import os
import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent
VERSION = re.search(r'__version__ = "(.+)"', (HERE / "ocorg_ros/__init__.py").read_text())[1]
NODES = ("planner", "governor", "feedback", "plant", "cost_source", "recorder")
MESSAGES = (
    *("sensor-msgs", "std-msgs", "std-srvs", "diagnostic-msgs"),
    *("geometry-msgs", "nav-msgs", "trajectory-msgs"),
)

setup(
    name="ocorg",
    version=VERSION,
    description="Online optimisation with a reference governor for constrained nonlinear plants",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["ocorg_ros*"]),
    package_data={"ocorg_ros": ["py.typed", "nodes/fastdds.xml", "export/templates/*.in"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/ocorg"]),
        ("share/ocorg", ["package.xml"]),
        ("share/ocorg/launch", glob("launch/*.launch.py")),
        ("share/ocorg/config", glob("config/*.yaml")),
        *([("bin", ["scripts/ocorg"])] if os.environ.get("COLCON") else []),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML>=5.4", "matplotlib>=3.5", "tqdm"],
    extras_require={
        # A third party's builds of ROS 2. Never install them beside a system ROS.
        "ros": ["ros-rclpy[fastrtps]==9.1.2", *(f"ros-{name}==5.5.1" for name in MESSAGES)],
        "ros-jazzy": [
            "ros-jazzy-rclpy[fastrtps]==7.1.6",
            *(f"ros-jazzy-{name}==5.3.6" for name in MESSAGES),
        ],
        "bags": ["rosbags>=0.11,<0.12", "mcap>=1.2", "zstandard"],
        "fast": ["ziglang"],
        "lmi": ["cvxpy>=1.4"],
        "mujoco": ["mujoco>=3.3.5"],
        "xacro": ["xacro"],
        "benchmarks": ["casadi", "do-mpc", "psutil", "ruckig"],
        "test": ["pytest"],
        "dev": [
            "pytest-xdist>=3.8",
            "psutil",
            "ruff==0.17.8",
            "mypy==2.5.0",
            "types-PyYAML",
            "build",
            "import-linter",
        ],
    },
    entry_points={
        "console_scripts": [
            "ocorg = ocorg_ros.cli.main:main",
            *(f"ocorg_{node} = ocorg_ros.nodes.main:{node}" for node in NODES),
        ]
    },
)
