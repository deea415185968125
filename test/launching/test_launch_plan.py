"""From settings to processes."""

import pytest

from ocorg_ros import InputError, Setup, topics
from ocorg_ros.launching import plan
from ocorg_ros.launching.discovery import node_environment, open_discovery_notice


def planned(folder, **settings):
    return {item.role: item.command for item in plan.plan_processes(Setup(settings), folder)}


@pytest.mark.parametrize(
    "settings, roles",
    [
        ({}, "planner governor feedback plant cost_source"),
        ({"plant": "external", "cost": "external"}, "planner governor feedback"),
        ({"nodes": "feedback,governor"}, "governor feedback"),
        ({"composed": True}, "composed plant"),
        ({"composed": True, "nodes": "plant,cost_source"}, "plant cost_source"),
    ],
)
def test_which_nodes_start(tmp_path, settings, roles):
    assert list(planned(tmp_path, **settings)) == roles.split()


def test_composed_blocks_cannot_be_split(tmp_path):
    with pytest.raises(InputError, match="nodes lacks governor and planner"):
        planned(tmp_path, composed=True, nodes="feedback")


def test_without_rosbags_ros2_bag_records(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "has_own_recorder", lambda: False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("ROS_DISTRO", "jazzy")
    settings = {"record": f"{tmp_path}/bag", "namespace": "cell", "topics.state": "/joints"}
    with pytest.raises(InputError, match="pip install .rosbags"):
        planned(tmp_path, **settings)
    (tmp_path / "ros2").touch(0o755)
    command = planned(tmp_path, **settings)["recorder"]
    assert command[:5] == ["ros2", "bag", "record", "--output", f"{tmp_path}/bag"]
    assert command[5] == "--topics" and len(command[6:]) == len(topics.RECORDED)
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert planned(tmp_path, **settings)["recorder"][5:] == command[6:]
    assert {"/joints", "/cell/applied", "/diagnostics"} <= set(command[5:])


def test_discovery_stays_on_this_machine_unless_the_user_says_otherwise():
    name = "ROS_AUTOMATIC_DISCOVERY_RANGE"
    assert node_environment({})[name] == "LOCALHOST"
    assert node_environment({"ROS_DISTRO": "humble"})["ROS_LOCALHOST_ONLY"] == "1"
    assert node_environment({name: "SUBNET"}) == {name: "SUBNET"}


def test_open_discovery_is_pointed_out():
    name, humble = "ROS_AUTOMATIC_DISCOVERY_RANGE", {"ROS_DISTRO": "humble"}
    for closed in ({}, humble, {name: "LOCALHOST"}, {name: "SUBNET", "ROS_LOCALHOST_ONLY": "1"}):
        assert open_discovery_notice(closed) is None
    assert f"{name}=LOCALHOST" in open_discovery_notice({name: "SUBNET"})
    for words in ({"ROS_LOCALHOST_ONLY": "0"}, {name: "LOCALHOST"}):
        assert "ROS_LOCALHOST_ONLY=1" in open_discovery_notice(humble | words)
