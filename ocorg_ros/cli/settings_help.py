"""The settings in `--help`: first the few that most users of a command need, then the others."""

from __future__ import annotations

import textwrap

from ocorg_ros.config.settings_table import GROUPS, SETTINGS, Setting, spell

_PLANT = ("model", "model.NAME", "limits.NAME")
_LOOP = (*_PLANT, "cost", "steps", "measured")
_BOUNDS = ("robust.disturbance", "robust.noise")
#: By command; the others have `_LOOP`.
COMMON = {
    "run": (*_LOOP, "plant", "record", "pace", "trajectory_controller"),
    "simulate": (*_LOOP, "sim.NAME", "sim.noise"),
    "analyze": ("model", "estimate", "measured", *_BOUNDS),
    "design": (*_PLANT, *_BOUNDS),
    "verify": (*_PLANT, "design"),
    "export": (*_PLANT, "measured", "design"),
}


def settings_help(command: str) -> str:
    common = COMMON.get(command, _LOOP)
    lines = ["The settings that most people need, spelled name:=value:"]
    lines += [_described(SETTINGS[name]) for name in common]
    for title, settings in GROUPS.items():
        if title != "Nodes" or command == "run":
            lines.append(f"\nMore settings: {title[0].lower()}{title[1:]}")
            lines += [_described(setting) for setting in settings if setting.name not in common]
    return "\n".join(lines)


def _described(setting: Setting) -> str:
    default = f" Default: {text}." if (text := spell(setting.default)) else ""
    words = f"{setting.description} Takes: {setting.values}.{default}"
    return textwrap.fill(
        words, 100, initial_indent=f"  {setting.name:<23} ", subsequent_indent=" " * 26
    )
