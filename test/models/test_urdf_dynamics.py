"""An arm's equations against MuJoCo's, on generated robots."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.symbolic.formula import Formula

DESK_ARM = Path(__file__).parents[2] / "examples/arm/desk_arm.urdf"
KINDS = ("revolute", "prismatic", "fixed", "continuous", "revolute", "fixed", "revolute")


def words(values):
    return " ".join(map(repr, np.asarray(values, dtype=float).tolist()))


def random_robot(seed, full_tensors=False):
    """A branching tree with its elements shuffled. Odd seeds have nearly square frames."""
    rng = np.random.default_rng(seed)

    def direction():
        return np.eye(3)[rng.integers(3)] * rng.choice([-1, 1]) if seed % 2 else rng.normal(size=3)

    def angles():
        quarter = rng.choice([np.pi / 2, 1.57079632679, 1.5708])
        return quarter * rng.integers(-2, 3, 3) if seed % 2 else rng.uniform(-3, 3, 3)

    elements = ['<link name="l0"/>']
    for index, kind in enumerate(rng.permutation(KINDS), 1):
        rpy, tensor = angles(), np.diag(rng.uniform(0.02, 0.039, 3))
        if full_tensors:
            turn = Rotation.from_euler("xyz", rpy).as_matrix()
            rpy, tensor = np.zeros(3), turn @ tensor @ turn.T
        entries = " ".join(
            f'i{"xyz"[i]}{"xyz"[j]}="{words([tensor[i, j]])}"'
            for i, j in zip(*np.triu_indices(3), strict=True)
        )
        elements += [
            f'<link name="l{index}"><inertial><mass value="{rng.uniform(0.5, 3)}"/>'
            f'<origin xyz="{words(0.1 * direction())}" rpy="{words(rpy)}"/><inertia {entries}/>'
            "</inertial></link>",
            f'<joint name="j{index}" type="{kind}"><child link="l{index}"/>'
            f'<parent link="l{max(index - rng.choice([1, 1, 1, 2]), 0)}"/>'
            f'<origin xyz="{words(0.2 * direction())}" rpy="{words(angles())}"/>'
            f'<axis xyz="{words(2 * direction())}"/><dynamics damping="{rng.uniform()}"/>'
            '<limit lower="-3" upper="3" velocity="2" effort="90"/></joint>',
        ]
    return f'<robot name="random">{"".join(rng.permutation(elements))}</robot>'


@pytest.mark.parametrize("seed", range(12))
def test_accelerations_and_positions_agree_with_mujoco(seed, tmp_path):
    mujoco = pytest.importorskip("mujoco")
    from examples.arm.physics import Arm

    # MuJoCo diagonalises a full tensor only roughly, so it gets the same robot in principal axes.
    ours, theirs = tmp_path / "ours.urdf", tmp_path / "theirs.urdf"
    ours.write_text(random_robot(seed, full_tensors=seed % 3 == 0))
    theirs.write_text(random_robot(seed))
    rng = np.random.default_rng(seed)
    joints = rng.permutation(Robot(ours).joints)[: 5 if seed < 8 else 3].tolist()
    robot, arm = Robot(ours, joints), Arm(theirs, joints)
    par, count = SimpleNamespace(**robot.parameters), len(joints)
    example = [np.zeros(2 * count), np.zeros(count)]
    traced = Formula("slope", lambda x, u: robot.derivative(x, u, par), example)
    assert traced.source is not None
    for _ in range(5):
        x, u = rng.uniform(-3, 3, 2 * count), rng.uniform(-20, 20, count)
        arm.state = x
        arm.drive(u)
        mujoco.mj_forward(arm.model, arm.data)
        expected = [*x[count:], *(arm.data.joint(name).qacc[0] for name in joints)]
        assert np.abs(np.array(robot.derivative(x, u, par)) - expected).max() < 1e-9
        assert np.abs(traced(x, u) - expected).max() < 1e-9
        assert np.abs(robot.position("l7", x) - arm.data.body("l7").xpos).max() < 1e-12


def test_the_payload_is_a_mass_at_the_tool():
    mujoco = pytest.importorskip("mujoco")
    from examples.arm.physics import Arm

    robot, arm = Robot(DESK_ARM), Arm(DESK_ARM, payload=("tool", 0.7))
    arm.state = x = np.linspace(-1, 1, 12)
    mujoco.mj_forward(arm.model, arm.data)
    par = SimpleNamespace(**robot.parameters | {"payload": 0.7})
    assert robot.derivative(x, np.zeros(6), par)[6:] == pytest.approx(arm.data.qacc, abs=1e-9)


@pytest.mark.parametrize("wrist_damping", [0.0, 0.05, 5.0])
def test_a_step_follows_the_derivative_however_stiff_the_wrist(wrist_damping):
    robot = Robot(DESK_ARM)
    par = SimpleNamespace(**robot.parameters | {"wrist_roll_damping": wrist_damping})
    x = np.array([0.3, 0.5, -0.4, 1.0, 0.7, 0.0, 1.5, -1.5, 2.0, -2.0, 2.0, 0.2])
    u = np.array(robot.posture(x[:6]).efforts(x[6:], -8 * x[6:], par.gravity))
    exact = solve_ivp(
        lambda _, at: robot.derivative(at, u, par), (0, 0.02), x, "LSODA", rtol=1e-8, atol=1e-9
    ).y[:, -1]

    def error(steps):
        state = x
        for _ in range(steps):
            state = robot.step(state, u, par, 0.02 / steps)
        return np.abs(state - exact)

    assert error(1)[:6].max() < 1e-3
    assert error(1)[6:].max() < 0.1
    assert error(8).max() < error(1).max() / 30  # second order


def test_six_joints_trace_into_a_short_formula():
    robot = Robot(DESK_ARM)
    par = SimpleNamespace(**robot.parameters)
    slope = Formula("slope", lambda x, u: robot.derivative(x, u, par), [np.ones(12), np.ones(6)])
    assert slope.operations < 1500 and "where" not in slope.source
