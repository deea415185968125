"""Each flaw of a URDF gets a message that names the element."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ocorg_ros.errors import InputError
from ocorg_ros.models.urdf.model import urdf_model
from ocorg_ros.models.urdf.robot import Robot
from ocorg_ros.models.urdf.xml_file import LARGEST_FILE

DESK_ARM = (Path(__file__).parents[2] / "examples/arm/desk_arm.urdf").read_text()
ELBOW_LIMIT = '<limit lower="-2.4" upper="1.0" velocity="2.5" effort="20"/>'
ELBOW, FOREARM = '<joint name="elbow">', '<link name="forearm">'
FOREARM_INERTIAL = re.search(f"{FOREARM}.*?</inertial>", DESK_ARM, re.DOTALL)[0]
FOREARM_INERTIA = re.search("<inertia .*?>", FOREARM_INERTIAL)[0]


def joint(name, kind, parent, child):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        "</joint>"
    )


def added(text):
    return "</robot>", text + "</robot>"


@pytest.fixture
def edited(tmp_path):
    def write(old, new, encoding="utf-8"):
        assert old in DESK_ARM
        path = tmp_path / "robot.urdf"
        path.write_text(DESK_ARM.replace(old, new), encoding)
        return path

    return write


FLAWS = {
    "macro": (*added('<xacro:include filename="a"/>'), "<xacro:include> in line", "xacro robot"),
    "expression": ('velocity="2.5"', 'velocity="${fast}"', ELBOW, "xacro robot"),
    "argument": ('name="elbow"', 'name="$(arg prefix)elbow"', "$(arg prefix)", "xacro robot"),
    "no inertial": (FOREARM_INERTIAL, FOREARM, FOREARM, "no inertia"),
    "no mass": ('<mass value="1.0"/>', '<mass value="0"/>', FOREARM, "no inertia"),
    "no tensor": (FOREARM_INERTIA, "", FOREARM, "no <inertia>"),
    "negative mass": ('<mass value="1.0"/>', '<mass value="-1"/>', FOREARM, "negative"),
    "negative tensor": (FOREARM_INERTIA, '<inertia ixx="1" iyy="1" ixy="2"/>', FOREARM, "negative"),
    "point on the axis": ("<inertia ", '<inertia ixx="0"/><ignored ', "flange", "about the axis"),
    "no limit": (ELBOW_LIMIT, "", ELBOW, "limits.elbow:="),
    "no speed": (' velocity="2.5"', "", ELBOW, "limits.elbow_speed:="),
    "zero effort": ('effort="20"', 'effort="0"', ELBOW, "limits.elbow_effort:="),
    "crossed limits": ('lower="-2.4"', 'lower="2.4"', ELBOW, "lower and upper"),
    "decimal comma": ('velocity="2.5"', 'velocity="2,5"', ELBOW, 'velocity="2,5"'),
    "not a number": ('xyz="0 0 0.35"', 'xyz="0 0 nan"', ELBOW, "3 finite"),
    "no axis": ('xyz="0 1 0"', 'xyz="0 0 0"', '"shoulder"', "<axis>"),
    "negative damping": ('damping="0.3"', 'damping="-0.3"', ELBOW, "damping"),
    "unknown type": ('"elbow" type="revolute"', '"elbow" type="revolut"', ELBOW, "'revolute'"),
    "floating": (
        *added('<link name="w"/>' + joint("free", "floating", "w", "base")),
        '<joint name="free">',
        "floating",
    ),
    "planar": ('"elbow" type="revolute"', '"elbow" type="planar"', ELBOW, "planar"),
    "two parents": (*added(joint("rod", "fixed", "turret", "hand")), '"rod"', "closed chain"),
    "ring": (*added(joint("rod", "fixed", "tool", "base")), '"rod"', "closed chain"),
    "loop for Gazebo": (
        *added(
            '<gazebo><joint name="rod"><parent>turret</parent><child>hand</child></joint></gazebo>'
        ),
        '"rod"',
        "closed chain",
    ),
    "mimic": (ELBOW_LIMIT, ELBOW_LIMIT + '<mimic joint="shoulder"/>', ELBOW, "=waist,forearm_roll"),
    "loose link": (*added('<link name="table"/>'), '"table"', "No joint connects"),
    "unknown link": ('<child link="forearm"/>', '<child link="forarm"/>', ELBOW, "'forearm'?"),
    "twin": (*added('<link name="hand"/>'), '<link name="hand">', "twice"),
    "name clash": ('name="wrist_roll"', 'name="elbow_speed"', "elbow_speed", "Rename"),
    "nothing moves": ('"revolute"', '"fixed"', "<joint>", "moves"),
    "cut short": ("</robot>", "", "not valid XML", "line"),
    "other format": ("robot", "sdf", "<sdf>", "<robot>"),
    "entity": ("<robot ", '<!DOCTYPE robot [<!ENTITY a "b">]><robot ', "DOCTYPE", "entities"),
    "other file": ("<robot ", '<!DOCTYPE robot SYSTEM "more.dtd"><robot ', "DOCTYPE", "file"),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_named(flaw, edited):
    old, new, *phrases = FLAWS[flaw]
    with pytest.raises(InputError) as refusal:
        urdf_model(edited(old, new))
    for phrase in ("robot.urdf: ", *phrases):
        assert phrase in str(refusal.value)


def test_a_huge_or_absent_file_is_refused(edited, tmp_path):
    with pytest.raises(InputError, match="larger than 8 MiB"):
        Robot(edited(*added(" " * LARGEST_FILE)))
    with pytest.raises(InputError, match="No such file"):
        Robot(tmp_path / "absent.urdf")


@pytest.mark.parametrize(
    ("joints", "phrase"),
    [(["elbw"], "Did you mean 'elbow'"), (["tool_mount"], "a fixed"), (["elbow"] * 2, "twice")],
)
def test_a_wrong_choice_of_joints_is_named(joints, phrase, edited):
    with pytest.raises(InputError, match=phrase):
        Robot(edited("", ""), joints)


@pytest.mark.parametrize(
    "change",
    [
        ("<cylinder ", '<mesh filename="package://absent/arm.stl"/><cylinder '),
        ("<robot ", '<!-- ${x} --><!DOCTYPE robot><robot xmlns:xacro="http://ros.org/wiki/xacro" '),
        added('<gazebo><sensor:camera name="${unused}"/></gazebo>'),
        added('<transmission><joint name="elbow"/></transmission>'),
        ("<?xml", "\n  <?xml"),
        ("desk_arm", "Gelenkarm ä", "utf-16"),
        ("desk_arm", "Gelenkarm ä", "utf-8-sig"),
        ("<robot ", "<!-- ±90° --><robot ", "cp1252"),
        ('version="1.0"', 'version="1.0" encoding="GB2312"'),
    ],
)
def test_what_plays_no_part_is_ignored(change, edited):
    def facts(path):
        model = urdf_model(path, command_interface="position")
        x, par = np.linspace(-1, 1, 12), SimpleNamespace(**model.parameters)
        return model.limits, model.robot.derivative(x, np.zeros(6), par)

    assert facts(edited(*change)) == facts(edited("", ""))


def test_a_joint_that_is_held_needs_no_limit_and_may_mimic(edited):
    path = edited(ELBOW_LIMIT, '<mimic joint="shoulder"/>')
    model = urdf_model(Robot(path, ["wrist_roll", "waist"]))
    assert list(model.states) == ["wrist_roll", "waist", "wrist_roll_speed", "waist_speed"]


def test_limits_fill_a_gap_or_tighten_but_never_widen(edited):
    path = edited(' velocity="2.5"', "")
    limits = {"elbow_speed": (-1, 1), "shoulder": (0.5, 1.5)}
    model = urdf_model(path, limits=limits)
    assert (model.states["elbow_speed"], model.references["shoulder"]) == ((-1, 1), (0.5, 1.5))
    assert model.initial_state[1] == 1.0
    with pytest.raises(InputError, match=r"can only tighten.*\[-30.0,30.0\]"):
        urdf_model(path, limits=limits | {"waist_effort": (-31, 30)})
