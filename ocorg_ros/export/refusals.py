"""Refuses to export a loop of which a part runs only in Python."""

from __future__ import annotations

from collections.abc import Iterator

from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS, spell
from ocorg_ros.errors import InputError
from ocorg_ros.loop.controller import Controller
from ocorg_ros.symbolic.formula import Formula

#: The choices that are kernels. The first is the default.
_EXPORTABLE = {
    "algorithm": ("trend",),
    "governor": ("auto", "economic"),
    "safe_set": ("predictive",),
}


def refuse_settings(settings: Settings) -> None:
    """Check the settings, before any design is made or a plug-in runs."""
    _refuse(list(_settings_in_python(settings)))


def refuse_controller(controller: Controller) -> None:
    """Check the model's traces and the design."""
    _refuse(list(_parts_in_python(controller)))


def _settings_in_python(settings: Settings) -> Iterator[str]:
    for name, choices in _EXPORTABLE.items():
        if (value := settings[name]) not in choices:
            kind = "runs in Python" if value in SETTINGS[name].choices else "is a Python plug-in"
            yield f"{name}:={value} {kind}. Use {name}:={choices[0]}, the default."
    if settings["forecast"]:
        yield f"forecast:={spell(settings['forecast'])} looks ahead in Python. Drop it."
    for name in ("robust.disturbance", "robust.noise"):
        if any(settings[name]):
            yield f"{name} needs a governor that runs in Python. Drop it."


def _parts_in_python(controller: Controller) -> Iterator[str]:
    system, seen = controller.system, set()
    for formula in system.library.members.values():
        if isinstance(formula, Formula) and formula.failure and formula.failure.place not in seen:
            seen.add(formula.failure.place)
            yield f"The model's {formula.name} runs in Python, because {formula.obstacle}"
    if not controller.governor.records:  # the settings have left no other cause
        yield (
            "The design has robust bounds, whose governor runs in Python. Make one without "
            "robust.disturbance and robust.noise."
        )


def _refuse(reasons: list[str]) -> None:
    if reasons:
        raise InputError(" ".join(["This loop cannot be exported.", *reasons]))
