"""ROS 2 parameter files."""

import pytest

from ocorg_ros.config.params_file import read_params_file
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError


def section(node, *lines):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


@pytest.fixture
def load(tmp_path):
    def write_and_read(text, namespace=None, encoding="utf-8"):
        (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
        return read_params_file(str(tmp_path / "p.yaml"), namespace)

    return write_and_read


@pytest.mark.parametrize(
    "node", ["/**", "/ocorg/*", "/ocorg/**", "/ocorg/planner", "planner", "/**/plant", "/*/plant"]
)
def test_node_names(load, node):
    assert load(section(node, "steps: 5")) == {"steps": 5}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(load, encoding):
    text = "# réglages\r\n" + section("/**", "steps:\u00a05")
    assert load(text, encoding=encoding) == {"steps": 5}


@pytest.mark.parametrize("spelling", ["1e-3", "1E-3", "1.0e-3", "'0.001'", ".001"])
def test_numbers(load, spelling):
    assert load(section("/**", f"step_size: {spelling}")) == {"step_size": 0.001}


def test_nesting_aliases_and_ros_keys(load):
    text = """
    other: {ros__parameters: &base {model: cstr, speed: 1, reach: 2}}
    a:
      b:
        planner:
          ros__parameters:
            <<: {steps: 1, horizon: 010}
            steps: 2
            sim: {noise: [1e-3, 0], k: 330}
            limits.temperature: [0, .inf]
            robust:
            start_type_description_service: false
            qos_overrides: {/clock: {subscription: {depth: 1}}}
    another: {ros__parameters: *base}
    """
    assert load(text, "/a/b") == {
        "steps": 2,
        "horizon": 10,
        "sim.noise": (0.001, 0),
        "sim.k": 330,
        "limits.temperature": (0, float("inf")),
    }


@pytest.mark.parametrize(
    "first, second",
    [("/ocorg/planner", "/**"), ("/**", "/ocorg/planner"), ("/**/planner", "/ocorg/planner")],
)
def test_the_later_section_wins_as_in_rclpy(load, tmp_path, warnings, first, second):
    text = section(first, "steps: 1", "horizon: 3") + section(second, "steps: 2")
    assert load(text) == {"steps": 2, "horizon": 3}
    assert len(warnings) == 1 and "2, from line 7" in warnings[0] and "1 on line 3" in warnings[0]
    assert Settings({"params_file": tmp_path / "p.yaml", "steps": 9})["steps"] == 9


def test_a_looser_limit_in_a_later_section_does_not_win_silently(load, warnings):
    own = section("/ocorg/feedback", "limits.temperature: [0, 0.66]", "steps: 2")
    found = load(own + section("/**", "limits.temperature: [0, 1]", "steps: 2.0"))
    assert found == {"limits.temperature": (0, 1), "steps": 2}
    assert len(warnings) == 1
    assert "line 7 (/**)" in warnings[0] and "line 3 (/ocorg/feedback)" in warnings[0]


@pytest.mark.parametrize(
    "other",
    [
        section("camera", "model: d435"),
        section("/robot2/planner", "steps: 9"),
        section("/robot2/**", "steps: 9", "limits.x: [0, 1]"),
        section("planner_server", "use_sim_time: true", "margin: 3", "plugins: [a]"),
    ],
)
def test_other_nodes_and_loops_are_left_alone(load, warnings, other):
    assert load(other + section("/ocorg/planner", "steps: 2")) == {"steps": 2}
    assert not warnings


@pytest.mark.parametrize("name", ["robot_name", "update_rate", "model_name", "robot.base"])
def test_a_wildcard_may_hold_other_nodes_parameters(load, warnings, name):
    assert load(section("/**", f"{name}: 1", "steps: 2")) == {"steps": 2}
    assert len(warnings) == 1 and f"line 3: '{name}'" in warnings[0]


@pytest.mark.parametrize("name", ["limit.x", "Limits.x", "limits_x", "limtis.x", "limits"])
def test_a_misspelt_limit_is_never_dropped(load, name):
    with pytest.raises(InputError, match=r"Did you mean 'limits\."):
        load(section("/**", f"{name}: [0, 1]"))


def test_namespace_from_the_file(load, warnings):
    text = section("/**", "namespace: left") + section("/left/plant", "steps: 2")
    assert load(text) == {"namespace": "left", "steps": 2}
    assert "steps" not in load(text, "right")
    assert "'/left/plant' has settings of ocorg" in warnings[0]


def test_paths_fall_back_to_the_files_folder(load, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for name in ("m.py", "c.csv", "work/c.csv"):
        (tmp_path / name).touch()
    found = load(section("/**", "model: m.py:make", "cost: c.csv", "design: none.json"))
    assert found == {"model": f"{tmp_path}/m.py:make", "cost": "c.csv", "design": "none.json"}


BOMB = ["a0: &a0 [x, x]", *(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]" for i in range(25))]
REFUSED = {
    "misspelt key": (section("/**", "algoritm: ogd"), "p.yaml, line 3: .*mean 'algorithm'"),
    "bad value": (section("/**", "steps: many"), "line 3: steps cannot be"),
    "no value": (section("/**", "steps:"), "line 3: steps has no value"),
    "twice": (section("/**", "sim.k: 1", "sim: {k: 2}"), "line 4: sim.k is already set on line 3"),
    "disagree": (section("plant", "steps: 1") + section("planner", "steps: 2"), "whole loop"),
    "misspelt node": (section("/**", "steps: 1") + section("planer", "steps: 2"), "'planer' has"),
    "the namespace": (section("/**", "steps: 1") + section("ocorg", "steps: 2"), "'ocorg' has"),
    "only another loop": (section("/robot2/planner", "steps: 2"), "or set the namespace"),
    "unknown in our own": (section("/ocorg/planner", "robot_name: a"), "no setting 'robot_name'"),
    "foreign": (section("/camera", "rate: 1"), "matches no node. Its sections: /camera"),
    "empty": ("", "matches no node"),
    "flat": ("steps: 1", "line 1: 'steps' is not inside 'ros__parameters'"),
    "one underscore": ("/**:\n  ros_parameters:\n    steps: 1", "two underscores"),
    "tab": ("/**:\n\tros__parameters:", "line 2: .*spaces, not tabs"),
    "recursive": (section("/**", "params_file: p.yaml"), "cannot load another"),
    "code": (section("/**", "cost: !!python/object/apply:os.getcwd []"), "no YAML tag"),
    "alias bomb": (section("/**", *BOMB), "aliases"),
    "cycle": ("a: &a {b: *a}", "aliases"),
    "deep": ("a: " + "[" * 600, "levels"),
    "large": ("#" * 2**19, "larger than 0.25 MiB"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusal_names_the_cause(load, case):
    with pytest.raises(InputError, match=REFUSED[case][1]):
        load(REFUSED[case][0])
