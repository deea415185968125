"""The values of `read.NAME` and `write.NAME`: TOPIC[@TYPE]:FIELD[*SCALE][+OFFSET].

Nothing here needs ROS or imports a type, so a value is checked before any node starts, and one
from a bag is only text.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

_NAME = r"[A-Za-z_]\w*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOPIC = re.compile(rf"/?{_NAME}(/{_NAME})*", re.ASCII)
_TYPE = re.compile(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", re.ASCII)
_PART = rf"({_NAME})(?:\[([^\[\]]+)\])?"
_FIELD = re.compile(
    rf"(?P<path>{_PART}(?:\.{_PART})*)"
    rf"(?:\s*(?P<operator>[*/])\s*(?P<scale>[-+]?{_NUMBER}))?"
    rf"(?:\s*(?P<sign>[-+])\s*(?P<offset>{_NUMBER}))?",
    re.ASCII,
)
_LONGEST_ARRAY = 100_000
#: A quaternion can be read as if it had these fields.
EULER_ANGLES = ("roll", "pitch", "yaw")
_QUATERNION = re.compile(r"orientation|rotation|quat|(^|_)q$", re.IGNORECASE)
_FORM = (
    "Write TOPIC:FIELD, such as /joint_states:velocity[joint1], or in full "
    "/probe@std_msgs/msg/Float64:data*0.1+273.15."
)

#: A field's name, and the number or the name of an element if the field is an array.
Part = tuple[str, int | str | None]


@dataclass(frozen=True)
class Wire:
    """One number in a topic. What arrives is `scale` times what was sent, plus `offset`.

    `kind` is the message type as `package/msg/Name`; empty if the graph is to tell it.
    """

    topic: str
    path: tuple[Part, ...]
    kind: str = ""
    scale: float = 1.0
    offset: float = 0.0

    @property
    def field(self) -> str:
        return ".".join(name if key is None else f"{name}[{key}]" for name, key in self.path)

    @property
    def is_angle(self) -> bool:
        """Whether it reads a quaternion's angle in radians, as far as its names tell."""
        holder = self.path[-2][0] if len(self.path) > 1 else self.kind
        is_named_so = self.path[-1][0] in EULER_ANGLES and bool(_QUATERNION.search(holder))
        return is_named_so and abs(self.scale) == 1


def parse_wire(text: str) -> Wire:
    """Raises ValueError with advice."""
    source, colon, field = (part.strip() for part in text.partition(":"))
    topic, at, kind = (part.strip() for part in source.partition("@"))
    if not colon or not field:
        raise ValueError(f"It names no field. {_FORM}")
    if not _TOPIC.fullmatch(topic):
        raise ValueError(f"A topic has letters, digits and '_', in parts joined by '/'. {_FORM}")
    named_type = _TYPE.fullmatch(kind)
    if at and not named_type:
        raise ValueError(f"A type is spelled package/msg/Name. {_FORM}")
    if not (found := _FIELD.fullmatch(field)):
        raise ValueError(f"Cannot read the field, its scale or its offset. {_FORM}")
    scale, offset = float(found["scale"] or 1), float(found["offset"] or 0)
    if found["operator"] == "/" and scale:
        scale = 1 / scale
    if not scale or not math.isfinite(scale + offset):
        raise ValueError("The scale and the offset must be finite, and the scale not zero.")
    return Wire(
        topic,
        tuple((name, _key(key)) for name, key in re.findall(_PART, found["path"], re.ASCII)),
        "/msg/".join(named_type.groups()) if named_type else "",
        scale,
        -offset if found["sign"] == "-" else offset,
    )


def _key(text: str) -> int | str | None:
    """Quotes make a name of a number: position['1'] is the joint named 1."""
    text = text.strip()
    if re.fullmatch(r"-?\d+", text, re.ASCII):
        if not 0 <= int(text) < _LONGEST_ARRAY:
            raise ValueError(f"An index is from 0 to {_LONGEST_ARRAY - 1}.")
        return int(text)
    return text.strip("'\"") or None
