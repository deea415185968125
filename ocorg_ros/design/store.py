"""Keeps verified designs in the cache, so that each is computed once."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from pathlib import Path

import numpy as np

from ocorg_ros.cache import cache_folder
from ocorg_ros.design.design import Design, DesignOptions
from ocorg_ros.design.file import load_design, save_design
from ocorg_ros.design.fingerprint import declared_facts
from ocorg_ros.errors import InputError
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import closed_form
from ocorg_ros.progress import progress_bar


def cached_design(plant: Plant, options: DesignOptions) -> Design:
    """The design for these options, from the cache or made now."""
    path = _cache_path(plant, options)
    if path is not None and path.exists():
        with contextlib.suppress(InputError):
            return load_design(path, plant)
    from ocorg_ros.design.build import make_design

    with progress_bar(f"Designing for {plant.name}", insists=True) as progress:
        design = make_design(plant, options, progress)
    if path is not None:
        with contextlib.suppress(InputError):
            save_design(design, path)
    return design


def _cache_path(plant: Plant, options: DesignOptions) -> Path | None:
    """Named by a hash of all that the design depends on; None if a function is not traced."""
    formulas = [plant.dynamics, plant.constraints.values]
    formulas += [
        plant.own_function(name) for name in ("feedback", "lyapunov") if getattr(plant.model, name)
    ]
    try:
        if plant.model.steady_state is not None:
            formulas.append(closed_form(plant))
        if plant.reference_of(plant.initial_state, plant.input_guess) is not None:
            formulas.append(
                plant.formula(
                    "output", plant.reference_of, (plant.initial_state, plant.input_guess)
                )
            )
    except Exception:  # the design will say what is wrong with it
        return None
    sources = [formula.source for formula in formulas]
    if None in sources or plant.model.jacobians is not None:
        return None
    numbers = [plant.initial_state, plant.input_guess, plant.model.change_weight]
    facts = [declared_facts(plant), [np.array(item).tolist() for item in numbers]]
    key = repr((facts, options, sources, _code_hash()))
    return cache_folder("designs") / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


@functools.cache
def _code_hash() -> str:
    package = Path(__file__).parent.parent
    folders = ("design", "plant", "symbolic")
    files = sorted(file for folder in folders for file in (package / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
