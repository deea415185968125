"""How far the nodes of `ocorg run` look for others."""

from __future__ import annotations

from collections.abc import Mapping

_RANGE, _HUMBLE_ONLY_LOCAL = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"


def node_environment(environment: Mapping[str, str]) -> dict[str, str]:
    """Keeps discovery on this machine, unless the user's environment says otherwise."""
    result = dict(environment)
    if not (result.get(_RANGE) or result.get(_HUMBLE_ONLY_LOCAL)):
        result[_RANGE] = "LOCALHOST"
        if result.get("ROS_DISTRO") == "humble":
            result[_HUMBLE_ONLY_LOCAL] = "1"
    return result


def open_discovery_notice(environment: Mapping[str, str]) -> str | None:
    """ROS's setup.bash opens discovery by itself, so the user may not know that it is open."""
    used = node_environment(environment)
    humble = used.get("ROS_DISTRO") == "humble"
    closed_by_range = not humble and used.get(_RANGE) in ("LOCALHOST", "OFF")
    if closed_by_range or used.get(_HUMBLE_ONLY_LOCAL) == "1":
        return None
    fix = f"{_HUMBLE_ONLY_LOCAL}=1" if humble else f"{_RANGE}=LOCALHOST"
    return f"The environment opens this loop to other machines. To close it: export {fix}"
