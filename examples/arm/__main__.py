"""The desk arm in MuJoCo, governed over ROS topics. Needs the extra `mujoco`.

python -m examples.arm [--view] [--undisturbed] [name:=value ...] [--report FILE]

The arm takes efforts, or what command_interface:=position or velocity says.
On its tour the arm meets a protective stop and a jog, of which the loop is not told.
"""

from __future__ import annotations

import argparse
import contextlib
import subprocess
import sys
from pathlib import Path

from ocorg_ros.config.robot import command_interface, named_controller
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import OcorgError, require
from ocorg_ros.process import require_ros

URDF = Path(__file__).with_name("desk_arm.urdf")
LOOP = (f"model:={URDF}", "plant:=external", "cost:=tour")
_FRAME_SECONDS = 0.04


def run_demo(view: bool, is_undisturbed: bool, words: list[str]) -> int:
    """Play the robot for as long as `ocorg run` runs."""
    require("mujoco", "The demo")
    require_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from examples.arm.driver import Driver
    from examples.arm.operated import SCRIPT, OperatedArm

    stated = Settings.from_arguments([word for word in words if ":=" in word])
    takes = command_interface(stated)
    if not named_controller(stated):
        words = [*words, f"{takes}_controller:={takes}_controller"]
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    arm = OperatedArm(URDF, () if is_undisturbed else SCRIPT, takes)
    driver = Driver(arm)
    with contextlib.ExitStack() as stack:
        if view:
            viewer = require("mujoco.viewer", "--view")
            window = stack.enter_context(viewer.launch_passive(driver.arm.model, driver.arm.data))
            driver.create_timer(_FRAME_SECONDS, window.sync)
        loop = subprocess.Popen([sys.executable, "-m", "ocorg_ros", "run", *LOOP, *words])
        stack.callback(loop.terminate)
        while loop.poll() is None:
            with contextlib.suppress(KeyboardInterrupt):  # the loop gets it too, and ends
                rclpy.spin_once(driver, timeout_sec=0.1)
    positions, speeds = (part.max() for part in arm.used.reshape(2, -1))
    print(
        f"In MuJoCo, positions reached {positions:.0%} of their limits, and speeds {speeds:.0%}.",
        file=sys.stderr,
    )
    return loop.returncode or int(arm.used.max() > 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--view", action="store_true", help="show the arm in MuJoCo's window")
    parser.add_argument("--undisturbed", action="store_true", help="leave out the stop and the jog")
    arguments, words = parser.parse_known_args()
    try:
        return run_demo(arguments.view, arguments.undisturbed, words)
    except OcorgError as error:
        print(error, file=sys.stderr)
        return error.exit_status


if __name__ == "__main__":
    sys.exit(main())
