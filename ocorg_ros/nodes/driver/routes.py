"""Which topic and field each signal uses. This needs no ROS, so it is checked before a start."""

from __future__ import annotations

import logging
from collections.abc import Iterable

from ocorg_ros import topics
from ocorg_ros.bags.cdr import JOINT_STATE, MULTI_ARRAY
from ocorg_ros.config.robot import named_controller
from ocorg_ros.errors import InputError, choices_hint
from ocorg_ros.loop.setup import Setup
from ocorg_ros.wires import Wire, parse_wire

ENABLE = "enable"
_log = logging.getLogger("ocorg")


def named_wire(topic: str, name: str) -> Wire:
    """The default: the position of this name in a JointState."""
    return Wire(topic, (("position", name),), JOINT_STATE)


def sensor_wires(setup: Setup) -> dict[str, Wire]:
    """Every reading, in the order of y. What is not wired is in `state`, under its own name."""
    wired = _given(setup, "read.") if setup.settings["plant"] == "external" else {}
    return {name: wired.get(name) or named_wire(topics.STATE, name) for name in setup.sensors.names}


def input_wires(setup: Setup) -> dict[str, Wire]:
    """Every input, in order. What is not wired goes in `command`."""
    wired = _given(setup, "write.") if setup.settings["plant"] == "external" else {}
    rest = [name for name in setup.plant.input_names if name not in wired]
    for index, name in enumerate(rest):
        if setup.settings["command_type"] == "float64_multi_array":
            wired[name] = Wire(topics.COMMAND, (("data", index),), MULTI_ARRAY)
        else:
            wired[name] = named_wire(topics.COMMAND, name)
    return {name: wired[name] for name in setup.plant.input_names}


def takeover_wires(setup: Setup) -> dict[str, Wire]:
    """`read.enable` and each `read.INPUT`; or what the simulated operator tells, in `state`."""
    plant, settings = setup.plant, setup.settings
    others = {*setup.sensors.names, *plant.cost_names}  # these keep a name that they share
    inputs = plant.input_names if settings["plant"] == "external" else []
    wires = wires_of(setup, {ENABLE, *inputs} - others)
    tells = settings["sim.operator.tells"] if settings["plant"] == "sim" else ()
    for name in [ENABLE] * ("enable" in tells) + plant.input_names * ("inputs" in tells):
        wires[name] = named_wire(topics.STATE, name)
    return wires


def wires_of(setup: Setup, names: Iterable[str]) -> dict[str, Wire]:
    """Those of these signals that have a `read.NAME`."""
    return {name: wire for name, wire in _given(setup, "read.").items() if name in names}


def check_routes(setup: Setup) -> None:
    """Refuse wires that cannot work, whatever the graph holds."""
    plant, reads, writes = setup.plant, _given(setup, "read."), _given(setup, "write.")
    readable = [*setup.sensors.names, *plant.cost_names, *plant.input_names, ENABLE]
    measurable = [*plant.state_names[: plant.declared], *plant.output_names]
    for name in (name for name in reads if name not in readable):
        if name in measurable:
            fix = f"Add it to measured:=, or drop read.{name}."
        else:
            fix = choices_hint(name, dict.fromkeys([*readable, *plant.model.parameters]))
        raise InputError(f"read.{name} names nothing that the loop reads. {fix}")
    for name in (name for name in writes if name not in plant.input_names):
        raise InputError(f"write.{name} names no input. {choices_hint(name, plant.input_names)}")
    places: dict[tuple[str, str], str] = {}
    for name, wire in writes.items():
        if (other := places.setdefault((wire.topic, wire.field), name)) != name:
            raise InputError(
                f"write.{other} and write.{name} both go to {wire.topic}:{wire.field}. Give each "
                "input a field of its own."
            )
    kinds: dict[str, str] = {}
    for wire in (*reads.values(), *writes.values()):
        if wire.kind and (kind := kinds.setdefault(wire.topic, wire.kind)) != wire.kind:
            raise InputError(f"{wire.topic} cannot be both {kind} and {wire.kind}. State one type.")
    simulated = [*setup.sensors.states, *setup.sensors.outputs, *plant.input_names]
    unused = [f"read.{name}" for name in reads if name in simulated]
    unused += [f"write.{name}" for name in writes]
    unused += filter(None, [named_controller(setup.settings)])
    if unused and setup.settings["plant"] == "sim":
        _log.warning("The simulator ignores %s. For hardware, set plant:=external.", unused[0])


def _given(setup: Setup, family: str) -> dict[str, Wire]:
    return {name: parse_wire(text) for name, text in setup.settings.family(family).items() if text}
