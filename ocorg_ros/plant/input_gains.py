"""Actuators that deliver more or less than commanded: x+ = f(x, g u), with g named INPUT_gain."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.model import Model


def gain_names(model: Model) -> dict[str, int]:
    """Each gain's input. A parameter of that name stands in for it, and a setpoint has none."""
    names = {f"{name}_gain": index for index, name in enumerate(model.inputs)}
    return {} if model.setpoints else {k: i for k, i in names.items() if k not in model.parameters}


def with_gains(model: Model, names: Collection[str]) -> Model:
    """The model with these gains as parameters. Its limits and cost still apply to the command."""
    inputs = {index: name for name, index in gain_names(model).items() if name in names}
    if not inputs:
        return model

    def gains(par: Any) -> Array:
        indices = range(len(model.inputs))
        return np.array([getattr(par, inputs[i]) if i in inputs else 1.0 for i in indices])

    def driven(law: Any) -> Any:
        if not callable(law):
            return law
        return lambda x, u, par, *time: law(x, gains(par) * u, par, *time)

    def compensated(law: Callable[..., Any] | None) -> Callable[..., Any] | None:
        return law and (lambda *arguments: np.ravel(law(*arguments)) / gains(arguments[-1]))

    def steady_state(v: Array, par: Any) -> tuple[Array, Array]:
        x, u = model.steady_state(v, par)  # type: ignore[misc]
        return x, np.ravel(u) / gains(par)

    # A reference that depends on the command has another steady state now, which is solved for.
    may_read_input = model.reference_output or {*model.inputs, *model.outputs} & {*model.references}
    return replace(
        model,
        parameters={**model.parameters, **dict.fromkeys(inputs.values(), 1.0)},
        dynamics=driven(model.dynamics),
        derivative=driven(model.derivative),
        integrator=driven(model.integrator),
        feedback=compensated(model.feedback),
        fallback=compensated(model.fallback),
        steady_state=steady_state if model.steady_state and not may_read_input else None,
        jacobians=None,
    )
