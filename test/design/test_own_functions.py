"""The loop and `ocorg verify` hold for the model's own Python, and not only for its trace."""

import json
import logging
from dataclasses import replace

import numpy as np
import pytest
from long_cart import long_cart

from ocorg_ros import InputError, Setup
from ocorg_ros.design.file import save_design
from ocorg_ros.symbolic import checks

SETTINGS = {"compile": "never", "grid": 9}


class Cart:
    """Its drive loses force above 20 m/s."""

    def __call__(self, x, u, par):
        if abs(x[1]) > 20:
            self.grip = 0.3
        else:
            self.grip = 1.0
        return [x[0] + 0.1 * x[1], x[1] + 0.1 * self.grip * u[0]]


def cart():
    return long_cart(
        dynamics=Cart(),
        schedules={"go": [(0, 0), (1, 195), (40, 195)]},
    )


def wrong_when_traced(x):
    """1 on numbers. Its trace gives 1.5 above 20 m/s, which is outside every level set."""
    return 1.5 if x.dtype == object and abs(x[1]) > 20 else 1.0


def wrong_dynamics():
    def dynamics(x, u, par):
        return [x[0] + 0.1 * x[1], x[1] + 0.1 * wrong_when_traced(x) * u[0]]

    return replace(cart(), dynamics=dynamics)


def wrong_derivative():
    def derivative(x, u, par):
        return [x[1], wrong_when_traced(x) * u[0]]

    return replace(cart(), dynamics=None, derivative=derivative, integrator="rk4")


def wrong_constraints():
    return replace(cart(), constraints=lambda x, u, par: x[1] / wrong_when_traced(x) - 30)


def test_the_cart_stays_below_its_limit_when_its_own_function_moves_it():
    setup = Setup({"compile": "never"}, cart())
    controller, move, states = setup.controller(), Cart(), [np.zeros(2)]
    for _ in range(400):
        command = controller.command(states[-1])
        controller.reveal(np.array([195.0]))
        states.append(np.array(move(states[-1], command, None)))
    positions, speeds = np.transpose(states)
    assert setup.plant.dynamics.obstacle == "" and speeds.max() > 20
    assert positions.max() < 200 and positions[-1] == pytest.approx(195, abs=1)


def verified(ocorg, name, *words):
    return ocorg("verify", f"model:={__file__}:{name}", "grid:=9", *words)


def test_verify_passes_the_cart_on_its_own_function(ocorg):
    status, output, _ = verified(ocorg, "cart", "--json")
    own = json.loads(output)["checks"][-1]
    assert (status, own["name"], own["passed"]) == (0, "own functions", True)


@pytest.mark.parametrize(
    "name, function",
    [
        ("wrong_dynamics", "dynamics"),
        ("wrong_derivative", "dynamics"),
        ("wrong_constraints", "constraints"),
    ],
)
def test_verify_fails_on_a_wrong_trace_that_was_let_through(
    name, function, ocorg, monkeypatch, few_references
):
    monkeypatch.setattr(checks, "difference", lambda *_: None)
    with few_references():
        status, output, _ = verified(ocorg, name)
    assert status == 1 and output.count("FAILED") == 1 and "FAILED own functions" in output
    assert f"the model's {function} gives" in output and "but the trace" in output


def test_a_wrong_trace_is_used_nowhere_and_warned_of_once(caplog):
    def drag(x, u, par):
        return wrong_when_traced(x) * x[1]

    model = replace(cart(), outputs={"drag": drag}, output_limits={"drag": (-39, 39)})
    with caplog.at_level(logging.WARNING, "ocorg"):
        plant = Setup(SETTINGS, model).plant
        readings = plant.formula("readings", plant.outputs_of, (np.zeros(2), np.zeros(1)))
    (warning,) = caplog.messages
    assert f"drag in {__file__}, line {drag.__code__.co_firstlineno})" in warning
    assert plant.constraints.values.program is None
    assert readings.at(np.array([0, 38.0]), np.zeros(1)) == [38]


def test_a_design_file_for_a_trace_that_lacked_a_branch_is_refused(tmp_path):
    def dynamics(x, u, par, grip=-1.0):
        return [x[0] + 0.1 * x[1], x[1] + 0.1 * (grip if abs(x[1]) > 5 else 1.0) * u[0]]

    as_traced = replace(cart(), dynamics=lambda x, u, par: dynamics(x, u, par, 1.0))
    save_design(Setup(SETTINGS, as_traced).design, path := tmp_path / "cart.json")
    with pytest.raises(InputError, match="The design is unsafe"):
        _ = Setup({"design": str(path)}, replace(cart(), dynamics=dynamics)).design
