import json
import sqlite3
from contextlib import closing

import pytest
from harness import await_more, tag, wait_for

from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings

pytest.importorskip("rosbags")


def test_ctrl_c_leaves_a_complete_bag_and_no_process(ros):
    applied = ros.listen("applied")
    run = ros.run_unforked("steps:=0", f"record:={ros.folder}/bag")
    await_more(applied, 5)
    assert len(run.children()) == 6
    assert run.interrupt() == 0
    assert not run.children()
    assert "Traceback" not in run.log
    assert (ros.folder / "bag/metadata.yaml").exists()
    _, trace = read_run(ros.folder / "bag", Settings())
    assert (trace.step[0], trace.step[-1]) == (0, tag(applied[-1]).step)


@pytest.mark.untimed
def test_ctrl_c_during_start_up(ros):
    run = ros.run_unforked()
    wait_for(lambda: run.node("feedback"), "a node")  # the first child may be the compiler
    assert run.interrupt() == 0
    assert not run.children()
    assert "Traceback" not in run.log


@pytest.mark.untimed
def test_ctrl_c_while_compiling_ends_the_compiler_and_its_children(ros):
    compiler = ros.folder / "slow-cc"
    compiler.write_text("#!/bin/sh\nsleep 600 &\nwait\n")
    compiler.chmod(0o755)
    ros.environment["CC"] = str(compiler)
    run = ros.run()
    wait_for(lambda: len(run.children()) == 2, "the compiler and its child")
    assert run.interrupt() == 130
    wait_for(lambda: not run.children(), "the compiler's end")
    assert "Traceback" not in run.log


def test_a_killed_recorder_loses_at_most_a_second_and_a_killed_launcher_leaves_no_orphan(ros):
    applied = ros.listen("applied")
    run = ros.run("steps:=0", f"record:={ros.folder}/bag")
    await_more(applied, 5)
    # Statuses are half a second apart on the recorder's own clock, however busy the machine is.
    written, _ = (int(ros.await_status("recorder")["messages"]) for _ in range(2))
    run.node("recorder").kill()
    await_more(applied, 3)
    path = ros.folder / "bag/bag_0.db3"
    assert path.exists(), "the name that `ros2 bag reindex` looks for"
    assert read_run(ros.folder / "bag", Settings())[1].step[0] == 0
    with closing(sqlite3.connect(path)) as bag:
        assert bag.execute("SELECT count(*) FROM messages").fetchone()[0] >= written
    run.process.kill()
    wait_for(lambda: not run.children(), "the nodes to notice")


@pytest.mark.untimed
def test_a_broken_constraint_gives_status_1(ros):
    run = ros.run("pace:=lockstep", "steps:=5", "sim.initial_state:=[1.1,0.5]", "--json")
    assert run.wait() == 1
    assert json.loads(run.output)["violations"] == 5
    assert "concentration <= 1" in run.log
