"""The loop's kernels and initial memory as C, with an example, a self-test and a Makefile."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

from ocorg_ros.export.memory import WORD, Memory
from ocorg_ros.export.packing import pack
from ocorg_ros.export.recording import Call, record
from ocorg_ros.export.refusals import refuse_controller, refuse_settings
from ocorg_ros.export.stop_kernels import stop
from ocorg_ros.export.text import c_numbers, c_string, c_strings, filled
from ocorg_ros.interfaces.mode import MODES
from ocorg_ros.loop.controller import Controller
from ocorg_ros.loop.sample_kernels import command_sample, reveal_sample
from ocorg_ros.loop.setup import Setup
from ocorg_ros.symbolic.c.translation import Translator
from ocorg_ros.symbolic.c.unit import Unit
from ocorg_ros.symbolic.records import Record

FILES = ("ocorg.h", "ocorg.c", "example.c", "self_test.c", "Makefile")


def c_files(setup: Setup, prefix: str) -> dict[str, str]:
    """The text of each file, by name. Raises InputError if a part of the loop runs in Python."""
    refuse_settings(setup.settings)
    controller, plant = setup.controller(), setup.plant
    refuse_controller(controller)
    values = _loop(controller)  # before the run changes the memory
    calls = record(setup, controller)
    given = (f"{name}:={value}" for name, value in setup.settings.as_text().items())
    values |= {
        "SETTINGS": c_string(" ".join(given)),
        "SAMPLE_TIME": repr(float(plant.sample_time)),
        "READINGS": len(setup.sensors.names),
        "INPUTS": plant.m,
        "COST_PARAMETERS": len(plant.cost_names),
        "STATES": plant.declared,
        "REFERENCES": plant.o,
        "READING_NAMES": c_strings(setup.sensors.names),
        "INPUT_NAMES": c_strings(plant.input_names),
        "COST_NAMES": c_strings(plant.cost_names),
        "STATE_NAMES": c_strings(plant.state_names[: plant.declared]),
        "REFERENCE_NAMES": c_strings(plant.reference_names),
        "COST_DEFAULTS": c_numbers(plant.cost_defaults),
        "COST_LENGTH": max(len(plant.cost_names), 1),
        "MODES": ",\n    ".join(f"{prefix.upper()}_{mode.name}" for mode in MODES),
        "MODE_NAMES": c_strings(mode.value for mode in MODES),
        "FIRST_READINGS": c_numbers(calls[0].y),
        "INPUT_SCALES": c_numbers(setup.design.steady_states.scales[plant.n :]),
        "CALLS": ",\n    ".join(map(_row, calls)),
    }
    return filled(FILES, prefix, values)


def _loop(controller: Controller) -> dict[str, object]:
    """The templates' values for the kernels and records that `Controller` runs."""
    system, inner = controller.system, controller.inner
    loop, sample, optimum = system.loop, inner.sample, system.costs.memory
    calls: dict[str, tuple[Callable[..., object], tuple[Record, ...]]] = {
        "COMMAND": (command_sample, (loop, *controller.command_records)),
        "REVEAL": (reveal_sample, (loop, *controller.reveal_records)),
        "STOP": (stop, (loop, sample)),
    }
    memory = Memory((item for _, used in calls.values() for item in used), system.library.compiled)
    translator, names = Translator(system.library.members, Unit()), []
    values: dict[str, object] = {"WORDS": memory.size // WORD}
    for key, (kernel, records) in calls.items():
        names.append(translator.function(kernel, [memory.kinds[item] for item in records]))
        arguments = ", ".join(f"at(loop, {memory.offsets[item]})" for item in records)
        values[key] = f"{names[-1]}({arguments})"
    shared = {
        "Y": inner.estimator.memory.y,
        "U": loop.u,
        "X": loop.x,
        "V": system.question.v,
        "P": optimum.p,
        "ACTUAL": sample.actual,
        "MODE": sample.mode,
        "IS_ENABLED": sample.is_enabled,
        "TAKES_OVER": sample.takes_over,
    }
    values |= {f"{key}_AT": memory.offset_of(array) for key, array in shared.items()}
    packed = textwrap.wrap(" ".join(f"{byte}," for byte in pack(memory.fields)), 96)
    return values | {"KERNELS": translator.unit.text(names), "PACKED": "\n    ".join(packed)}


def _row(call: Call) -> str:
    vectors = map(c_numbers, (call.y, call.actual, call.u, call.p))
    return f"{{{call.enable}, {call.mode}, {', '.join(vectors)}}}"
