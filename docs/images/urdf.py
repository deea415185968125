"""Draws the desk arm's tour in MuJoCo: MUJOCO_GL=egl python -m docs.images.urdf"""

from pathlib import Path

import mujoco
import numpy as np

from examples.arm.physics import TIME_STEP, Arm
from ocorg_ros import Setup
from ocorg_ros.report import canvas

URDF = Path(__file__).parents[2] / "examples/arm/desk_arm.urdf"
SETTINGS = {"model": str(URDF), "command_interface": "position", "compile": "always"}
SECONDS, PORTRAIT_AT = 6.0, 2.0


def tour(setup, arm):
    """MuJoCo's state at each of its steps."""
    controller, states = setup.controller(), []
    for target in setup.schedule.at(np.arange(round(SECONDS / setup.plant.sample_time))):
        arm.drive(controller.command(arm.state))
        controller.reveal(target)
        for _ in range(round(setup.plant.sample_time / TIME_STEP)):
            arm.step()
            states.append([*arm.state, *target])
    return np.split(np.array(states), 3, axis=1)


def portrait(arm, positions):
    arm.state = [*positions, *0 * positions]
    arm.model.vis.headlight.ambient[:] = 0.35
    mujoco.mj_forward(arm.model, arm.data)
    camera = mujoco.MjvCamera()
    camera.lookat, camera.distance = arm.data.xpos.mean(axis=0), 1.2
    camera.azimuth, camera.elevation = np.degrees(positions[0]) + 70, -15
    with mujoco.Renderer(arm.model, 480, 480) as renderer:
        renderer.update_scene(arm.data, camera)
        image = renderer.render()
    return np.where(image.max(axis=2, keepdims=True) > 0, image, 255)


if __name__ == "__main__":
    setup, arm = Setup(SETTINGS), Arm(URDF, takes="position")
    positions, speeds, targets = tour(setup, arm)
    time = TIME_STEP * np.arange(len(positions))
    figure = canvas.new_figure(11, 4.4)
    panels = figure.subplot_mosaic([["arm", "q"], ["arm", "speed"]], width_ratios=[1, 2])
    panels["arm"].imshow(portrait(arm, positions[round(PORTRAIT_AT / TIME_STEP)]))
    panels["arm"].axis("off")
    for index, (name, colour) in enumerate(zip(arm.joints, canvas.COLOURS, strict=False)):
        panels["q"].plot(time, positions[:, index], color=colour, label=name)
        panels["q"].plot(time, targets[:, index], ":", color=colour, linewidth=1)
        limit = setup.plant.state_high[len(arm.joints) + index]
        panels["speed"].plot(time, speeds[:, index] / limit, color=colour)
    canvas.draw_limits(panels["speed"], -1, 1)
    canvas.legend(panels["q"], 6)
    for name, label in (("q", "angle and target (rad)"), ("speed", "speed / its limit")):
        canvas.tidy(panels[name])
        panels[name].set(ylabel=label, xlim=(0, SECONDS))
    panels["speed"].set(xlabel="time (s)")
    canvas.save_figure(figure, Path(__file__).with_suffix(".png"), 90)
