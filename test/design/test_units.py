"""A change of units changes nothing."""

from dataclasses import replace

import numpy as np
import pytest
from published import published

from ocorg_ros import Setup


def in_other_units(model, rng):
    """The model in signals z' = factor z + shift, with the factors and shifts."""
    names, n = [*model.states, *model.inputs], len(model.states)
    factor = 10 ** rng.uniform(-4, 4, len(names))
    shift = factor * rng.uniform(-5, 5, len(names))

    def limits(group):
        return {
            name: tuple(
                None if end is None else factor[names.index(name)] * end + shift[names.index(name)]
                for end in ends
            )
            for name, ends in group.items()
        }

    def original(x, u):
        return (x - shift[:n]) / factor[:n], (u - shift[n:]) / factor[n:]

    changed = replace(
        model,
        states=limits(model.states),
        inputs=limits(model.inputs),
        references=limits(model.references),
        derivative=lambda x, u, par: factor[:n] * np.array(model.derivative(*original(x, u), par)),
        constraints=model.constraints
        and (lambda x, u, par: 1e3 * np.ravel(model.constraints(*original(x, u), par))),
        cost=lambda x, u, p: model.cost(*original(x, u), p),
        fallback_input=factor[n:] * model.fallback_input + shift[n:],
        initial_state=factor[:n] * model.initial_state + shift[:n],
        input_rate={key: rate * factor[names.index(key)] for key, rate in model.input_rate.items()},
    )
    return changed, factor, shift, [names.index(name) for name in model.references]


@pytest.mark.parametrize(
    "name, changes",
    [
        ("seborg", {"input_rate": {"Tc": 5.0}}),
        ("evaporator", {}),
        ("pmsm", {}),
        ("planar_quad", {}),
    ],
)
def test_the_design_is_the_same_in_any_units(name, changes, few_references):
    model, rng = replace(published(name), **changes), np.random.default_rng(len(name))
    other_model, factor, shift, references = in_other_units(model, rng)
    design = Setup({}, model).design
    with few_references():
        other = Setup({}, other_model).design
    steady, plant = design.steady_states, design.plant
    inputs = factor[plant.declared :]
    states = np.concatenate([factor[: plant.declared], plant.memory_at_rest(inputs)])

    v = plant.declared_references.random(rng, 300)
    other_v = v * factor[references] + shift[references]
    usable = steady.references.contains(v) & steady.admits(v)
    usable_too = other.steady_states.references.contains(other_v) & other.steady_states.admits(
        other_v
    )
    assert (usable != usable_too).mean() < 0.01
    both = usable & usable_too
    (gain, metric, radius), found = design.at(v[both]), other.at(other_v[both])
    for theirs, ours in (
        (found[0] * states / inputs[:, None], gain),
        (found[1] * states * states[:, None], metric),
    ):
        np.testing.assert_allclose(theirs, ours, rtol=1e-3, atol=1e-6 * np.abs(ours).max())
    # The levels come from a search, which rounding can send another way.
    assert np.median(np.abs(found[2] / radius - 1)) < 0.02
    assert other.horizon == pytest.approx(design.horizon, rel=0.02)
