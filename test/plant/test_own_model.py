"""Users' models and plug-ins, right and wrong."""

import dataclasses
import json

import numpy as np
import pytest
from loop_runs import variant

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.models import cstr

SMALL = {"grid": 21, "steps": 80}


def heater(**changes):
    fields = {
        "name": "heater",
        "sample_time": 0.1,
        "states": {"heat": (-3, 3)},
        "inputs": {"power": (-2, 2)},
        "references": {"heat": (-1, 1)},
        "cost_parameters": {"target": 0.0},
        "derivative": lambda x, u, par: [u[0] - x[0]],
        "cost": lambda x, u, p: (x[0] - p[0]) ** 2,
        "fallback_input": [0],
        "initial_state": [0],
        "schedules": {"up": [(0, 0), (1, 5), (15, 5)]},
    }
    return Model(**fields | changes)


def test_a_derived_steady_state_equals_the_closed_form():
    derived = Setup(SMALL, dataclasses.replace(cstr.model(), steady_state=None)).system
    given = Setup(SMALL).system
    for v in np.linspace(0.4, 0.85, 30)[:, None]:
        found, expected = (np.concatenate(item.steady_state(v)) for item in (derived, given))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("integrator, error", [("rk4", 1e-6), ("euler", 1e-2)])
def test_integrators(integrator, error):
    dynamics = Setup({}, heater(integrator=integrator)).plant.dynamics
    found = dynamics.at(np.ones(1), np.zeros(1))[0]
    assert error / 100 < abs(found - np.exp(-0.1)) < error


@pytest.mark.parametrize(
    "changes, highest",
    [
        ({}, 1),
        ({"linear_constraints": ([[1]], [[1]], [1.2])}, 0.6),
        ({"constraints": lambda x, u, par: x[0] ** 3 + u[0] - 0.625}, 0.5),
        ({"reference_polytope": ([[2]], [0.8])}, 0.4),
        ({"references": {"twice": (-1, 1)}, "reference_output": lambda x, u, par: 2 * x}, 0.5),
        (
            {"feedback": lambda x, v, par: v + (v - x), "lyapunov": lambda x, v, par: (x - v) ** 2},
            1,
        ),
        ({"jacobians": lambda x, u, par: ([[0.9]], [[0.1]]), "integrator": "euler"}, 1),
    ],
)
def test_the_plant_goes_up_to_what_its_model_admits(changes, highest):
    setup = Setup(SMALL, heater(**changes))
    trace = setup.simulate()
    assert not analyze(setup, trace).failed
    assert highest - 0.03 < trace.x[-1, 0] <= highest


def test_a_polytope_of_vector_references():
    model = heater(
        states={"a": (-3, 3), "b": (-3, 3)},
        inputs={"p": (-2, 2), "q": (-2, 2)},
        references={"a": (-1, 1), "b": (-1, 1)},
        reference_polytope=([[1, 2]], [1]),
        derivative=lambda x, u, par: u - x,
        cost=lambda x, u, p: ((x - p[0] / 5) ** 2).sum(),
        fallback_input=[0, 0],
        initial_state=[0, 0],
    )
    setup = Setup({"grid": 5}, model)
    for algorithm in ("trend", "ogd", "newton", "frank_wolfe", "bandit"):
        trace = variant(setup, {"algorithm": algorithm}).simulate()
        assert trace.v[-1] == pytest.approx([0.6, 0.2], abs=0.02), algorithm


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"derivative": lambda x, u, par: [u[0], x[0]]}, r"derivative.*shape"),
        ({"initial_state": [0, 0]}, "initial_state has shape"),
        ({"cost": lambda x, u, p: [1, 2]}, "cost.*shape"),
        ({"cost": None}, "cost must be a function"),
        ({"derivative": lambda x, u, par: [par.gain]}, "derivative failed.*gain.*line"),
        ({"derivative": lambda x, u, par: [np.nan * x[0]]}, "NaN"),
        ({"derivative": lambda x, u, par: [1 + u[0] ** 2]}, "no steady state.*heat = "),
        ({"steady_state": lambda v, par: (v, 2 * v)}, "not steady.*heat = "),
        ({"references": {"heat": (2.5, 2.9)}}, "reference set is empty.*power"),
        ({"references": {"heat": (None, 1)}}, "finite limits"),
        ({"references": {"warmth": (0, 1)}}, "neither a state nor an input"),
        ({"states": {"heat": (3, -3)}}, "empty"),
        ({"fallback_input": [5]}, "outside the input limits"),
        ({"dynamics": lambda x, u, par: x}, "exactly one"),
        ({"jacobians": lambda x, u, par: ([[-1]], [[1]])}, "discrete"),
        ({"feedback": lambda x, v, par: v - x}, "feedforward"),
        ({"feedback": lambda x, v, par: v + 3 * (x - v)}, "stabili.*heat = "),
        ({"lyapunov": lambda x, v, par: 1 + (x - v) ** 2}, "must be 0"),
        (
            {
                "states": {"heat": (-3, 3), "loose": (-1, 1)},
                "derivative": lambda x, u, par: [u[0] - x[0], x[1]],
                "initial_state": [0, 0],
            },
            "not stabilizable.*heat = ",
        ),
    ],
)
def test_a_wrong_model_is_told_why(changes, cause):
    with pytest.raises(InputError, match=f"(?i){cause}"):
        Setup(SMALL, heater(**changes)).simulate()


@pytest.mark.parametrize(
    "source, name, cause",
    [
        ("def model(:", "model", "SyntaxError"),
        ("import no_such_package", "model", "no_such_package"),
        ("def model(): return 1", "model", "Model"),
        ("def model(): return 1 / 0", "model", "line 1"),
        ("def model(): pass", "modle", "model"),
    ],
)
def test_a_wrong_file_is_told_why(ocorg, tmp_path, source, name, cause):
    (tmp_path / "mine.py").write_text(source)
    status, _, errors = ocorg("simulate", f"model:={tmp_path}/mine.py:{name}")
    assert status == 2 and cause in errors and "Traceback" not in errors


def test_a_model_by_module_name(ocorg):
    model = "model:=ocorg_ros.models.switching_cost:model"
    status, output, _ = ocorg("simulate", model, "grid:=5", "steps:=5", "--json")
    assert (status, json.loads(output)["model"]) == (0, "switching_cost")


def test_the_example_plug_ins():
    classes = {"algorithm": "Smoothed", "safe_set": "HalfLevel", "governor": "Halving"}
    settings = {key: f"examples/plugins.py:{name}" for key, name in classes.items()}
    setup = Setup(settings | {"cost": "steps", "steps": 400})
    result = analyze(setup, trace := setup.simulate())
    assert not result.failed and result.governor_active.any()
    levels = np.array([setup.system.level(x, v) for x, v in zip(trace.x, trace.v, strict=True)])
    assert 0.49 < (levels[:, 0] / levels[:, 1]).max() <= 0.5


@pytest.mark.parametrize(
    "setting, answer",
    [
        ("governor", "desired"),
        ("governor", "1 / 0"),
        ("algorithm", "[float('nan')]"),
        ("algorithm", "[1, 2]"),
        ("algorithm", "1 / 0"),
    ],
)
def test_a_faulty_plug_in_is_reported_and_breaks_nothing(ocorg, tmp_path, setting, answer):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def __init__(self, *parts): pass\n"
        f"    def step(self, first, desired, *rest): return {answer}\n"
    )
    steps = 330 if answer == "desired" else 30  # that one is safe until the cost jumps, at 300
    words = ("cost:=steps", f"steps:={steps}", "safe_set:=variable", "--json")
    status, output, _ = ocorg("simulate", *words, f"{setting}:={tmp_path}/mine.py:Mine")
    result = json.loads(output)
    assert (status, result["violations"]) == (1, 0)
    assert "The reference was held" in result["problems"][0]
