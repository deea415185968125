"""Actuators that deliver more or less than commanded: x+ = f(x, g u), with g named INPUT_gain."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from ocorg_ros.plant.model import Model, Result, Vector


def gain_names(model: Model) -> dict[str, int]:
    """Gain name -> index of its input. A parameter of that name, or `setpoints`, rules one out."""
    names = {f"{name}_gain": index for index, name in enumerate(model.inputs)}
    return {} if model.setpoints else {k: i for k, i in names.items() if k not in model.parameters}


def with_gains(model: Model, names: Collection[str]) -> Model:
    """The model with these gains as parameters. Its limits and cost still apply to the command."""
    inputs = {index: name for name, index in gain_names(model).items() if name in names}
    if not inputs:
        return model

    def gains(par: SimpleNamespace) -> Vector:
        indices = range(len(model.inputs))
        return np.array([getattr(par, inputs[i]) if i in inputs else 1.0 for i in indices])

    def driven(law: Callable[..., Result]) -> Callable[..., Result]:
        return lambda x, u, par, *time: law(x, gains(par) * u, par, *time)

    def compensated(law: Callable[..., Result]) -> Callable[..., Result]:
        return lambda *arguments: np.ravel(np.array(law(*arguments))) / gains(arguments[-1])

    def steady_state(v: Vector, par: SimpleNamespace) -> tuple[Result, Result]:
        assert model.steady_state is not None
        x, u = model.steady_state(v, par)
        return x, np.ravel(np.array(u)) / gains(par)

    # A reference that depends on the command gets another steady state, which is solved for.
    may_read_input = model.reference_output or {*model.inputs, *model.outputs} & {*model.references}
    return replace(
        model,
        parameters={**model.parameters, **dict.fromkeys(inputs.values(), 1.0)},
        dynamics=model.dynamics and driven(model.dynamics),
        derivative=model.derivative and driven(model.derivative),
        integrator=driven(model.integrator) if callable(model.integrator) else model.integrator,
        feedback=model.feedback and compensated(model.feedback),
        fallback=model.fallback and compensated(model.fallback),
        steady_state=steady_state if model.steady_state and not may_read_input else None,
        jacobians=None,
    )
