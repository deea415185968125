"""Factories that build the planner, safe set, governor and estimator which the settings name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.system import System
from ocorg_ros.config.plugins import call_factory
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS
from ocorg_ros.errors import InputError
from ocorg_ros.estimator.estimator import Estimator
from ocorg_ros.estimator.tuning import Tuning
from ocorg_ros.governor import safe_sets
from ocorg_ros.governor.block import GovernorBlock
from ocorg_ros.governor.classic import CommandGovernor, ScalarGovernor
from ocorg_ros.governor.economic import EconomicGovernor
from ocorg_ros.interfaces.protocols import Governor, Planner, SafeSet
from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.inner_loop import InnerLoop
from ocorg_ros.loop.preview import Preview, forecast_samples
from ocorg_ros.models.urdf.model import RobotModel
from ocorg_ros.planner import algorithms
from ocorg_ros.planner.block import PlannerBlock
from ocorg_ros.planner.trend import Trend
from ocorg_ros.plant.model_checks import call

#: In seconds: if a joint needs longer to cross its range, the governor does not rank by cost.
_LONGEST_RANKED_MOVE = 13.0
_PLANNERS: dict[str, Callable[[System], Planner]] = {
    "prev_opt": algorithms.PreviousOptimum,
    "newton": algorithms.OnlineNewton,
    "frank_wolfe": algorithms.FrankWolfe,
    "bandit": algorithms.Bandit,
}


def make_planner(system: System, name: str, step_size: float, forecast: float) -> Planner:
    if name == "trend":
        return Trend(system, forecast_samples(system, forecast))
    if name == "ogd":
        return algorithms.OnlineGradientDescent(system, step_size)
    if name in _PLANNERS:
        return _PLANNERS[name](system)
    return call_factory("algorithm", name, Planner, system)


def make_safe_set(system: System, settings: Settings) -> SafeSet:
    name = settings["safe_set"]
    if name not in SETTINGS["safe_set"].choices:
        safe_set = call_factory("safe_set", name, SafeSet, system)
        call("The safe set", safe_set.contains, *_at_rest(system))
        return safe_set
    if system.design.options.robust:
        from ocorg_ros.governor.robust import robust_safe_set

        return robust_safe_set(system, name, settings["horizon"])
    if name == "maximal":
        from ocorg_ros.governor.maximal import maximal_set

        return maximal_set(system)
    if name == "predictive":
        return safe_sets.Predictive(system, settings["horizon"])
    return (safe_sets.FixedLevel if name == "fixed" else safe_sets.VariableLevel)(system)


def with_robust_set(system: System, settings: Settings) -> System:
    """On a robust design, the system must ask the set in use whether it may hold a reference."""
    if system.design.options.robust:
        from ocorg_ros.governor.robust import robust_safe_set

        name = "maximal" if settings["safe_set"] == "maximal" else "predictive"
        system.robust_set = robust_safe_set(system, name, settings["horizon"])
    return system


def choose_governor(settings: Settings, is_robust: bool, references: int) -> str:
    """Resolve `auto`: scalar on level sets; else economic, or a classic one if robust."""
    if settings["governor"] != "auto":
        return settings["governor"]
    if settings["safe_set"] != "predictive":
        return "scalar"
    return "economic" if not is_robust else "command" if references > 1 else "scalar"


def make_governor(system: System, settings: Settings, safe_set: SafeSet) -> Governor:
    name = choose_governor(settings, system.design.options.robust, system.plant.o)
    if name == "command":
        return CommandGovernor(system, safe_set, np.array(settings["governor_weight"]))
    if settings["governor_weight"]:
        raise InputError("governor_weight applies only to governor:=command. Set that, or drop it.")
    if name == "scalar":
        return ScalarGovernor(system, safe_set)
    if name != "economic":
        return call_factory("governor", name, Governor, system, safe_set)
    if not isinstance(safe_set, safe_sets.Predictive):
        raise InputError(
            "governor:=economic needs safe_set:=predictive and no robust bounds. Use "
            "governor:=scalar or command."
        )
    # The ranking prices speed against a whole range, so it would hold back a slow, long joint.
    model = system.plant.model
    is_slow = isinstance(model, RobotModel) and model.limits.seconds_across > _LONGEST_RANKED_MOVE
    return EconomicGovernor(system, settings["horizon"], not is_slow, settings["budget"])


def make_governor_block(system: System, settings: Settings) -> GovernorBlock:
    safe_set = make_safe_set(system, settings)
    return GovernorBlock(system, make_governor(system, settings, safe_set), safe_set)


def make_preview(shared: System, settings: Settings) -> Preview | None:
    if not (samples := forecast_samples(shared, settings["forecast"])):
        return None
    system = with_robust_set(shared.fork(), settings)
    return Preview(system, make_governor_block(system, settings), samples)


def tuning_of(settings: Settings) -> Tuning:
    return Tuning(
        **{item.name: settings.family(f"estimator.{item.name}.") for item in fields(Tuning)}
    )


def make_inner_loop(system: System, settings: Settings, needs_every_reading: bool) -> InnerLoop:
    estimator = Estimator(system, settings["adapt"], tuning_of(settings))
    inner = InnerLoop(system, estimator, settings["infer_standby"], needs_every_reading)
    inner.enable(settings["enabled"], takes_over=False)
    return inner


def make_controller(shared: System, settings: Settings, joins: bool = True) -> Controller:
    """Its estimate is its own, so controllers on one system do not disturb each other."""
    system = with_robust_set(shared.fork(), settings)
    inner = make_inner_loop(system, settings, not system.sensors.are_declared)
    planner = make_planner(
        system, settings["algorithm"], settings["step_size"], settings["forecast"]
    )
    governor = make_governor_block(system, settings)
    preview = make_preview(shared, settings)
    return Controller(inner, PlannerBlock(system, planner), governor, joins, preview)


def _at_rest(system: System) -> tuple[Array, Array]:
    steady, references = system.design.steady_states, system.references
    v = steady.admitted(np.vstack([references.centre, references.samples(5)]))[0]
    return np.ascontiguousarray(steady(v)[0]), v
