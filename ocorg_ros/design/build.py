"""Makes a design: steady states, gains, levels, and with robust bounds their robust form.

Then it is verified, and lowered at each counterexample, until it passes every check.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ocorg_ros.design.admissible import GridTooCoarse, SteadyStateFinder, admitted_near
from ocorg_ros.design.checks.check import Check
from ocorg_ros.design.checks.verification import require_accepted, verify
from ocorg_ros.design.design import Design, DesignOptions, OnDemand
from ocorg_ros.design.gains import design_gains, interpolates_well, require_feedforward
from ocorg_ros.design.horizon import stored_horizon
from ocorg_ros.design.level_sets import LevelSets
from ocorg_ros.design.levels.fitting import HoleFound, Progress, design_levels, safe_at
from ocorg_ros.design.levels.lowering import lowered
from ocorg_ros.design.options import grid_choices
from ocorg_ros.design.resting import shrunk_for_saturation
from ocorg_ros.design.robust.advice import bounds_too_large
from ocorg_ros.design.robust.references import BoundsTooLarge
from ocorg_ros.design.robust.tightening import make_robust, repair_robust
from ocorg_ros.design.weights import change_weight, design_weights
from ocorg_ros.plant.plant import Plant
from ocorg_ros.plant.steady_states import SteadyStates

_REPAIRS = 12
#: The share of its radius that a reference with a counterexample keeps.
_AFTER_A_FAILURE = 0.95


def make_design(
    plant: Plant, options: DesignOptions, progress: Progress = lambda share: None
) -> Design:
    """The design for these options; equal inputs give equal numbers.

    With `level_cap` off it is the paper's closed form as it stands, unrepaired and maybe unsafe.
    """
    return design_and_checks(plant, options, progress)[0]


def design_and_checks(
    plant: Plant, options: DesignOptions, progress: Progress = lambda share: None
) -> tuple[Design, list[Check]]:
    """The same with the checks that accepted it; none with `level_cap` off."""
    *first, last = grid_choices(plant, options)
    convex = plant.has_own_lyapunov and not options.robust  # slopes are for a quadratic V
    finder = SteadyStateFinder(plant, options.reference_margin, convex, not options.robust)
    for chosen in first:
        with contextlib.suppress(GridTooCoarse):
            draft = _draft(finder.on_grid(chosen.grid), chosen)
            if interpolates_well(draft):
                return _finished(draft, progress)
    return _finished(_draft(finder.on_grid(last.grid), last), progress)


def _finished(draft: Design, progress: Progress) -> tuple[Design, list[Check]]:
    with contextlib.suppress(HoleFound):
        return _with_levels(draft, progress)
    steady = replace(draft.steady_states, has_holes=True)
    return _with_levels(replace(draft, steady_states=steady), progress)


def _with_levels(draft: Design, progress: Progress) -> tuple[Design, list[Check]]:
    options = draft.options
    progress(0.1)
    nominal = design_levels(draft, np.random.default_rng(0), lambda done: progress(0.1 + done / 2))
    nominal = replace(nominal, horizon=stored_horizon(nominal))
    if nominal.plant.rests_on_a_limit:
        nominal = shrunk_for_saturation(nominal, np.random.default_rng(0))
    if not options.robust:
        return _repaired(nominal, progress)

    def robust(bounds: DesignOptions) -> tuple[Design, list[Check]]:
        design = make_robust(replace(nominal, options=bounds), np.random.default_rng(0))
        return _repaired(design, progress)

    try:
        return robust(options)
    except BoundsTooLarge:
        raise bounds_too_large(nominal, lambda bounds: robust(bounds)[0], progress) from None


def _draft(steady: SteadyStates, options: DesignOptions) -> Design:
    """The feedback, with a placeholder for the levels."""
    weights = design_weights(steady, options)
    draft = Design(steady, options, weights, change_weight(steady), None, None, None, horizon=0)
    if steady.grid is None:
        if steady.plant.model.feedback is not None:
            require_feedforward(steady, admitted_near(steady, steady.references.samples(3)))
        return replace(draft, on_demand=OnDemand(1.0, 1.0))
    gain, metric = design_gains(draft, steady.grid)
    return replace(draft, gain=gain, metric=metric, radius=np.ones(len(gain)))


def _repaired(design: Design, progress: Progress) -> tuple[Design, list[Check]]:
    if not design.options.level_cap:
        return design, []
    rng = np.random.default_rng(1)
    for attempt in range(_REPAIRS):
        progress(1 - 0.4 * 0.7**attempt)
        checks = verify(design)
        if all(check.passed for check in checks):
            return design, checks
        for check in checks:
            design = design if check.passed else _repair(design, check, rng)
    checks = verify(design)
    require_accepted(design, "Leave `grid` and the weights out, or narrow the references.", checks)
    return design, checks


def _repair(design: Design, check: Check, rng: np.random.Generator) -> Design:
    steady = design.steady_states
    if design.options.robust:
        return repair_robust(design, check.name, check.failing)
    if check.name in ("steady states", "admissible"):
        if not steady.has_holes:
            raise HoleFound
        return design
    # Its neighbours may fail as well, so they and fresh random references are searched too.
    failing = rng.permutation(check.failing)[:64]
    around = np.repeat(failing, 3, axis=0)
    around += 0.02 * steady.references.width * rng.normal(size=around.shape)
    v = admitted_near(steady, np.vstack([failing, around, steady.references.random(rng, 64)]))
    sets = LevelSets(design, v)
    targets = np.where(np.arange(len(v)) < len(failing), _AFTER_A_FAILURE, 1.0) * sets.radius
    within = targets if check.name == "constraints" else sets.radius
    return safe_at(lowered(design, sets, within, targets), v, rng)
