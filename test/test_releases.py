"""Replays the commands that each release documented, with few steps and a coarse grid.

`ocorg run` goes as far as the list of processes to start, and a simulation writes its bag.
`ocorg send` goes as far as ROS.
"""

import argparse
import shlex
import shutil
import sys

import numpy as np
import pytest
from bag_forms import messages_of, write_bag
from manual import ROOT

from ocorg_ros import Setup
from ocorg_ros.cli import run, send
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS
from ocorg_ros.launching.plan import plan_processes

RELEASES = ROOT / "test/data/releases"
LINES = [
    line
    for release in ("410e677", "a678b1b", "this_release")
    for line in (RELEASES / f"{release}.txt").read_text().splitlines()
    if line and not line.startswith("#")
]


def parsed(command, words):
    parser = argparse.ArgumentParser(allow_abbrev=False)
    command.add_arguments(parser)
    return parser.parse_intermixed_args(words)


def plan(words, folder):
    settings = Settings.from_arguments(parsed(run, words).settings)
    assert plan_processes(setup := Setup(settings), folder)
    if settings["record"]:
        write_bag(folder / settings["record"], messages_of(setup, setup.simulate()))


def parse_message(words, monkeypatch):
    monkeypatch.setattr(send, "require_ros", sys.exit)
    with pytest.raises(SystemExit, match="^$"):
        send.run(parsed(send, words))


def test_the_settings_still_exist():
    names = {name for line in LINES if not line.startswith("ocorg ") for name in line.split()}
    assert names and names <= SETTINGS.keys()


def test_the_commands_still_work(ocorg, tmp_path, monkeypatch, capsys):
    shutil.copytree(RELEASES, tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "test/data/two_link.urdf", tmp_path / "robot.urdf")
    for folder in ("examples", "config"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    at_rest = np.column_stack([np.arange(20) * 3, np.full((20, 4), [0, 0, 20.5, 20.5])])
    for log in ("first.csv", "second.csv"):
        np.savetxt(tmp_path / log, at_rest, delimiter=",")
    monkeypatch.chdir(tmp_path)

    for line in (line for line in LINES if line.startswith("ocorg ")):
        command, *words = shlex.split(line)[1:]
        if "--report" in words:  # drawing is slow, and has its own tests
            with pytest.raises(SystemExit):
                ocorg(command, "--help")
            assert "--report" in capsys.readouterr().out
            del words[words.index("--report") : words.index("--report") + 2]
        if command not in ("analyze", "send"):
            words += ["steps:=3", "compile:=never"]
            if ".urdf" in line:
                words += ["joints:=elbow"]
            elif "design:=" not in line:
                words += ["grid:=5" if "arm" in line or "otto" in line else "grid:=11"]
        if command == "run":
            plan(words, tmp_path)
        elif command == "send":
            parse_message(words, monkeypatch)
        else:
            jobs = ["--jobs", "1"] * (command in ("compare", "stress"))
            status, out, err = ocorg(command, *words, *jobs)
            shows_a_counterexample = "level_cap:=false" in words
            assert status == shows_a_counterexample and out, f"{line}\n{out}\n{err}"
            outputs = [
                b for a, b in zip(words, words[1:], strict=False) if a in ("--csv", "--output")
            ]
            assert all((tmp_path / name).stat().st_size for name in outputs), line
