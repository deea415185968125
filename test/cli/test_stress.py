import csv
import json
import shlex

import pytest

CART = ("model:=double_integrator", "steps:=120", "compile:=always")


def test_every_flaw_is_tried_and_its_command_repeats_it(ocorg):
    status, output, _ = ocorg("stress", *CART, "--json", "--jobs", "1")
    runs = json.loads(output)["runs"]
    assert {run["flaw"] for run in runs} == {
        *("none", "noise", "a sample late", "a stop"),
        *(f"{name} {sign}10%" for name in ("mass", "force_gain") for sign in "+-"),
    }
    assert status == any(run["violations"] for run in runs)
    margins = [round(min(run["margins"].values()), 4) for run in runs]
    assert margins == sorted(margins)
    for run in runs:
        summary = json.loads(ocorg(*shlex.split(run["command"])[1:], "--json")[1])
        assert (summary["regret"], summary["violations"]) == (run["regret"], run["violations"])


def test_a_broken_limit_comes_first_and_sets_the_status(ocorg, tmp_path):
    files = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv")
    status, output, _ = ocorg("stress", *CART, "adapt:=false", "--error", "0.8", *files)
    verdict, _, header, worst = output.splitlines()[:4]
    assert status == 1 and "BROKE A LIMIT" in verdict and "to repeat it" in header
    assert "-" in worst.partition("%")[2].partition("ocorg")[0]
    assert "sim.mass:=1.8" in (tmp_path / "a.html").read_text()
    with open(tmp_path / "a.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8 and int(rows[0]["violations"]) > 0 == int(rows[-1]["violations"])


@pytest.mark.thorough
def test_a_parameter_that_only_sets_a_limit_is_named_as_untried(ocorg):
    words = ("model:=arm", "steps:=3", "sim.tip_mass:=2", "--json", "--jobs", "1")
    summary = json.loads(ocorg("stress", *words)[1])
    assert summary["notes"][-1].startswith("Not tried: max_power.")
    commands = {run["flaw"]: run["command"] for run in summary["runs"]}
    assert "sim.tip_mass:=2.2" in commands["tip_mass +10%"] and "finer integration" in commands


@pytest.mark.parametrize(
    "word, cause",
    [
        ("--error=10", "Give a share"),
        ("--jobs=-1", "Give 1 or more"),
        ("plant:=external", "cannot be external"),
        ("sim.kk:=3", "sim.k"),
        ("measured:=nothing", "no state or output"),
        ("--report=a.txt", "Cannot tell the format"),
    ],
)
def test_bad_input_is_explained(ocorg, word, cause):
    status, _, error = ocorg("stress", word)
    assert status == 2 and cause in error
