"""Bags of loops with few sensors, estimates, disturbances and memory."""

import csv
import functools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bag_forms import assert_same, messages_of, read, simulated, without, write_bag
from test_bag_settings import described

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.bags import read_run
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError
from ocorg_ros.models import double_integrator
from ocorg_ros.report.page import Page

DATA = Path(__file__).parents[1] / "data"
THERMOMETER = {"measured": "temperature", "estimate": "k", "sim.k": 280, "sim.noise": 1e-3}


def thermometer_run():
    return simulated(200, **THERMOMETER, disturbances="x_f", adapt=True)


def delayed_model():
    model = double_integrator.model()
    (name,) = model.inputs
    return replace(model, input_delay={name: 2}, outputs={"gauge": lambda x, u, par: 3 * x[0]})


@functools.cache
def delayed_run():
    name = "test_estimated_bags:delayed_model"
    return simulated(40, model=name, measured="gauge", adapt=True, **{"sim.noise": 1e-3})


@functools.cache
def analysis_of(run):
    return analyze(*run())


@pytest.mark.parametrize("applied", [True, False])
@pytest.mark.parametrize("run", [thermometer_run, delayed_run])
def test_the_bag_gives_the_run_back(tmp_path, run, applied):
    setup, trace = run()
    bag = write_bag(tmp_path / "bag", messages_of(setup, trace, applied=applied))
    recorded, found = read_run(bag, Settings({"model": setup.settings["model"]}))
    assert_same(found, trace)
    assert found.correction_names == trace.correction_names and not found.x_is_estimated
    for name in ("estimated", "outputs", "correction", "disturbances"):
        np.testing.assert_allclose(getattr(found, name), getattr(trace, name), 1e-9, 1e-12)
    ours, theirs = analyze(recorded, found), analysis_of(run)
    assert ours.regret.total.sum() == theirs.regret.total.sum()
    assert ours.findings.suggested == theirs.findings.suggested
    if run is delayed_run and applied:  # the thermometer's summary has the next test
        assert ours.summary()["regret"] == theirs.regret.total.sum()


def test_without_the_true_state_the_report_says_so(tmp_path, ocorg, monkeypatch):
    def draw_only_the_models_figures(page, figure, title, *rest, draw=Page.figure):
        if title.startswith(("Estimates", "Model")):  # the others are slow, and have their tests
            draw(page, figure, title, *rest)

    monkeypatch.setattr(Page, "figure", draw_only_the_models_figures)
    setup, trace = thermometer_run()
    bag = write_bag(tmp_path / "bag", without(messages_of(setup, trace), "true_state"))
    files = ("--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html")
    status, out, _ = ocorg("analyze", bag, *files)
    page = (tmp_path / "a.html").read_text()
    assert status == 0 and "Estimates and disturbances" in page
    assert all("rests on estimated states: no sensor reads concentration" in t for t in (out, page))
    (value,) = (word.partition(":=")[2] for word in out.split() if word.startswith("model.k:="))
    assert float(value) == pytest.approx(280, rel=0.01)
    with open(tmp_path / "a.csv") as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["estimate.k"]) == trace.correction[-1, 2]
    assert float(last["x.concentration"]) == trace.estimated[-1, 0]
    assert (last["measured.concentration"], last["disturbance.x_f"]) == ("nan", "0.3947")


def test_any_bag_gives_a_parameters_value(tmp_path, ocorg):
    bag = write_bag(tmp_path / "bag", messages_of(*simulated(**{"sim.k": 312, "estimate": "[]"})))
    summary = json.loads(ocorg("analyze", bag, "estimate:=k", "--json")[1])
    assert (summary["estimates"]["k"]["value"], summary["estimates"]["k"]["online"]) == (312, None)
    assert summary["suggested_bounds"] == {"disturbance": [0, 0], "noise": [0, 0]}
    assert summary["model_error"]["largest"]["temperature"] > 0


def test_a_robots_file_and_a_wires_type_are_never_opened(tmp_path):
    messages = list(messages_of(*simulated()))
    urdf = Path(__file__).parents[2] / "examples/arm/desk_arm.urdf"
    with pytest.raises(InputError, match="desk_arm.urdf.*model:=robot.urdf"):
        read(write_bag(tmp_path / "a", described(messages, {"model": str(urdf)})))
    wired = described(messages, {"read.temperature": "/t@acme/msg/Probe:value"})
    setup, trace = read_run(write_bag(tmp_path / "b", wired), Settings())
    assert "acme" not in str(setup.settings.given) and len(trace.step) == 80


def test_format_1_has_the_figures_of_its_release():
    summary = analyze(*read_run(DATA / "bag_v1", Settings())).summary()
    released = {"cost": 23.18680611575, "regret": 5.76642392283, "regret_oco": 0.85580695601}
    assert {name: summary[name] for name in released} == pytest.approx(released, abs=1e-9)
    assert (summary["governor"], summary["steps"], summary["violations"]) == ("scalar", 30, 0)


def test_format_2_from_the_recorder_opens_whole():
    setup, found = read_run(DATA / "bag_v2", Settings())
    assert found.step.tolist() == list(range(30)) and not found.problems
    assert found.correction_names[2:] == ("estimate.k", "disturbance.x_f")
    assert np.isnan(found.measured[:, 0]).all() and np.isfinite(found.estimated).all()
    assert 0 < np.abs(found.measured - found.x)[:, 1].max() <= 1e-3
    true_plant = Setup({"sim.k": 280}).true_plant
    np.testing.assert_allclose(found.x[1:], true_plant.dynamics(found.x, found.u)[:-1])
    fitted = analyze(setup, found).findings.estimates["k"]
    assert abs(fitted.value - 280) < 2 * fitted.standard_error


def test_format_3_keeps_a_standby_apart():
    setup, found = read_run(DATA / "bag_v3", Settings())
    assert found.step.tolist() == list(range(20)) and not found.set_aside.any()
    assert np.flatnonzero(found.on_standby).tolist() == list(range(5, 12))
    np.testing.assert_allclose(found.x[6:13], setup.plant.dynamics(found.x[5:12], [1.5]))
    assert analyze(setup, found).summary()["standby"]["steps"] == 7
