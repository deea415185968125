"""Robots' files as they are shipped: which limits they state, and that the loop keeps them."""

import csv
import json
import math
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from bag_forms import messages_of, write_bag
from scipy.spatial.transform import Rotation

from ocorg_ros import Robot, Setup, urdf_model
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.models.urdf.limits import UNLIMITED, arm_limits

DATA = Path(__file__).parents[1] / "data/urdf"
MOVEIT = DATA / "joint_limits.yaml"
LIMIT = '<limit lower="-1.5" upper="1.5" velocity="1" effort="20"/>'
PLAIN = re.sub("<limit .*?>", LIMIT, (DATA / "huge_limits.urdf").read_text())
AS_STATED = {"": (-1.5, 1.5), "_speed": (-1, 1), "_effort": (-20, 20), "_acceleration": UNLIMITED}
INF = math.inf


@pytest.fixture
def pendulum(tmp_path):
    def write(*changes, name="robot.urdf"):
        text = PLAIN
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def span(low, high):
    return 'lower="-1.5" upper="1.5"', f'lower="{low}" upper="{high}"'


def attributes(text):
    return "<limit ", f"<limit {text} "


def soft(text):
    return LIMIT, f"{LIMIT}<safety_controller {text}/>"


def interface(name, low=None, high=None, more=""):
    sides = (("min", low), ("max", high))
    params = "".join(
        f'<param name="{key}">{side}</param>' for key, side in sides if side is not None
    )
    return "</robot>", (
        f'<ros2_control><joint name="swing"><command_interface name="{name}">{params}{more}'
        "</command_interface></joint></ros2_control></robot>"
    )


def limits_in(path, tighter=None, joint_limits="", command="effort"):
    found = arm_limits(Robot(path).tree, tighter or {}, joint_limits, command)
    ranges = found.positions | found.speeds | found.efforts | found.accelerations
    return {name.removeprefix("swing"): pair for name, pair in ranges.items()}


def far_move(path, **settings):
    given = {"model": str(path), "cost": str(DATA / "far.csv"), "steps": 200, "compile": "never"}
    setup = Setup(given | {"grid": 5} | settings)
    return setup, setup.simulate()


CONTINUOUS = '"revolute"', '"continuous"'
#: The changes to the file, the limits that then differ, and what the warning must name.
STATED = {
    "plain": ([], {}, ""),
    "1e4": ([span(-1e4, 1e4)], {"": UNLIMITED}, "10000 by the <limit>, taken as no limit"),
    "999999": ([span(-999999, 999999)], {"": UNLIMITED}, "no limit"),
    "DBL_MAX": ([span(-sys.float_info.max, sys.float_info.max)], {"": UNLIMITED}, "no limit"),
    "inf": ([span("-inf", "inf")], {"": UNLIMITED}, ""),
    "one side": ([span(-0.5, 1e16), ('"revolute"', '"prismatic"')], {"": (-0.5, INF)}, "no limit"),
    "far along a rail": ([span(95, 105)], {"": (95, 105)}, ""),
    "huge but soft": (
        [soft('soft_lower_limit="-1" soft_upper_limit="2"'), span(-1e16, 1e16)], {"": (-1, 2)}, ""
    ),
    "one soft side": ([soft('soft_upper_limit="0" k_position="9"')], {"": (-1.5, 0)}, "k_position"),
    "loose soft": ([soft('soft_lower_limit="-2" soft_upper_limit="1"')], {"": (-1.5, 1)}, ""),
    "unset soft": ([soft('soft_lower_limit="0" soft_upper_limit="0"')], {}, "both 0"),
    "soft and continuous": (
        [soft('soft_lower_limit="0.15" soft_upper_limit="-0.15"'), CONTINUOUS],
        {"": UNLIMITED},
        "lower and upper of a continuous joint (swing); soft limits of a continuous",
    ),
    "1.2": ([attributes('acceleration="4" jerk="9"')], {"_acceleration": (-4, 4)}, "jerk"),
    "braking": ([attributes('acceleration="4" deceleration="3"')], {"_acceleration": (-3, 3)}, ""),
    "interface": ([interface("velocity", -0.3, " 0.5\n")], {"_speed": (-0.3, 0.5)}, ""),
    "only max": ([interface("effort", high=7)], {"_effort": (-7, 7)}, ""),
    "only min": ([interface("position", low=0)], {"": (0, 1.5)}, ""),
    "as attributes": ([interface('position" min="-1" max="9')], {"": (-1, 1.5)}, ""),
    "min brakes": ([interface("acceleration", -2, 5)], {"_acceleration": (-2, 2)}, ""),
    "switched off": ([interface("effort", -1, 1, '<limits enable="false"/>')], {}, "switched off"),
    "other interface": ([interface("current", -1, 1)], {}, "the current interface"),
    "fills a gap": ([interface("velocity", -2, 2), (' velocity="1"', "")], {"_speed": (-2, 2)}, ""),
}  # fmt: skip


@pytest.mark.parametrize("case", STATED)
def test_the_tightest_limit_wins_and_the_rest_is_named(case, pendulum, caplog):
    changes, expected, phrase = STATED[case]
    assert limits_in(pendulum(*changes)) == AS_STATED | expected
    assert len(caplog.messages) == bool(phrase) and phrase in caplog.text


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ([('velocity="1"', 'velocity="1000"')], "limits.swing_speed:="),
        ([interface("position", 2, 3)], "2 by the position interface.*1.5 by the <limit>"),
        ([interface("velocity", 0, 1)], "velocity interface in <ros2_control>.*rest"),
        ([interface("position", "-pi", 1)], "min of the position interface.*swing.*not a number"),
        ([soft('soft_upper_limit="nan"')], 'soft_upper_limit="nan"'),
        ([('xyz="0 0 1"', 'rpy="0 0 0" quat_xyzw="0 0 0 1"')], "both rpy and quat_xyzw"),
        ([('xyz="0 0 1"', 'quat_xyzw="0 0 0 0"')], "length 0"),
    ],
)
def test_a_wrong_number_is_refused_with_its_source(changes, phrase, pendulum):
    with pytest.raises(InputError, match=phrase):
        limits_in(pendulum(*changes))


@pytest.mark.parametrize("command", ["position", "velocity"])
@pytest.mark.parametrize("effort", ["", 'effort="0"', 'effort="-1"', 'effort="1e16"'])
def test_only_an_effort_command_needs_an_effort_limit(command, effort, pendulum):
    assert limits_in(pendulum(('effort="20"', effort)), command=command)["_effort"] == UNLIMITED


def test_settings_tighten_any_limit_and_widen_none(caplog):
    given = {"limits.swing": "[-1,1.4]", "limits.swing_acceleration": "[-2,3]"}
    setup = Setup({"model": str(DATA / "soft_limits.urdf")} | given)
    assert setup.plant.model.states["swing"] == (-1, 1.2)
    assert setup.model.limits.accelerations == {"swing_acceleration": (-2, 3)}
    assert "limits.swing where the soft limit in <safety_controller> is tighter" in caplog.text


@pytest.mark.parametrize("size", [1e16, 99, 12])
def test_a_wide_range_does_not_hold_the_joint_back(size, pendulum):
    path = DATA / "huge_limits.urdf" if size == 1e16 else pendulum(span(-size, size))
    q, speed = far_move(path, grid=0)[1].x.T[:2]
    assert q[-1] == pytest.approx(1.45, abs=1e-3) and q.min() > -1e-6 and speed.max() <= 1


def test_an_endless_speed_asks_for_a_limit():
    with pytest.raises(InputError, match=r"1.79769e\+308.*limits.swing_speed:="):
        far_move(DATA / "endless_speed.urdf")
    trace = far_move(DATA / "endless_speed.urdf", **{"limits.swing_speed": "[-1,1]"})[1]
    assert trace.x[-1, 0] == pytest.approx(1.45, abs=1e-3) and trace.x[:, 1].max() <= 1


def test_an_endless_effort_can_be_commanded(pendulum):
    trace = far_move(pendulum(('effort="20"', 'effort="1.79769e+308"')))[1]
    assert trace.x[-1, 0] == pytest.approx(1.45, abs=1e-3) and trace.x[:, 1].max() <= 1


def test_a_soft_limit_stops_the_joint_and_the_summary_says_why(ocorg, tmp_path):
    words = (f"model:={DATA / 'soft_limits.urdf'}", f"cost:={DATA / 'far.csv'}", "steps:=200")
    words += ("grid:=5", "compile:=never")
    status, out, err = ocorg("simulate", *words, "--json", "--csv", tmp_path / "run.csv")
    summary = json.loads(out)
    assert (status, summary["violations"], err.count("not enforced")) == (0, 0, 1)
    assert "target 1.45 of swing is beyond the soft limit" in " ".join(summary["notes"])
    with (tmp_path / "run.csv").open() as file:
        assert 1.18 < max(float(row["x.swing"]) for row in csv.DictReader(file)) < 1.2


def test_the_limits_of_ros2_control_hold():
    setup, trace = far_move(DATA / "control_limits.urdf")
    assert 1.08 < trace.x[:, 0].max() < 1.1 and abs(trace.u).max() <= 6
    assert setup.plant.model.inputs == {"swing_effort": (-6, 6)}


def test_a_quaternion_stands_the_rod_up():
    robot = Robot(DATA / "quaternion.urdf")
    holding = robot.holding_efforts([1.45], SimpleNamespace(**robot.parameters))
    assert holding == pytest.approx([-2 * 9.81 * 0.25 * math.sin(1.45)])


def test_a_quaternion_turns_as_in_scipy(pendulum):
    robot = Robot(pendulum(('xyz="0 0 1"', 'quat_xyzw="1 -2 3 4"')))
    expected = Rotation.from_quat([1, -2, 3, 4]).as_matrix()
    np.testing.assert_allclose(robot.tree.poses["rod"][:3, :3], expected, atol=1e-14)


FROM_MOVEIT = {"": (-math.pi / 4, 1), "_speed": (-0.5, 0.5), "_acceleration": (-3, 3)}


@pytest.mark.parametrize("above", [[], ["/**:", "ros__parameters:", "robot_description_planning:"]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_moveits_file_is_read(above, encoding, pendulum, tmp_path, caplog):
    lines = [" " * depth + name for depth, name in enumerate(above)]
    lines += [" " * len(above) + line for line in f"{MOVEIT.read_text()}  thumb:".splitlines()]
    (path := tmp_path / "limits.yaml").write_text("\r\n".join(lines), encoding)
    assert limits_in(pendulum(), joint_limits=path) == AS_STATED | FROM_MOVEIT
    (warning,) = caplog.messages
    for phrase in ("max_jerk", "max_effort in limits.yaml, switched off", "velocity_scal", "thumb"):
        assert phrase in warning
    assert "acceleration" not in warning


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("has_velocity_limits: true, max_velocity: 5, has_position_limits: false", {}),
        ("has_acceleration_limits: false, max_acceleration: 0", {}),
        ("max_effort: 1e1, max_position: .inf", {"_effort": (-10, 10)}),
        ("<<: {max_acceleration: 9}, max_deceleration: -4", {"_acceleration": (-4, 4)}),
        ("has_soft_limits: True, soft_lower_limit: -1", {"": (-1, 1.5)}),
        ("max_velocty: 0.5", "line 1: 'max_velocty' is unknown.*'max_velocity'"),
        ("has_acceleration_limits: true", "max_acceleration is missing"),
        ("has_velocity_limits: maybe", "true or false"),
        ("max_velocity: '0,5'", "line 1: max_velocity is not a number"),
        ("max_velocity: !!python/name:math.pi ''", "not a number"),
        ("max_velocity: !rpm 5", "!rpm is unknown"),
        ("max_velocity: 1, max_velocity: 2", "twice"),
        ("<<: &a {<<: *a}", "too large"),
        ("min_position: 2", "at least 2 by the limit in limits.yaml"),
        ("{", "line 1.*Correct the YAML"),
    ],
)
def test_moveits_entries(entries, expected, pendulum, tmp_path):
    (path := tmp_path / "limits.yaml").write_text(f"joint_limits: {{swing: {{{entries}}}}}")
    if isinstance(expected, dict):
        assert limits_in(pendulum(), joint_limits=path) == AS_STATED | expected
    else:
        with pytest.raises(InputError, match=expected):
            limits_in(pendulum(), joint_limits=path)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [("", "no 'joint_limits'"), ("joint_limits: {left_swing: }", "none of.*Did you mean 'swing'")],
)
def test_the_wrong_file_of_limits_is_refused(text, phrase, pendulum, tmp_path):
    (path := tmp_path / "limits.yaml").write_text(text)
    with pytest.raises(InputError, match=phrase):
        urdf_model(pendulum(), joint_limits=path)


def test_moveits_limits_reach_the_design_and_the_bag(pendulum, tmp_path, caplog):
    (path := tmp_path / "limits.yaml").write_text(MOVEIT.read_text())
    urdf = pendulum(span(-1e16, 1e16))
    far_move(urdf, steps=1)  # leaves a design in the cache
    path.write_text(MOVEIT.read_text().replace("min_position: !degrees -45.0", ""))
    setup, trace = far_move(urdf, joint_limits=str(path))
    assert 0.9 < trace.x[:, 0].max() < 1 and trace.x[:, 1].max() <= 0.5
    bag = write_bag(tmp_path / "bag", messages_of(setup, trace))
    path.unlink()
    caplog.clear()
    recorded = read_run(bag, Settings({"model": str(urdf)}))[0]
    assert recorded.plant.model.states == {"swing": (-INF, 1), "swing_speed": (-0.5, 0.5)}
    assert recorded.design.hash == setup.design.hash and "not enforced" not in caplog.text


def xacro(text):
    return '"pendulum">', f'"pendulum" xmlns:xacro="http://www.ros.org/wiki/xacro">{text}'


def test_xacro_is_expanded_with_its_includes_and_defaults(pendulum, tmp_path):
    (tmp_path / "more.xacro").write_text(
        '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">'
        '<xacro:arg name="top" default="0.7"/></robot>'
    )
    changes = span("${-pi/4}", "$(arg top)"), xacro('<xacro:include filename="more.xacro"/>')
    assert limits_in(pendulum(*changes, name="robot.urdf.xacro"))[""] == (-math.pi / 4, 0.7)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ('<xacro:include filename="$(find absent_arm)/a"/>', r"\$\(find .*[Ss]ource the workspace"),
        ('<link name="$(arg kind)"/>', "argument 'kind' has no value.*kind:=VALUE"),
        ('<xacro:include filename="absent.xacro"/>', "No such file.*absent.xacro"),
        ('<link name="${1/0}"/>', "division by zero"),
        ("<link>", "mismatched tag"),
    ],
)
def test_a_failure_of_xacro_is_explained(text, phrase, pendulum):
    with pytest.raises(InputError, match=phrase):
        Robot(pendulum(xacro(text), name="robot.xacro"))


def test_without_xacro_the_message_has_the_command(pendulum, monkeypatch):
    monkeypatch.setitem(sys.modules, "xacro", None)
    with pytest.raises(InputError, match="pip install xacro"):
        Robot(pendulum(name="robot.xacro"))


def test_a_bag_never_expands_xacro(pendulum, tmp_path):
    path = pendulum(name="robot.xacro")
    bag = write_bag(tmp_path / "bag", messages_of(*far_move(path, steps=5)))
    assert len(read_run(bag, Settings({"model": str(path)}))[1].step) == 5
    with pytest.raises(InputError, match="a bag never runs code"):
        read_run(bag, Settings())


def hung(name, parent, mimic=""):
    rod = re.search('<link name="rod">.*?</link>', PLAIN, re.DOTALL)[0]
    return "</robot>", (
        f'<joint name="{name}" type="revolute"><parent link="{parent}"/><child link="{name}_link"/>'
        + f'<mimic joint="{mimic}"/>' * bool(mimic)
        + f"{LIMIT}</joint>{rod.replace('rod', f'{name}_link')}</robot>"
    )


def test_a_gripper_is_held_and_its_weight_counts(pendulum, caplog):
    path = pendulum(hung("left", "rod"), hung("right", "rod", mimic="left"))
    robot = Robot(path)
    assert (robot.joints, robot.moving_mass, robot.inertia_flaw) == (["swing"], 6, "")
    assert "gripper, and held at zero: left" in caplog.text
    assert Robot(path, ["swing", "left"]).joints == ["swing", "left"]
    with pytest.raises(InputError, match="no command of its own"):
        Robot(path, ["right"])


def test_a_linkage_keeps_its_driven_joint_but_has_no_dynamics(pendulum, caplog):
    robot = Robot(pendulum(hung("elbow", "rod"), hung("piston", "base", mimic="swing")))
    assert robot.joints == ["swing", "elbow"] and "<mimic>" in robot.inertia_flaw
    arm_limits(robot.tree, {}, "", "position")
    assert "limits of piston" in caplog.text and "the effort limits" in caplog.text
    assert robot.position("elbow_link", [0, 0]).tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="<mimic>"):
        robot.position("piston_link", [0, 0])
