"""Which estimates have left the model's values, and by how much."""

from __future__ import annotations

from collections.abc import Mapping

from ocorg_ros.plant.plant import Plant

#: Of a parameter's size. Noise alone moves an estimate by less.
NOTABLE = 0.02


def changes(plant: Plant, values: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """The notable ones, largest first. `change` is a share of the value, or of a zero's range."""
    found = {}
    for name, value in values.items():
        model = plant.value_of(name)
        change = (value - model) / (model or plant.parameter_scale(name))
        if abs(change) >= NOTABLE:
            found[name] = {"model": model, "value": value, "change": change}
    return dict(sorted(found.items(), key=lambda item: -abs(item[1]["change"])))


def spelled(name: str, entry: Mapping[str, float]) -> str:
    """An entry of `changes`, such as "k from 300 to 270 (-10%)"."""
    share = f" ({entry['change']:+.0%})" if entry["model"] else ""
    return f"{name} from {entry['model']:.4g} to {entry['value']:.4g}{share}"
