"""Finds the loop in a bag: its namespace, its topics and its `loop_info`."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from ocorg_ros import topics
from ocorg_ros.bags import cdr
from ocorg_ros.bags.loop_info import FORMAT, READABLE_VERSIONS, LoopInfo
from ocorg_ros.bags.recorded_runs import Runs, find_runs
from ocorg_ros.bags.storage import Bag, Message, Topic
from ocorg_ros.config.settings import Settings
from ocorg_ros.errors import InputError

_Json = dict[str, object]
#: These identify an ocorg loop. Other systems have a `state` and a `command` too.
_DISTINCTIVE = (topics.APPLIED, topics.GOVERNED_REFERENCE, topics.DESIRED_REFERENCE)
_INSTEAD_OF_APPLIED = (topics.STATE, topics.GOVERNED_REFERENCE, topics.COMMAND)
_ALWAYS_READ = (
    topics.DESIRED_REFERENCE,
    topics.COST_PARAMETERS,
    topics.HELD_COST,
    topics.TRUE_STATE,
)
_log = logging.getLogger("ocorg")


@dataclass
class Loop:
    """`topics` maps those to read to their (name, type) in the bag; `chosen` indexes `runs`."""

    namespace: str
    topics: dict[str, Topic]
    info: LoopInfo
    runs: Runs
    chosen: int | None

    def messages(self) -> Iterator[Message]:
        """Those on `topics` that belong to the chosen run."""
        return self.runs.messages(self.chosen, set(self.topics.values()))


def find_loop(bag: Bag, settings: Settings, run: int | str | None = None) -> Loop:
    """The bag's only loop and run, or those that the user chose."""
    vectors = {
        f"/{name.lstrip('/')}": (name, kind)
        for (name, kind), count in sorted(bag.counts.items())
        if count and kind in (cdr.JOINT_STATE, cdr.MULTI_ARRAY)
    }
    info_topics = {
        (name, kind)
        for name, kind in bag.counts
        if kind == cdr.STRING and name.rpartition("/")[2] == topics.LOOP_INFO
    }
    descriptions = _descriptions(bag, info_topics)
    namespaces = set(descriptions) | {
        _namespace(name) for name in vectors if name.rpartition("/")[2] in _DISTINCTIVE
    }
    namespace = _choose(bag, sorted(namespaces), settings.given.get("namespace"))
    described = descriptions.get(namespace, {})
    found, _ = _locate(vectors, namespace, _checked(bag, [*described.values()][:1]), settings)
    anchor = found.get(topics.APPLIED) or found.get(topics.GOVERNED_REFERENCE)
    runs = find_runs(
        bag, anchor, {item for item in info_topics if _namespace(item[0]) == namespace}
    )
    if (chosen := runs.choose(run)) is not None:
        sent = runs.items[chosen].descriptions
        described = {data: described[data] for data in sent if data in described}
    info = _checked(bag, [*described.values()])
    found, sought = _locate(vectors, namespace, info, settings)
    needed = (topics.APPLIED,) if topics.APPLIED in found else _INSTEAD_OF_APPLIED
    if absent := [sought[topic] for topic in needed if topic not in found]:
        raise InputError(
            f"{bag.path} has no JointState on {', '.join(absent)}. Record every topic, "
            f"or name remapped ones with topics.state:= and topics.command:=. {bag.listing()}"
        )
    read = {topic: found[topic] for topic in (*needed, *_ALWAYS_READ) if topic in found}
    return Loop(namespace, read, info, runs, chosen)


def _locate(
    vectors: dict[str, Topic], namespace: str, info: LoopInfo, settings: Settings
) -> tuple[dict[str, Topic], dict[str, str]]:
    """The loop's topics that the bag has, and the name under which each was sought first."""
    found, sought = {}, {}
    for topic in (topics.APPLIED, *_INSTEAD_OF_APPLIED, *_ALWAYS_READ):
        given = settings.given.get(f"topics.{topic}")
        names = [given] if given else [*_recorded_names(info, topic), topic]
        names = [name if name[0] == "/" else f"/{namespace}/{name}" for name in names]
        names = [name.replace("//", "/") for name in names]
        sought[topic] = names[0]
        for name in reversed(names):
            if name in vectors and (vectors[name][1] == cdr.JOINT_STATE or topic == topics.COMMAND):
                found[topic] = vectors[name]
    return found, sought


def _recorded_names(info: LoopInfo, topic: str) -> list[str]:
    names = (info["topics"].get(topic), info["settings"].get(f"topics.{topic}")) if info else ()
    return [name for name in names if name and isinstance(name, str)]


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0].strip("/")


def _choose(bag: Bag, namespaces: list[str], given: str | None) -> str:
    if not namespaces:
        raise InputError(
            f"{bag.path} holds no ocorg loop: it has no messages on a topic such as "
            f"/ocorg/{topics.GOVERNED_REFERENCE}. Record one with record:=DIR. {bag.listing()}"
        )
    choices = ", ".join(f"namespace:={name or '/'}" for name in namespaces)
    if given is None and len(namespaces) > 1:
        raise InputError(f"{bag.path} holds several loops. Choose one: {choices}.")
    if given is not None and given.strip("/") not in namespaces:
        raise InputError(f"{bag.path} has no loop in the namespace '{given}'. Choose: {choices}.")
    return namespaces[0] if given is None else given.strip("/")


def _descriptions(bag: Bag, wanted: set[Topic]) -> dict[str, dict[bytes, _Json]]:
    """By namespace and by message, each distinct `loop_info` that is ours."""
    found: dict[str, dict[bytes, _Json]] = {}
    for name, data in dict.fromkeys((name, data) for name, _, data in bag.messages(wanted)):
        try:
            info = json.loads(cdr.string(data))
        except (*cdr.MALFORMED, ValueError, RecursionError):
            info = None
        if isinstance(info, dict) and info.get("format") == FORMAT:
            found.setdefault(_namespace(name), {})[data] = info
        else:
            _log.warning("Ignoring a message on %s that is not ocorg's JSON.", name)
    return found


def _checked(bag: Bag, descriptions: list[_Json]) -> LoopInfo:
    """The first of them, if it is well-formed."""
    if not descriptions:
        return {}
    info = descriptions[0]
    if info.get("version") not in READABLE_VERSIONS:
        raise InputError(
            f"{bag.path} has loop_info version {str(info.get('version'))[:20]}, and this ocorg "
            f"reads up to {READABLE_VERSIONS[-1]}. Use the ocorg that recorded it, or a newer one."
        )
    if any(other.get("settings") != info.get("settings") for other in descriptions):
        _log.warning("The loop restarted with other settings. The analysis uses the first ones.")
    if not isinstance(info.get("settings"), dict) or not isinstance(info.get("topics", {}), dict):
        _log.warning("Ignoring loop_info: its settings or topics are malformed.")
        return {}
    return cast(LoopInfo, {"topics": {}, **info})
