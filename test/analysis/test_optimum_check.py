"""The second search for the optimum confirms a right one, and exposes a wrong one."""

import pytest
from loop_runs import setup_of

from ocorg_ros import Model, Setup
from ocorg_ros.analysis import analyze


def test_it_confirms_the_reactors_optimum():
    setup = setup_of("cstr", True, cost="steps")
    result = analyze(setup, setup.simulate())
    assert result.optimum_check.confirmed == result.optimum_check.samples == 4
    assert not result.notes


def test_it_finds_a_better_steady_state_on_another_branch():
    """x = ±sqrt(u) are both steady. The plant starts on the branch that the cost likes less."""
    model = Model(
        name="fold",
        sample_time=0.1,
        states={"x": (-3, 3)},
        inputs={"u": (0, 5)},
        references={"u": (1, 4)},
        derivative=lambda x, u, par: [u[0] - x[0] ** 2],
        cost=lambda x, u: (x[0] + 1.5) ** 2,
        fallback_input=[1],
        initial_state=[1],
    )
    setup = Setup({"steps": 5, "compile": "never"}, model)
    result = analyze(setup, setup.simulate())
    assert result.optimum_check.saving == pytest.approx(2.5**2, rel=1e-4)
    assert "THE REGRET IS TOO LOW" in result.notes[0] and "x = -1.5" in result.notes[0]
