"""The user's functions as formulas. Each is traced once, and compared with the function itself.

Whatever is built on them replays these formulas, so it cannot trace the user's code differently.
"""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.plant.equations import Equations
from ocorg_ros.symbolic.formula import Formula
from ocorg_ros.symbolic.graph import is_constant

Names = tuple[str, ...]
#: The vectors that a function takes, where they are not x and u.
_SIGNATURES = {
    "cost": "xup",
    "feedback": "xv",
    "lyapunov": "xv",
    "fallback": "x",
    "steady_state": "v",
}
#: The functions that the running loop calls with estimated parameters.
_READ_ESTIMATES = (
    "dynamics derivative integrator constraints reference_output feedback fallback".split()
)


class Functions:
    """Makes each formula when it is first needed.

    Args:
        example: Gives declared states and an input at which the model is defined.
        report: Warns if a formula is not traced, and returns it.
    """

    def __init__(
        self,
        plant: Equations,
        example: Callable[[], tuple[Array, Array]],
        report: Callable[[Formula], Formula],
    ) -> None:
        self._plant, self._example, self._report = plant, example, report
        self._made: dict[tuple[str, Names, tuple[float, ...]], Formula] = {}

    def varied(self, par: SimpleNamespace) -> tuple[Names, list[Array]]:
        """The parameters that differ from the model's, and the argument that holds them, if any."""
        usual, values = vars(self._plant.par), vars(par)
        # The method can depend on which parameters vary, so it must not depend on their values.
        replaced = getattr(par, "_replaced", ())
        names = tuple(k for k in usual if k in replaced or not is_constant(values[k], usual[k]))
        return names, [np.array([values[k] for k in names])] if names else []

    def formula(self, name: str, names: Names = (), *others: float) -> Formula:
        """The function `name`, of its vectors and then of the values of the parameters `names`.

        `others` are constant arguments after `par`, such as an integrator's time step.
        """
        return self._report(self._formula(name, names, others))

    def trace_with(self, names: Names) -> bool:
        """Whether each function that the loop calls is as traceable with these parameters."""
        model = self._plant.model
        used = [field for field in _READ_ESTIMATES if callable(getattr(model, field))]
        for name in (*used, *(f"output {output}" for output in model.outputs)):
            others = (model.sample_time / (model.substeps or 1),) * (name == "integrator")
            varied, fixed = (self._formula(name, item, others) for item in (names, ()))
            if varied.failure and not fixed.failure:
                return False
        return True

    def _formula(self, name: str, names: Names, others: tuple[float, ...]) -> Formula:
        key = name, names, others
        if key not in self._made:
            plant, count = self._plant, len(_signature(name))
            function = plant.function_named(name)

            def evaluate(*vectors: Array) -> ArrayLike:
                values = [float(value) for value in vectors[count]] if names else ()
                par = () if name == "cost" else (plant.par_with(names, values),)
                return function(*vectors[:count], *par, *others)

            example, limits = self.arguments(name, names)
            # Limits ask for the search of branches, which would only slow a bundled model's start.
            module = getattr(getattr(plant.model, name, function), "__module__", "")
            is_bundled = str(module).startswith("ocorg_ros.models.")
            self._made[key] = Formula(
                name, evaluate, example, limits=None if is_bundled else limits
            )
        return self._made[key]

    def arguments(self, name: str, names: Names) -> tuple[list[Array], list[tuple[Array, Array]]]:
        """An example of a formula's arguments, and their limits."""
        plant, (x, u) = self._plant, self._example()
        references = plant.declared_references
        known = {
            "x": (x, plant.state_low[: plant.declared], plant.state_high[: plant.declared]),
            "u": (u, plant.input_low, plant.input_high),
            "v": (references.centre, references.low, references.high),
            "p": (plant.cost_defaults, plant.cost_low, plant.cost_high),
        }
        rows = [known[letter] for letter in _signature(name)]
        if names:
            table = np.array([(getattr(plant.par, k), *plant.parameter_range(k)) for k in names])
            rows.append(tuple(table.T))
        return [row[0] for row in rows], [(row[1], row[2]) for row in rows]


def _signature(name: str) -> str:
    return _SIGNATURES.get(name, "xu")
