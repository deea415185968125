"""The limits that a URDF states for a joint, in <limit>, <safety_controller> and <ros2_control>."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.elements import Joint, Part

#: What a joint's name is followed by, in the name of a signal.
POSITION, SPEED, EFFORT, ACCELERATION = "", "_speed", "_effort", "_acceleration"
HARD_LIMIT = "the <limit>"
#: By the word that URDF, ros2_control and MoveIt use. Braking and speeding up share one bound.
SUFFIXES = {
    "position": POSITION,
    "velocity": SPEED,
    "effort": EFFORT,
    "acceleration": ACCELERATION,
    "deceleration": ACCELERATION,
}


@dataclass(frozen=True)
class Bound:
    """One side of a limit, and words for where it is stated."""

    value: float
    source: str


@dataclass
class Stated:
    """Every limit that is stated for one joint, by the suffix of the signal's name."""

    lows: dict[str, list[Bound]] = field(default_factory=dict)
    highs: dict[str, list[Bound]] = field(default_factory=dict)
    #: What was read but will not be enforced.
    unenforced: list[str] = field(default_factory=list)

    def add(self, suffix: str, low: float | None, high: float | None, source: str) -> None:
        for bounds, value in ((self.lows, low), (self.highs, high)):
            if value is not None:
                bounds.setdefault(suffix, []).append(Bound(value, source))

    def add_size(self, suffix: str, size: float | None, source: str) -> None:
        """|signal| <= size. Exporters write 0 or -1 for a size that nobody gave them."""
        if size is not None and size > 0:
            self.add(suffix, -size, size, source)


def stated_in_urdf(joint: Joint, robot: Element) -> Stated:
    stated = Stated()
    _hard_limits(joint, stated)
    _soft_limits(joint, stated)
    for element in robot.findall("ros2_control/joint"):
        if element.get("name") == joint.name:
            _interface_limits(element, stated)
    return stated


def _hard_limits(joint: Joint, stated: Stated) -> None:
    low, high = (_attribute(joint, "limit", name) or 0.0 for name in ("lower", "upper"))
    if low < high and joint.kind == "continuous":
        stated.unenforced.append("lower and upper of a continuous joint")
    elif low < high:
        stated.add(POSITION, low, high, HARD_LIMIT)
    element = joint.element.find("limit")
    for name in () if element is None else element.attrib:
        if name in SUFFIXES and name != "position":
            size = _attribute(joint, "limit", name) or 0.0
            size = abs(size) if name == "deceleration" else size
            stated.add_size(SUFFIXES[name], size, HARD_LIMIT)
        elif name not in ("lower", "upper"):
            stated.unenforced.append(f"{name[:40]} in <limit>")


def _soft_limits(joint: Joint, stated: Stated) -> None:
    tag = "safety_controller"
    low, high = (_attribute(joint, tag, f"soft_{side}_limit") for side in ("lower", "upper"))
    if low == high == 0:  # as an exporter writes them when it was given none
        stated.unenforced.append("soft limits that are both 0")
    elif joint.kind != "continuous":
        stated.add(POSITION, low, high, f"the soft limit in <{tag}>")
    elif low or high:
        stated.unenforced.append("soft limits of a continuous joint")
    stated.unenforced += [
        f"{gain} in <{tag}>" for gain in ("k_position", "k_velocity") if joint.text(tag, gain)
    ]


def _interface_limits(joint: Element, stated: Stated) -> None:
    for interface in joint.findall("command_interface"):
        name = interface.get("name", "")[:40]
        texts = interface.attrib | {
            param.get("name", ""): param.text or "" for param in interface.findall("param")
        }
        place = f"the {name} interface of {Part(joint)} in <ros2_control>"
        low, high = (
            limit_number(texts[side], f"The {side} of {place}") if texts.get(side) else None
            for side in ("min", "max")
        )
        sizes = [abs(side) for side in (low, high) if side is not None]
        switches = [*joint.findall("limits"), *interface.findall("limits")]
        is_off = any(switch.get("enable", "").lower() == "false" for switch in switches)
        if not sizes:
            continue
        source = f"the {name} interface in <ros2_control>"
        if is_off or name not in SUFFIXES or low == high == 0:
            stated.unenforced.append(f"min and max of {source}" + ", switched off" * is_off)
        elif name == "position" or (len(sizes) == 2 and SUFFIXES[name] != ACCELERATION):
            stated.add(SUFFIXES[name], low, high, source)
        else:  # to ros2_control, an acceleration's min is the deceleration in either direction
            stated.add_size(SUFFIXES[name], min(filter(None, sizes), default=0), source)


def _attribute(joint: Joint, tag: str, name: str) -> float | None:
    text = joint.text(tag, name)
    return (
        None
        if text is None
        else limit_number(text, f'{joint} has <{tag} {name}="{text[:80]}">, which')
    )


def limit_number(text: str, what: str) -> float:
    """The number in a limit's text. It may be infinite: ".inf" as in YAML, or "inf" as in C."""
    try:
        value = float(text.lower().replace(".inf", "inf"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ModelError(f"{what} is not a number. Write one, with a decimal point and no unit.")
    return value
