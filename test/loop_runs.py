"""Runs of the loop that several test files need."""

import dataclasses
import functools

import numpy as np

from ocorg_ros import Setup
from ocorg_ros.analysis.regret import Benchmark
from ocorg_ros.design.admissible import find_steady_states

#: Settings that change neither the plant as the controller has it, nor its sensors.
_BESIDE_THE_PLANT = ("algorithm", "safe_set", "governor", "forecast", "steps", "sim.")


@functools.cache
def _shared(model, compiled, estimate=""):
    settings = {"model": model, "compile": "always" if compiled else "never"}
    return Setup(settings | ({"measured": "temperature", "estimate": estimate} if estimate else {}))


def setup_of(model="cstr", compiled=False, rows=None, **settings):
    """A bundled plant with its default design. Write sim.k as sim_k; `rows` is a cost schedule."""
    base = _shared(model, compiled, settings.get("estimate", ""))
    given = {name.replace("sim_", "sim.", 1): value for name, value in settings.items()}
    own = base.model if rows is None else dataclasses.replace(base.model, schedules={"own": rows})
    return variant(base, given, own)


def variant(base, settings, model=None):
    """With more settings, on the design and the compiled code of `base`."""
    setup = Setup(base.settings | settings, model or base.model)
    setup.design, setup.system = base.design, base.system
    others = {name for name in settings if not name.startswith(_BESIDE_THE_PLANT)}
    if settings.get("cost") in base.model.schedules:  # a file may add measured disturbances
        others.remove("cost")
    if setup.model is base.model and not others:  # tracing it again would take most of a short test
        setup.plant, setup.sensors = base.plant, base.sensors
    return setup


def regret_of(setup, trace=None):
    """Against the true plant's optimum."""
    trace = setup.simulate() if trace is None else trace
    is_exact = not setup.settings.family("sim.")
    steady = setup.design.steady_states if is_exact else find_steady_states(setup.true_plant)
    return Benchmark(steady, trace).regret.total.sum()


def worst_excess(setup, trace):
    """Of any constraint, as a share of its range."""
    return setup.true_plant.constraints.values(trace.x, trace.u).max()


def drive(setup, costs, sensor=lambda step, y: y):
    """Steps the controller by hand, through a sensor. Yields (controller, true state, command)."""
    controller, simulator = setup.controller(), setup.simulator()
    for step, parameters in enumerate(costs):
        u = controller.command(sensor(step, simulator.measurement.copy()))
        yield controller, simulator.state, u
        controller.reveal(np.asarray(parameters, dtype=float))
        simulator.step(u)


def random_jumps(plant, rng, samples, jumps=4):
    """From the default cost to random ones among those of the model's schedules."""
    seen = np.vstack([np.asarray(rows, float)[:, 1:] for rows in plant.model.schedules.values()])
    seen = seen[:, : len(plant.cost_defaults)]
    costs = [plant.cost_defaults, *rng.uniform(seen.min(0), seen.max(0), (jumps, seen.shape[1]))]
    return [(k * samples * plant.sample_time, *p) for k, p in enumerate([*costs, costs[-1]])]


def small_errors(plant, rng):
    """Noise of 0.1% of each range; and settings for finer integration and parameters 2% off."""
    ranges = (plant.state_high - plant.state_low)[: plant.declared]
    errors = {
        f"sim_{name}": value * (1 + 0.02 * rng.choice([-1, 1]))
        for name, value in plant.model.parameters.items()
        if name != "max_power"  # that is a limit, which no estimator can know
    }
    noise = (1e-3 * np.where(np.isfinite(ranges), ranges, 0)).tolist()
    return noise, errors | ({"sim_substeps": 5} if plant.model.derivative else {})


def interrupted_run(model, seed):
    """A stop or a manual input of 1 to 500 samples, told or not, among random cost jumps.

    Returns the worst excess over a limit from the release on, and whether that is forced: whether
    a new controller, started in the state of release, breaks a limit too.
    """
    rng, base = np.random.default_rng(seed), setup_of(model, True)
    plant, span = base.plant, 400 if model == "cstr" else 100
    first, length = int(rng.integers(0, 2 * span)), int(501 ** rng.random())
    release, kind = first + length, rng.choice(["stop", "manual"])
    ranges = np.nan_to_num((plant.state_high - plant.state_low)[: plant.declared], posinf=4)
    settings = {
        f"sim_operator.{kind}": plant.sample_time * np.array([first, release]),
        "sim_operator.tells": [(), (), ("enable",), ("inputs",), ("enable", "inputs")][seed % 5],
        # switching_cost has a limit on a state less an input, which noise alone would break.
        "sim_noise": (rng.choice([0, 1e-5, 2e-4]) * ranges * (model != "switching_cost")).tolist(),
        "steps": release + 2 * span,
    }
    if kind == "manual" and rng.random() < 0.6:
        held = base.design.steady_states(base.system.references.random(rng, 1)[0])[1]
        if np.isfinite(held).all():  # a reference in a hole has none
            settings["sim_operator.input"] = plant.clip_input(held).tolist()
    trace = setup_of(model, True, random_jumps(plant, rng, span, 8), **settings).simulate()
    if len(trace.x) <= release:  # it has diverged meanwhile
        return np.inf, True
    controller, x, is_forced = base.controller(), trace.x[release], False
    for _ in range(2 * span):
        u = controller.command(base.sensors.read(plant, x))
        is_forced, x = is_forced or plant.constraints.broken(x, u), plant.dynamics.at(x, u)
    return plant.constraints.values(trace.x, trace.u)[release:].max(), bool(is_forced)
