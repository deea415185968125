"""How nodes start and end. `ros2 launch` is on no package index, so its tests need ROS."""

import importlib.util
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
import yaml
from harness import ROOT, await_more, is_governed, tag, wait_for
from manual import blocks
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from ocorg_ros import Setup
from ocorg_ros.config.settings_table import SETTINGS

needs_launch = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="ros2 launch needs a ROS install",
)
FORMATS = {"py": "python", "xml": "xml", "yaml": "yaml"}
QUICK = {"compile": "never", "grid": "41"}


def launch(ros, name, *words):
    return ros.start("ros2", "launch", f"launch/{name}.launch.py", *words)


def launch_parent(ros, suffix, text, *words):
    """Launches a user's file, with this checkout as the installed package."""
    share = ros.folder / "share"
    (index := share / "ament_index/resource_index/packages").mkdir(parents=True, exist_ok=True)
    (index / "ocorg").touch()
    (share / "ocorg").symlink_to(ROOT)
    ros.environment["AMENT_PREFIX_PATH"] = f"{ros.folder}:{os.environ['AMENT_PREFIX_PATH']}"
    (path := ros.folder / f"parent.launch.{suffix}").write_text(text)
    return ros.start("ros2", "launch", path, *words, cwd=ros.folder)


def bring_up(suffix, declared, *includes):
    """A launch file with arguments of its own, a process of its own, and includes of cstr."""
    file = str(ROOT / "launch/cstr.launch.py")
    if suffix == "py":
        return f"""
from launch import LaunchDescription, actions as a
def generate_launch_description():
    return LaunchDescription(
        [a.DeclareLaunchArgument(k, default_value=v) for k, v in {declared}.items()]
        + [a.IncludeLaunchDescription({file!r}, launch_arguments=i.items()) for i in {includes}]
        + [a.ExecuteProcess(cmd=["sleep", "600"])]
    )"""
    if suffix == "yaml":
        items = [{"arg": {"name": name, "default": value}} for name, value in declared.items()]
        for passed in includes:
            arguments = [{"name": name, "value": value} for name, value in passed.items()]
            items.append({"include": {"file": file, "arg": arguments}})
        return yaml.dump({"launch": [*items, {"executable": {"cmd": "sleep 600"}}]})
    lines = [f'<arg name="{name}" default="{value}"/>' for name, value in declared.items()]
    for passed in includes:
        arguments = [f'<arg name="{name}" value="{value}"/>' for name, value in passed.items()]
        lines += [f'<include file="{file}">', *arguments, "</include>"]
    return "\n".join(["<launch>", *lines, '<executable cmd="sleep 600"/>', "</launch>"])


def parameters(ros, node):
    names = ros.call(ListParameters, f"{node}/list_parameters").result.names
    found = ros.call(GetParameters, f"{node}/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, found), strict=True))


def loop_nodes(run):
    return [child for child in run.children() if "ocorg_ros.nodes.main" in child.cmdline()]


@needs_launch
def test_every_setting_is_a_described_argument(ros):
    shown = launch(ros, "loop", "--show-args")
    assert shown.wait() == 0
    for name, setting in SETTINGS.items():
        assert f"'{name}':\n        {setting.description}" in shown.output


@needs_launch
def test_an_argument_beats_the_params_file_and_the_run_ends_by_itself(ros):
    path = ros.folder / "params.yaml"
    path.write_text("/**:\n  ros__parameters:\n    algorithm: ogd\n    safe_set: fixed\n")
    run = launch(
        ros, "cstr", f"params_file:={path}", "algorithm:=trend", "steps:=20", "verbose:=true"
    )
    assert run.wait() == 0
    assert "algorithm:=trend safe_set:=fixed" in run.output
    assert run.output.count("finished cleanly") == 5 and not run.children()
    assert "Traceback" not in run.output + run.log and "ERROR" not in run.output


@pytest.mark.parametrize(
    "word, advice",
    [("algoritm:=ogd", "algorithm"), ("pace:=x", "lockstep"), ("model:=arm", "loop.launch.py")],
)
@needs_launch
def test_a_wrong_setting_starts_no_node(ros, word, advice):
    run = launch(ros, "cstr", word)
    assert run.wait() == 2
    assert advice in run.log and "process started" not in run.output


@needs_launch
def test_own_model_respawn_and_ctrl_c(ros):
    applied = ros.listen("applied")
    run = launch(ros, "loop", "model:=examples/tanks.py:model", "grid:=41", "compile:=never")
    await_more(applied, 5, is_governed)
    governor = run.node("governor")
    governor.kill()
    wait_for(lambda: run.node("governor") not in (None, governor), "its respawn")
    await_more(applied, 5, is_governed)
    run.interrupt()
    assert not run.children() and "Traceback" not in run.output + run.log


@needs_launch
def test_composed_nodes_keep_their_names_and_respawn(ros):
    applied = ros.listen("applied")
    run = launch(ros, "loop", "composed:=true", "compile:=never", "grid:=41")
    await_more(applied, 3, is_governed)
    assert len(loop_nodes(run)) == 2
    for role in ("planner", "governor", "feedback", "cost_source"):
        assert parameters(ros, f"/ocorg/{role}")["grid"] == 41
    (old := run.node("composed")).kill()
    wait_for(lambda: run.node("composed") not in (None, old), "its respawn")
    assert tag(await_more(applied, 3, is_governed)[0]).step > 3
    run.interrupt()
    assert not run.children() and "Traceback" not in run.output + run.log


@needs_launch
@pytest.mark.skipif(not importlib.util.find_spec("ros2topic"), reason="needs ros2topic")
def test_one_topic_pub_changes_the_cost(ros):
    desired = ros.listen("desired_reference")
    launch(ros, "cstr", "cost:=external", "compile:=never")
    await_more(desired, 3)
    message = ("sensor_msgs/msg/JointState", "{name: [c_target], position: [0.5]}")
    assert (
        ros.start("ros2", "topic", "pub", "--once", "/ocorg/cost_parameters", *message).wait() == 0
    )
    await_more(desired, 20, lambda message: 0.57 < sum(message.position[:1]) < 0.6)


@needs_launch
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_parents_own_arguments_stay_its_own(ros, suffix):
    own = {"model": "burger", "params_file": "nav2.yaml", "record": "false", "algorithm": "astar"}
    del ros.environment["OMP_NUM_THREADS"]
    parent = bring_up(suffix, own | {"namespace": "base"}, QUICK)
    run = launch_parent(ros, suffix, parent, "model:=waffle", "algorithm:=rrt", "margin:=0.01")
    await_more(ros.listen("applied"), 3)
    found = parameters(ros, "/ocorg/planner")
    assert (found["model"], found["algorithm"], found["margin"]) == ("cstr", "trend", 0.01)
    assert len(loop_nodes(run)) == 5 and not (ros.folder / "false").exists()
    (theirs,) = set(run.children()) - set(loop_nodes(run))
    assert "OMP_NUM_THREADS" not in theirs.environ() and "Leaving algorithm:=rrt" in run.output


@needs_launch
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "includes, advice",
    [([{"limit.temperature": "[0,0.7]"}], "'limits.temperature'"), ([QUICK] * 2, "Two loops")],
)
def test_a_wrong_include_starts_no_node(ros, suffix, includes, advice):
    run = launch_parent(ros, suffix, bring_up(suffix, {}, *includes))
    assert run.wait() == 1 and not run.children()
    assert advice in run.output and "Traceback" not in run.output + run.log


@needs_launch
@pytest.mark.parametrize("suffix", FORMATS)
def test_one_loop_passes_nothing_to_the_next_and_ends_alone(ros, suffix):
    first = {"namespace": "a", "steps": "5", "algorithm": "ogd", "limits.temperature": "[0,0.7]"}
    run = launch_parent(ros, suffix, bring_up(suffix, {}, QUICK | first, QUICK))
    wait_for(lambda: run.output.count("finished cleanly") == 5, "the first loop's end", 120)
    await_more(ros.listen("applied"), 10)
    found = parameters(ros, "/ocorg/planner")
    assert found["algorithm"] == "trend" and "limits.temperature" not in found
    assert len(loop_nodes(run)) == 5 and len(run.children()) == 6


@needs_launch
@pytest.mark.parametrize("suffix", FORMATS)
def test_the_manuals_two_robots(ros, suffix):
    run = launch_parent(
        ros, suffix, blocks("launching.md", FORMATS[suffix])[-1], "compile:=never", "grid:=41"
    )
    for topic in ("/left/ocorg/command", "/right/coolant"):
        await_more(ros.listen(topic), 3)
    left, right = (parameters(ros, f"/{side}/ocorg/governor") for side in ("left", "right"))
    assert left["limits.temperature"] == [0, 0.7] and "limits.temperature" not in right
    assert (left["algorithm"], right["algorithm"]) == ("trend", "ogd")
    assert not ros.node.count_publishers("/ocorg/command")
    run.interrupt()
    assert not run.children() and "Traceback" not in run.output + run.log


@needs_launch
def test_the_manuals_single_include_with_parameters_for_all_nodes(ros):
    (ros.folder / "reactor.yaml").write_text("/r1/ocorg/planner: {ros__parameters: {grid: 41}}")
    (ros.folder / "all.yaml").write_text("/**: {ros__parameters: {grid: 5, horizon: 99, hz: 2}}")
    around = """<launch>
        <push-ros-namespace namespace="r1"/>
        <set_parameter name="use_sim_time" value="false"/>
        <set_parameter name="robot_name" value="r1"/>
        <set_parameter name="compile" value="never"/>
        <set_parameter name="sim.noise" value="[0.0, 0.0001]"/>
        <set_parameters_from_file filename="all.yaml"/>"""
    launch_parent(ros, "xml", blocks("launching.md", "xml")[0].replace("<launch>", around))
    await_more(ros.listen("/r1/ocorg/applied"), 3)
    found = parameters(ros, "/r1/ocorg/plant")
    assert (found["grid"], found["horizon"], found["sim.noise"]) == (41, 99, [0, 0.0001])


@needs_launch
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_no_node_outlives_the_launcher(ros, stop):
    run = launch(ros, "cstr", "compile:=never", "grid:=41")
    await_more(ros.listen("applied"), 3)
    assert len(run.children()) == 5
    run.process.send_signal(stop)
    wait_for(lambda: not run.children(), "the nodes' end")


@needs_launch
def test_a_node_in_a_users_own_launch_file_starts_and_ends_with_it(ros):
    text = f"""
import launch, launch_ros
def generate_launch_description():
    return launch.LaunchDescription([launch_ros.actions.Node(
        executable={sys.executable!r}, arguments=["-m", "ocorg_ros.nodes.main", "cost_source"],
        parameters=[{{"use_sim_time": False}}],
    )])"""
    run = launch_parent(ros, "py", text)
    assert parameters(ros, "/cost_source")["model"] == "cstr" and run.children()
    run.process.terminate()
    wait_for(lambda: not run.children(), "the node's end")


@needs_launch
def test_ros2_param_dump_starts_the_same_loop(ros):
    words = ("compile:=never", "grid:=41", "model.k:=290", "limits.temperature:=[0,0.7]")
    run = launch(ros, "loop", *words, "namespace:=cell", f"record:={ros.folder}/bag")
    await_more(ros.listen("/cell/applied"), 3)
    before = parameters(ros, "/cell/planner")
    dump = ros.start("ros2", "param", "dump", "--no-daemon", "--spin-time", 4, "/cell/planner")
    assert dump.wait() == 0
    run.interrupt()
    (ros.folder / "dump.yaml").write_text(dump.output)
    launch(ros, "loop", f"params_file:={ros.folder}/dump.yaml")
    await_more(ros.listen("/cell/applied"), 3)
    assert parameters(ros, "/cell/planner") == before


@pytest.mark.untimed
def test_a_run_without_a_home_or_a_compiler_warns_once_and_can_be_dumped(ros):
    for name in ("HOME", "ROS_HOME", "ROS_LOG_DIR"):
        ros.environment.pop(name, None)
    (ros.folder / "ziglang.py").touch()  # hides the package
    ros.environment["PYTHONPATH"] += f":{ros.folder}"
    ros.environment |= {"PATH": str(ros.folder), "CC": ""}
    run = ros.run_unforked(
        "compile:=always", "grid:=41", "model.k:=290", "cost:=external", "plant:=external"
    )
    found = parameters(ros, "/ocorg/planner")
    asked = ros.call(GetParameters, "/ocorg/planner/get_parameters", names=["model.k"])
    assert asked.values[0].double_value == 290
    ros.await_status("governor")
    run.interrupt()
    assert run.log.count("HOME is not set") == run.log.count("install a compiler") == 1
    assert "INFO" not in run.log
    assert not [name for name in found if name.rpartition(".")[0] in found], "dump would crash"
    (path := ros.folder / "dump.yaml").write_text(yaml.dump({"/**": {"ros__parameters": found}}))
    assert Setup({"params_file": path}).design.plant.par.k == 290


@pytest.mark.untimed
def test_a_node_on_its_own_takes_what_launch_files_give_to_all_nodes(ros):
    (path := ros.folder / "all.yaml").write_text("/**: {ros__parameters: {use_sim_time: false}}")
    ros.environment |= {"ROS_LOG_DIR": "", "ROS_HOME": "", "HOME": str(path)}  # not writable
    ros.environment.pop("FASTDDS_DEFAULT_PROFILES_FILE", None)
    words = ("--ros-args", "--params-file", path, "-p", "robot_name:=r1")
    node = ros.start(sys.executable, "-m", "ocorg_ros.nodes.main", "cost_source", *words)
    assert parameters(ros, "/cost_source")["model"] == "cstr"
    assert "cannot be written" in node.log and "'robot_name' is no setting" in node.log
    threads = [item.read_text() for item in Path(f"/proc/{node.process.pid}/task").glob("*/comm")]
    assert not [name for name in threads if name.startswith("dds.tls")], "type lookup is off"
