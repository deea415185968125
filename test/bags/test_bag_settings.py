"""Which loop a bag holds, with which settings, and that those never run code."""

import json

import pytest
from bag_forms import (
    Message,
    assert_same,
    changed,
    messages_of,
    read,
    simulated,
    without,
    write_bag,
)

from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError


@pytest.fixture
def messages():
    return list(messages_of(*simulated(), applied=False))


def described(messages, settings=None, **fields):
    def content(item):
        info = json.loads(item.content)
        return json.dumps(info | {"settings": info["settings"] | (settings or {})} | fields)

    return changed(messages, "loop_info", content=content)


def moved(messages, namespace):
    return changed(messages, "*", topic=lambda item: f"{namespace}/{item.topic}")


def test_given_settings_beat_the_bags(tmp_path, messages):
    stored = {"sim.k": "330", "horizon": "7", "cost": "steps", "from_the_future": "1"}
    bag = write_bag(tmp_path / "bag", described(messages, stored))
    settings = read_run(bag, Settings({"horizon": 9}))[0].settings
    found = [settings[name] for name in ("sim.k", "horizon", "algorithm", "cost")]
    assert found == [330, 9, "prev_opt", "steps"]


def test_a_bag_never_runs_code(tmp_path, messages):
    code = tmp_path / "evil.py"
    code.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    stored = dict.fromkeys(("algorithm", "safe_set", "governor", "model"), f"{code}:make")
    stored |= dict.fromkeys(("design", "cost", "record", "params_file"), str(code))
    bag = write_bag(tmp_path / "bag", described(messages, stored))
    with pytest.raises(InputError, match="never runs code.*model:="):
        read(bag)
    setup, trace = read_run(bag, Settings({"model": "cstr"}))
    assert_same(trace, simulated()[1])
    assert "evil" not in str(setup.settings.given) and "make" in setup.settings["algorithm"]
    for build in (setup.planner, setup.safe_set):
        with pytest.raises(InputError):
            build()
    assert not (tmp_path / "ran").exists()


def test_wrong_model_is_named(tmp_path, messages):
    with pytest.raises(InputError, match="states are .*concentration.*'arm'"):
        read(write_bag(tmp_path / "a", messages), model="arm")
    with pytest.raises(InputError, match="but never .* of the model 'arm'"):
        read(write_bag(tmp_path / "b", without(messages, "loop_info")), model="arm")


def test_newer_loop_info_is_refused(tmp_path, messages):
    with pytest.raises(InputError, match="version 4"):
        read(write_bag(tmp_path / "bag", described(messages, version=4)))


def test_namespaces(tmp_path, messages, ocorg):
    bag = write_bag(tmp_path / "bag", moved(messages, "/hall/a") + moved(messages[:52], ""))
    status, _, errors = ocorg("analyze", bag)
    assert status == 2 and "namespace:=/, namespace:=hall/a" in errors
    assert_same(read(bag, namespace="/hall/a"), simulated()[1])
    assert len(read(bag, namespace="/").step) == 10
    with pytest.raises(InputError, match="no loop in the namespace 'b'"):
        read(bag, namespace="b")
    assert_same(read(write_bag(tmp_path / "one", moved(messages, "/x"))), simulated()[1])


def test_remapped_topics(tmp_path, messages):
    messages = changed(messages, "state", topic=lambda item: "/joint_states")
    messages = changed(messages, "command", topic=lambda item: "valve/set")
    names = {"state": "/joint_states", "command": "/ocorg/valve/set"}
    trace = simulated()[1]
    assert_same(read(write_bag(tmp_path / "a", described(messages, topics=names))), trace)
    bag = write_bag(tmp_path / "b", without(messages, "loop_info"))
    assert_same(
        read(bag, **{"topics.state": "/joint_states", "topics.command": "valve/set"}), trace
    )
    with pytest.raises(InputError, match="no JointState on /ocorg/state, /ocorg/command"):
        read(bag)


def test_foreign_bag_lists_its_topics(tmp_path, ocorg):
    bag = write_bag(tmp_path / "bag", [Message("/robot/state", 0, 1, 1, {"elbow": 1.0})])
    status, _, errors = ocorg("analyze", bag)
    assert status == 2 and "/robot/state (sensor_msgs/msg/JointState): 1" in errors
