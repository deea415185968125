"""Which of a model's parameters the plant's motion and its sensors depend on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.plant.plant import Plant

_STEP = 1e-5  # of the finite differences, relative to the parameter's value
_POINTS = 4


def acting_parameters(plant: Plant, outputs: Sequence[str] = ()) -> list[str]:
    """The unmeasured parameters on which f or these outputs depend smoothly, at sampled points.

    Two successive finite differences must agree to 10%. That leaves out the parameters that only
    set a limit, and switches and counts.
    """
    model, rng = plant.model, np.random.default_rng(0)
    functions = ["dynamics" if model.derivative is None else "derivative"]
    functions += [f"output {name}" for name in outputs]
    resting = np.hstack(plant.resting_points)
    spread = 0.05 * (np.ptp(resting, axis=0) + np.abs(resting).max(axis=0)) + 1e-3
    points = resting[rng.integers(len(resting), size=_POINTS)]
    points = np.vstack([resting[:_POINTS], points + spread * rng.uniform(-1, 1, points.shape)])

    def values(name: str, steps: int) -> Array:
        value = plant.value_of(name)
        step = _STEP * (abs(value) or 1.0)
        step = step if value + 2 * step <= plant.parameter_range(name)[1] else -step
        par = plant.par_with([name], [value + steps * step])
        rows = []
        for z in points:
            try:
                vectors = np.split(z, [plant.declared])
                rows.append(np.concatenate([plant.call(f, vectors, par) for f in functions]))
            except Exception:  # the model is undefined there, or checks its parameters
                continue
        return np.where(np.iscomplex(rows), np.nan, np.real(rows)).astype(float).ravel()

    def acts(name: str) -> bool:
        at, near, far = (values(name, steps) for steps in range(3))
        if not len(at) == len(near) == len(far):
            return False
        first, second = near - at, far - near
        return bool((np.abs(second - first) < 0.1 * np.abs(first)).any())

    with np.errstate(all="ignore"):
        return [name for name in model.parameters if name not in model.disturbances and acts(name)]
