"""Checks of a user's model, each of which says what is wrong and how to put it right."""

from __future__ import annotations

import inspect
import numbers
import re
import traceback
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from ocorg_ros.arrays import Array
from ocorg_ros.errors import ModelError, choices_hint
from ocorg_ros.plant.model import CostParameter, Limits, Model

_NAME = re.compile(r"[^\s:=,](?:[^:=,\n\r]*[^\s:=,])?")
_OPTIONAL_DICTS = (
    "cost_parameters parameters outputs output_limits parameter_bounds input_rate input_delay "
    "margins"
).split()
_INTEGRATORS = ("auto", "euler", "rk4", "stiff")
_Result = TypeVar("_Result")


def check_structure(model: Model) -> None:
    """Check what can be checked without calling the model's functions."""
    if not (isinstance(model.sample_time, numbers.Real) and 0 < model.sample_time < np.inf):
        raise ModelError(f"sample_time must be a positive number, not {model.sample_time!r}.")
    for group in ("states", "inputs", "references"):
        entries = getattr(model, group)
        if not isinstance(entries, Mapping) or not entries:
            raise ModelError(f"{group} must be a dict with at least one name, not {entries!r}.")
    for group in _OPTIONAL_DICTS:
        if not isinstance(entries := getattr(model, group), Mapping):
            raise ModelError(f"{group} must be a dict by name, not {entries!r}.")
    _check_names(model)
    _check_callables(model)
    if "time" in map(str.lower, model.cost_parameters):
        raise ModelError("A cost parameter cannot be called 'time', which cost files use.")
    if (model.dynamics is None) == (model.derivative is None):
        raise ModelError("Give exactly one of dynamics (discrete) and derivative (continuous).")
    _check_integrator(model)
    _check_tuning(model)
    for name, value in model.parameters.items():
        numbers_of(f"parameter '{name}'", value, ())
    limits_of(model.parameter_bounds)
    if model.steady_state is None:
        _check_references_fix_a_steady_state(model)


def _check_integrator(model: Model) -> None:
    if not (callable(model.integrator) or model.integrator in _INTEGRATORS):
        hint = choices_hint(str(model.integrator), _INTEGRATORS)
        raise ModelError(f"integrator is {model.integrator!r}. {hint}")
    count = model.substeps
    if not (count is None or (isinstance(count, numbers.Integral) and 0 < count <= 10_000)):
        raise ModelError(f"substeps must be a whole number from 1 to 10000, not {count!r}.")
    if model.derivative is None and (count or callable(model.integrator)):
        raise ModelError("integrator and substeps need derivative; dynamics is discrete already.")


def _check_tuning(model: Model) -> None:
    for name, share in model.margins.items():
        if not 0 <= numbers_of(f"The margin of '{name}'", share, ()) < 0.5:
            raise ModelError(
                f"The margin of '{name}' is a share of its range: from 0 to below 0.5."
            )
    if model.change_weight is not None:
        weights = numbers_of("change_weight", model.change_weight, (len(model.states),))
        if (weights < 0).any():
            raise ModelError("No entry of change_weight can be below 0.")


def _check_names(model: Model) -> None:
    for group in ("states", "inputs", "references", "cost_parameters", "outputs"):
        for name in getattr(model, group):
            if not (isinstance(name, str) and _NAME.fullmatch(name)):
                raise ModelError(f"{name!r} in {group} is no name: use text without ':', '=', ','.")
    if not isinstance(model.disturbances, (list, tuple)):
        raise ModelError(f"disturbances must be a list of names, not {model.disturbances!r}.")
    _refuse_unknown("disturbances", model.disturbances, "parameters", model.parameters)
    _refuse_unknown("parameter_bounds", model.parameter_bounds, "parameters", model.parameters)
    _refuse_unknown("input_rate", model.input_rate, "inputs", model.inputs)
    _refuse_unknown("input_delay", model.input_delay, "inputs", model.inputs)
    _refuse_unknown("output_limits", model.output_limits, "outputs", model.outputs)
    for field, group in (("angles", "states"), ("endless", "references")):
        if not isinstance(names := getattr(model, field), (list, tuple)):
            raise ModelError(f"{field} must be a list of names, not {names!r}.")
        _refuse_unknown(field, names, group, getattr(model, group))
    _refuse_unknown("endless", model.endless, "states", model.states)
    _refuse_unknown("margins", model.margins, "states", [*model.states, *model.outputs])
    kinds: dict[str, str] = {}
    for kind, names in (
        ("a state", model.states),
        ("an input", model.inputs),
        ("an output", model.outputs),
        ("a disturbance", model.disturbances),
    ):
        for name in names:
            if name in kinds:
                raise ModelError(f"'{name}' is both {kinds[name]} and {kind}. Rename one of them.")
            kinds[name] = kind
    for name in model.disturbances:
        if name in model.cost_parameters or name.lower() == "time":
            raise ModelError(f"Disturbance '{name}' shares its column in cost files. Rename it.")


def _refuse_unknown(field: str, names: Iterable[object], group: str, valid: Iterable[str]) -> None:
    for name in names:
        if name not in list(valid):
            hint = choices_hint(str(name), valid)
            raise ModelError(f"{name!r} in {field} is not one of the model's {group}. {hint}")


def _check_callables(model: Model) -> None:
    if not callable(model.cost):
        raise ModelError(f"cost must be a function of (x, u, p), not {model.cost!r}.")
    for name, function in model.outputs.items():
        if not callable(function):
            raise ModelError(f"Output '{name}' must be a function of (x, u, par): {function!r}.")
    if model.fallback is not None and not callable(model.fallback):
        raise ModelError("fallback must be a function of (x, par). Numbers go in fallback_input.")
    if model.blind_fallback not in ("constant", "predicted"):
        hint = choices_hint(str(model.blind_fallback), ("constant", "predicted"))
        raise ModelError(f"blind_fallback is {model.blind_fallback!r}. {hint}")
    if model.blind_fallback == "predicted" and model.fallback is None:
        raise ModelError('blind_fallback="predicted" needs a fallback(x, par) to apply.')


def _check_references_fix_a_steady_state(model: Model) -> None:
    if len(model.references) != len(model.inputs):
        raise ModelError(
            f"{len(model.references)} reference(s) do not fix the steady state of a plant with "
            f"{len(model.inputs)} input(s). Declare one reference per input, or give steady_state."
        )
    signals = {*model.states, *model.inputs, *model.outputs}
    for name in model.references:
        if model.reference_output is None and name not in signals:
            raise ModelError(
                f"Reference '{name}' is neither a state nor an input nor an output. Name it like "
                "one, or give reference_output or steady_state."
            )


def numbers_of(what: str, value: object, shape: tuple[int, ...]) -> Array:
    """`value` as finite floats of this shape, where -1 means any length."""
    try:
        array = np.array(value, dtype=float, ndmin=len(shape))
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be numbers, not {value!r}.") from None
    if array.ndim != len(shape) or any(
        wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        wanted = str(shape).replace("-1", "any") if shape else "() (one number)"
        raise ModelError(f"{what} has shape {array.shape}, but must have shape {wanted}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{what} holds NaN or infinity: {array.tolist()}.")
    return array


def limits_of(entries: Mapping[str, Limits]) -> tuple[Array, Array]:
    """The low and high limits as vectors, infinite where free."""
    pairs = []
    for name, limits in entries.items():
        try:
            low, high = (None, None) if limits is None else limits
            pair = (-np.inf if low is None else float(low), np.inf if high is None else float(high))
        except (TypeError, ValueError):
            raise ModelError(f"Limits of '{name}' must be (low, high), not {limits!r}.") from None
        if not pair[0] < pair[1]:
            raise ModelError(f"Limits of '{name}' are empty: {pair[0]} is not below {pair[1]}.")
        pairs.append(pair)
    low_limits, high_limits = np.reshape(pairs, (-1, 2)).T
    return low_limits.copy(), high_limits.copy()


def cost_parameters_of(model: Model) -> tuple[Array, Array, Array]:
    """The cost parameters' defaults, low limits and high limits."""
    declared = {
        name: item if isinstance(item, CostParameter) else CostParameter(item)
        for name, item in model.cost_parameters.items()
    }
    low, high = limits_of({name: (item.low, item.high) for name, item in declared.items()})
    defaults = numbers_of("cost_parameters", [item.default for item in declared.values()], (-1,))
    for name, inside in zip(declared, (low <= defaults) & (defaults <= high), strict=True):
        if not inside:
            raise ModelError(f"The default of cost parameter '{name}' is outside its range.")
    return defaults, low, high


def takes_two_arguments(function: Callable[..., object]) -> bool:
    try:
        return len(inspect.signature(function).parameters) == 2
    except (TypeError, ValueError):
        return False


def call(name: str, function: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a user's function; if it fails, say where."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except Exception as error:
        raise ModelError(f"{name} failed: {describe_failure(error)}") from error


def describe_failure(error: BaseException) -> str:
    """One line on an exception in a user's code, with the place."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = re.compile(r"site-packages|dist-packages|ocorg_ros/(?!models)|importlib|^<")
    theirs = [frame for frame in frames if not ours.search(frame.filename)]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"
