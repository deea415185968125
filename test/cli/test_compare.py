"""`ocorg compare`: the paper's table, sweeps and bags."""

import csv
import json
import multiprocessing

import pytest
from bag_forms import messages_of, simulated, write_bag

from ocorg_ros.analysis.sweep import plan_jobs, split_list
from ocorg_ros.loop import setup


@pytest.mark.thorough
def test_without_arguments_it_is_the_paper_s_table(ocorg, tmp_path):
    status, out, _ = ocorg("compare", "--json", "--jobs", 2, "--report", tmp_path / "table.html")
    result = json.loads(out)
    assert status == 0 and not multiprocessing.active_children()
    runs = result["runs"]
    prototype = [1030.9, 160.66, 1032.1, 159.96]
    assert [run["regret"] for run in runs] == pytest.approx(prototype, rel=0.02)
    assert [run["published"]["regret_percent"] for run in runs] == [100, 9.85, 99.92, 9.85]
    assert runs[1]["regret_percent"] == pytest.approx(100 * runs[1]["regret"] / runs[0]["regret"])
    assert result["paper"]["v_max"] == pytest.approx(0.0193, rel=0.02)
    page = (tmp_path / "table.html").read_text()
    assert "9.85%" in page and "feedback weights" in page and page.count("<img") == 2


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("ogd,prev_opt,ogd", ["ogd", "prev_opt"]),
        ("[0,0.66]", ["[0,0.66]"]),
        ("[0,0.66], [0,0.7]", ["[0,0.66]", "[0,0.7]"]),
        ("0,0.001,[1e-3,2e-3]", ["0", "0.001", "[1e-3,2e-3]"]),
    ],
)
def test_lists_split_outside_brackets(text, values):
    assert split_list(text) == values


def test_single_settings_apply_to_the_paper_s_combinations():
    jobs = plan_jobs({"algorithm": "trend", "limits.temperature": "[0,0.7]"})
    assert [job.label for job in jobs] == ["fixed", "variable"]
    assert all(job.settings["limits.temperature"] == (0, 0.7) for job in jobs)


def test_a_list_of_names_is_one_value_unless_it_has_brackets():
    jobs = plan_jobs(
        {"estimate": "k,theta", "measured": "[temperature],[temperature,concentration]"}
    )
    assert [len(job.settings["measured"]) for job in jobs] == [1, 2]
    assert all(job.settings["estimate"] == ("k", "theta") for job in jobs)


def test_a_sweep_makes_each_design_once_and_equals_single_runs(ocorg, monkeypatch):
    asked, design = [], setup.cached_design
    monkeypatch.setattr(setup, "cached_design", lambda *given: asked.append(1) or design(*given))
    common = ("model:=switching_cost", "steps:=40", "--json")
    lists = ("algorithm:=ogd,prev_opt", "limits.action:=[-1.1,1.1],[-1.1,0.5]")
    result = json.loads(ocorg("compare", *common, *lists, "--jobs", 1)[1])
    assert len(asked) == 2 and len(result["runs"]) == 4 and result["paper"] is None
    for run in result["runs"]:
        words = [f"{name}:={value}" for name, value in run["varied"].items()]
        assert run["regret"] == json.loads(ocorg("simulate", *common, *words)[1])["regret"]
    assert "own benchmark" in result["notes"][0]


def test_one_run_that_cannot_be_made_costs_no_other(ocorg, tmp_path):
    words = ("steps:=5", "safe_set:=maximal,fixed", "--jobs", 1, "--report", tmp_path / "a.png")
    status, out, _ = ocorg("compare", *words)
    failed, made = (line.split() for line in out.splitlines()[3:5])
    assert status == 2 and failed[:2] == ["maximal", "failed"] and float(made[1]) > 0
    assert "linear plant" in out and (tmp_path / "a.png").exists()


def test_bags_side_by_side_keep_their_names_as_text(ocorg, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1", "b,c"]
    for name, algorithm in zip(names, ("ogd", "prev_opt"), strict=True):
        write_bag(tmp_path / name, messages_of(*simulated(algorithm=algorithm)))
    assert ocorg("compare", *names, "--jobs", 1, "--csv", "runs.csv")[0] == 0
    with open("runs.csv") as file:
        rows = list(csv.DictReader(file))
    assert [row["run"] for row in rows] == ["'=1+1", "b,c"]
    for row, name in zip(rows, names, strict=True):
        assert float(row["regret"]) == json.loads(ocorg("analyze", name, "--json")[1])["regret"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["algorithm:=ogd,prevopt"], "prev_opt"),
        (["algorithm=ogd,trend"], "algorithm:="),
        (["algorithm:=ogd,"], "no spaces"),
        (["limits.temperature:=0,0.7"], "outside brackets"),
        (["sim.noise:=0,001"], "decimal points"),
        (["sim.kk:=1,2"], "sim.k"),
        (["cost:=paper,external"], "external"),
        (["no_such_bag"], "no bag"),
        (["--jobs", "-1"], "--jobs"),
        ([f"{name}:={','.join(map(str, range(101)))}" for name in ("steps", "sim.seed")], "10201"),
    ],
)
def test_mistakes_end_with_status_2(ocorg, words, cause):
    status, out, err = ocorg("compare", *words)
    assert (status, out) == (2, "") and cause in err
