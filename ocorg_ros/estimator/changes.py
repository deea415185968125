"""Which estimates have left the model's values, and by how much."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

from ocorg_ros.arrays import Array
from ocorg_ros.plant.equations import DELAY
from ocorg_ros.plant.plant import Plant

#: The least change to report: relative, and in samples for the delay. Noise alone causes less.
NOTABLE, NOTABLE_DELAY = 0.02, 0.2
_Estimates = TypeVar("_Estimates", float, Array)


def relative_change(plant: Plant, name: str, value: _Estimates) -> _Estimates:
    """(estimate - nominal) / nominal; over the parameter's scale, if the nominal value is 0."""
    model = plant.value_of(name)
    return (value - model) / (model or plant.parameter_scale(name))


def changes(plant: Plant, values: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The notable ones, largest first. `change` is the `relative_change`."""
    found = {}
    for name, value in values.items():
        least = NOTABLE_DELAY if plant.is_delay(name) else NOTABLE
        if abs(change := relative_change(plant, name, value)) >= least:
            found[name] = {"model": plant.value_of(name), "value": value, "change": change}
    return dict(sorted(found.items(), key=lambda item: -abs(item[1]["change"])))


def spelled(name: str, entry: Mapping[str, float]) -> str:
    """An entry of `changes`, such as "k from 300 to 270 (-10%)"."""
    share = f" ({entry['change']:+.0%})" if entry["model"] else " samples" * (name == DELAY)
    return f"{name} from {entry['model']:.4g} to {entry['value']:.4g}{share}"
