"""Check a design against the method's assumptions, as every command does, and show how.

It checks design:=FILE, or else the design that the settings give. Status 1 means that a
counterexample was found; status 0 means that none was, which is evidence and not a proof.
"""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path

import numpy as np

from ocorg_ros.arrays import labelled
from ocorg_ros.config.settings import Settings
from ocorg_ros.design.admissible import admitted_near
from ocorg_ros.design.checks.check import Check
from ocorg_ros.design.checks.own_functions import compare_with_own_functions
from ocorg_ros.design.checks.verification import verify
from ocorg_ros.design.design import Design
from ocorg_ros.design.horizon import LONGEST_STORED
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup
from ocorg_ros.planner.contraction import Contraction, estimate_contraction, parameter_samples
from ocorg_ros.progress import progress_bar

_PLOT_TYPES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "settings", nargs="*", metavar="name:=value", help="or a design file's path"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--report",
        "--plot",
        type=Path,
        metavar="FILE",
        help="plot the steady states with the safe sets (PNG, PDF or SVG)",
    )


def run(arguments: argparse.Namespace) -> int:
    words = [word if "=" in word else f"design:={word}" for word in arguments.settings]
    setup, plot = Setup(Settings.from_arguments(words)), arguments.report
    if plot and (plot.suffix.lower() not in _PLOT_TYPES or not plot.absolute().parent.is_dir()):
        raise InputError(
            f"Cannot plot to {plot}. Name a {', '.join(_PLOT_TYPES)} file in a folder that exists."
        )
    design = setup.design = setup.unchecked_design
    setup.system = setup.new_system(compiled=False)
    setup.governor(setup.safe_set())
    checks, contraction = checked(design), _contraction(setup)
    checks.append(compare_with_own_functions(design, checks))
    if plot:
        _plot(design, plot)
    if arguments.json:
        estimate = {"algorithm": setup.settings["algorithm"], "contraction": contraction.factor}
        print(json.dumps(design_facts(setup, checks) | estimate))
    else:
        print(describe_design(setup))
        print_checks(design, checks)
        print(_describe_contraction(setup, contraction))
        print(f"Plot: {plot}" if plot else "For a plot of the safe sets, add --report FILE.png")
    return 0 if all(check.passed for check in checks) else 1


def _horizon(setup: Setup) -> int:
    """The longest prediction of the loop, in samples. It exceeds the design's if that is capped."""
    stored = setup.design.horizon
    return setup.settings["horizon"] or (
        stored if stored < LONGEST_STORED else setup.system.horizon
    )


def checked(design: Design) -> list[Check]:
    with progress_bar("Verifying") as progress:
        return verify(design, progress=progress)


def describe_design(setup: Setup) -> str:
    design, horizon = setup.design, _horizon(setup)
    plant, options = design.plant, design.options
    references = design.steady_states.references.describe(plant.reference_names)
    declared = plant.declared_references.describe(plant.reference_names)
    method = "the model's feedback" if plant.model.feedback else options.method
    steady, (least, most) = design.steady_states, design.radius_range
    form = "no grid" if steady.grid is None else f"{len(steady.grid.nodes)} nodes"
    weights = "" if options.state_weight else ", weights from the signals' ranges"
    holes = ""
    if steady.has_holes:
        members = steady.references.random(np.random.default_rng(0), 2000)
        holes = f"; about {steady.admits(members).mean():.0%} of these are admissible"
    lines = [
        f"Design {design.hash} for {plant.name}: {method}, {form}{weights}"
        + (", robust" if options.robust else ""),
        f"References: {references}"
        + ("" if references == declared else f" (shrunk from {declared})")
        + holes,
        f"Safe level: from V_max = {least**2:.4g} to {most**2:.4g}",
        f"Prediction horizon: {horizon} samples ({horizon * plant.sample_time:.4g} s)",
        f"Integration: {plant.integration.description}",
    ]
    return "\n".join(lines)


def print_checks(design: Design, checks: list[Check]) -> None:
    where = "on and between the nodes" if design.steady_states.grid else "corners included"
    print(f"\nSampled at {checks[0].references_tried} references, {where}:")
    for check in checks:
        verdict = "ok    " if check.passed else "FAILED"
        print(f"  {verdict} {check.name:<18}{check.margin:>11.3g}  {check.measure}")
        if check.coverage:
            print(f"         by {check.coverage}")
        if not check.passed:
            print(f"         counterexample {check.place(design)}")
            if check.cause:
                print(f"         {check.cause}")
    print()


def design_facts(setup: Setup, checks: list[Check]) -> dict[str, object]:
    design = setup.design
    plant, references = design.plant, design.steady_states.references
    ranges = zip(references.low.tolist(), references.high.tolist(), strict=True)
    return {
        "model": plant.name,
        "design_hash": design.hash,
        "nodes": 0 if design.radius is None else len(design.radius),
        "integration": plant.integration.description,
        "horizon": _horizon(setup),
        "v_max": design.fixed_radius**2,
        "references": dict(zip(plant.reference_names, ranges, strict=True)),
        "passed": all(check.passed for check in checks),
        "checks": [
            {
                "name": check.name,
                "passed": check.passed,
                "margin": _finite(check.margin),
                "cause": check.cause,
                "references_tried": check.references_tried,
                "reference": check.reference.tolist(),
                "state": [_finite(value) for value in check.state.tolist()],
            }
            for check in checks
        ],
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _contraction(setup: Setup) -> Contraction:
    plant, system = setup.plant, setup.system
    low, high = setup.schedule.extremes if setup.schedule else (plant.cost_defaults,) * 2
    samples = system.references.samples(max(round(46 ** (1 / plant.o)), 2))
    references = admitted_near(system.design.steady_states, samples[:: 1 + len(samples) // 82])
    return estimate_contraction(system, setup.planner, parameter_samples(low, high), references)


def _describe_contraction(setup: Setup, contraction: Contraction) -> str:
    plant = setup.plant
    text = (
        f"Contraction of {setup.settings['algorithm']}, sampled over the schedule's range of "
        f"costs: {round(contraction.factor, 4):g}"
    )
    if contraction.factor >= 1e-4:
        text += (
            f" (from {labelled(plant.reference_names, contraction.reference)}, with "
            f"{labelled(plant.cost_names, contraction.parameters)})"
        )
    if contraction.factor >= 1:
        text += "\nThat is not below 1, so the regret bound does not apply. Safety is not affected."
    return text


def _plot(design: Design, path: Path) -> None:
    from matplotlib.figure import Figure

    from ocorg_ros.report.canvas import save_figure
    from ocorg_ros.report.safe_set_plot import draw_safe_sets

    figure = Figure(figsize=(7, 5), constrained_layout=True)
    draw_safe_sets(figure.add_subplot(), design)
    save_figure(figure, path)
