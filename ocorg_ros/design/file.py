"""The design file: JSON, so that loading one runs no code."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocorg_ros.arrays import Array
from ocorg_ros.cache import write_atomically
from ocorg_ros.design.design import Design, DesignOptions, OnDemand
from ocorg_ros.design.fingerprint import behaviour, changed_functions, declared_facts, probe_points
from ocorg_ros.design.riccati import Weights
from ocorg_ros.design.weights import design_weights
from ocorg_ros.errors import InputError
from ocorg_ros.plant.grid import Grid
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.polytope import Polytope
from ocorg_ros.plant.steady_states import SteadyStates

FORMAT = "ocorg design"
FORMAT_VERSION = 3
LARGEST_FILE = 256 * 2**20
_REMAKE = "Make a new one with `ocorg design`."

#: Parsed JSON. `load_design` reports an entry of the wrong type as damage.
_Content = dict[str, Any]


def save_design(design: Design, path: Path) -> None:
    """Write a design, replacing the file in one step."""
    steady, points = design.steady_states, probe_points(design.steady_states)
    references, grid = steady.references, steady.grid
    content = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "model": design.plant.name,
        "hash": design.hash,
        "options": asdict(design.options),
        "horizon": design.horizon,
        "model_facts": declared_facts(design.plant),
        "references": {
            name: getattr(references, name) for name in ("low", "high", "normals", "offsets")
        },
        "grid": grid and {"low": grid.low, "high": grid.high, "count": grid.count},
        "margin": steady.margin,
        "clearance": steady.clearance,
        "holes": steady.has_holes,
        "convex": steady.is_convex,
        "resting": design.plant.constraints.allowance > 0,
        "weights": design.weights._asdict() | {"change": design.change_weight},
        "on_demand": design.on_demand,
        "probe_points": points,
        "model_behaviour": behaviour(steady, points),
        "steady_guide": steady.guide,
        "gain": design.gain,
        "metric": design.metric,
        "radius": design.radius,
        "slope": design.slope,
        "tube": design.tube,
    }
    lines = (
        f"{json.dumps(key)}: {json.dumps(item, default=np.ndarray.tolist)}"
        for key, item in content.items()
    )
    try:
        write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error


def load_design(path: Path, plant: Plant) -> Design:
    """Read a design, and refuse it if it is damaged or was made for another model."""
    content = _read(path)
    try:
        for name, now in json.loads(json.dumps(declared_facts(plant))).items():
            if content["model_facts"][name] != now:
                raise _changed(path, f"{name}: {content['model_facts'][name]} then, {now} now")
        design = _design_from(content, plant)
        probes = _arrays(content["probe_points"]), _arrays(content["model_behaviour"])
        for name in changed_functions(design.steady_states, *probes, content["version"]):
            raise _changed(path, f"its {name} give other values")
        if design.hash != content["hash"]:
            raise ValueError("its numbers do not match its hash")
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The design file {path} is damaged: {cause}. {_REMAKE}") from error
    return design


def _read(path: Path) -> _Content:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is larger than any design file ({LARGEST_FILE >> 20} MiB).")
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the design file {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a design file, or is cut off ({error}). {_REMAKE}"
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a design file. Make one with `ocorg design`.")
    if content.get("version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {content.get('version')}, but this ocorg reads versions "
            f"1 to {FORMAT_VERSION}. Upgrade ocorg, or make a new design with `ocorg design`."
        )
    return content


def _design_from(content: _Content, plant: Plant) -> Design:
    n, m = plant.n, plant.m
    if content["version"] >= 3:
        resting = np.array(content["resting"], dtype=bool)
        plant = plant.relaxed(resting.reshape(len(plant.constraints.names)))
    fields: _Content = {
        name: tuple(item) if isinstance(item, list) else item
        for name, item in content["options"].items()
    }
    options = DesignOptions(**fields)
    grid = None
    if content["grid"] is not None:
        layout = _arrays(content["grid"])
        grid = Grid(layout["low"], layout["high"], int(layout["count"]))
    box, guide = _arrays(content["references"]), _arrays(content["steady_guide"])
    references = Polytope(box["low"], box["high"], box["normals"], box["offsets"])
    steady = SteadyStates(plant, references, grid, guide, options.reference_margin)
    steady = replace(steady, is_convex=content["version"] >= 3 and bool(content["convex"]))
    if content["version"] == 1:
        weights = design_weights(steady, options)
        change: Array = np.zeros(n)
        content = content | {"slope": None}
    else:
        steady = replace(steady, margin=float(content["margin"]), has_holes=bool(content["holes"]))
        if content["clearance"] is not None:
            clearance = np.array(content["clearance"], dtype=float)
            steady = replace(steady, clearance=clearance.reshape(len(plant.constraints.names)))
        stored = _arrays(content["weights"])
        weights = Weights(
            stored["q"].reshape(n, n), stored["r"].reshape(m, m), stored["cross"].reshape(n, m)
        )
        change = stored["change"].reshape(n)
    design = Design(steady, options, weights, change, None, None, None, int(content["horizon"]))
    if grid is None:
        return replace(design, on_demand=OnDemand(*map(float, content["on_demand"])))

    def table(name: str, *shape: int) -> Array:
        return np.array(content[name], dtype=float).reshape(grid.count**plant.o, *shape)

    return replace(
        design,
        gain=table("gain", m, n),
        metric=table("metric", n, n),
        radius=table("radius"),
        slope=None if content["slope"] is None else table("slope", len(plant.constraints.names)),
        tube=None if content["tube"] is None else _arrays(content["tube"]),
    )


def _arrays(entries: dict[str, ArrayLike]) -> dict[str, Array]:
    return {name: np.array(item, dtype=float) for name, item in entries.items()}


def _changed(path: Path, detail: str) -> InputError:
    return InputError(
        f"The model has changed since {path} was made ({detail}). Give the same model.* and "
        "limits.* settings as then, or make a new design with `ocorg design`."
    )
