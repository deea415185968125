"""Finds the files of one bag in a folder, and leaves out other recordings and copies."""

from __future__ import annotations

import logging
import re
from pathlib import Path
from typing import NamedTuple

import yaml

from ocorg_ros.errors import InputError
from ocorg_ros.text_file import read_text

_SUFFIXES = (".db3", ".mcap")
_ARCHIVES = (".zip", ".tar", ".tgz", ".gz", ".xz", ".bz2", ".7z", ".rar")
#: How rosbag2 names the parts of a split bag: since 2026, and before.
_PART_NAMES = (
    re.compile(r"(?P<index>\d+)_(?P<stem>.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d"),
    re.compile(r"(?P<stem>.+)_(?P<index>\d+)"),
)
_LARGEST_METADATA = 2**22
_WRONG_SHAPE = (AttributeError, LookupError, TypeError, ValueError, RecursionError)
_log = logging.getLogger("ocorg")


class _Part(NamedTuple):
    """Files of one recording share their `series`."""

    series: tuple[str, str, bool]
    number: int


def storage_files(path: Path) -> list[Path]:
    """In order, the files of a folder, of its metadata.yaml, or the one file named."""
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(
            f"There is no bag {path}. Give a rosbag2 folder, a .db3 or .mcap file, or a CSV log."
        )
    found: dict[str, Path] = {}
    for file in sorted(path.iterdir()):
        # A kill during compression leaves both forms; the plain one is whole, and sorts first.
        name = _plain_name(file.name)
        if name.endswith(_SUFFIXES) and not name.startswith("._") and file.is_file():
            found.setdefault(name, file)
    if not found:
        raise InputError(f"{path} holds no .db3 or .mcap file. {_advice(path)}.")
    names = sorted(found, key=lambda name: (_part(name).number, name))
    return [found[name] for name in _by_metadata(path, names) or _one_recording(path, names)]


def _by_metadata(path: Path, names: list[str]) -> list[str]:
    """The files that it lists, and later parts that a killed recorder did not get to list."""
    listed = _listed_files(path / "metadata.yaml")
    if absent := [name for name in listed if name not in names]:
        _log.warning("metadata.yaml lists files that are not in %s: %s.", path, ", ".join(absent))
    kept = [name for name in dict.fromkeys(listed) if name in names]
    if not kept:
        return []
    last = max(map(_part, listed), key=lambda part: part.number)
    for name in names:
        if _part(name) == _Part(last.series, last.number + 1):
            kept.append(name)
            last = _part(name)
    if others := [name for name in names if name not in kept]:
        _log.warning(
            "Leaving out %s, which metadata.yaml does not list. Name a file to analyse it alone.",
            ", ".join(others[:20]),
        )
    return kept


def _one_recording(path: Path, names: list[str]) -> list[str]:
    parts = [_part(name) for name in names]
    if len({part.series for part in parts}) > 1 or len(set(parts)) < len(parts):
        raise InputError(
            f"{path} has files of several bags, and no metadata.yaml that tells which is meant: "
            f"{', '.join(names[:20])}. Name one file, or give each bag its own folder."
        )
    return names


def _advice(path: Path) -> str:
    if inside := {str(file.parent) for kind in _SUFFIXES for file in path.glob(f"*/*{kind}*")}:
        return f"Choose one of: {', '.join(sorted(inside)[:20])}"
    packed = [file.name for file in path.iterdir() if _plain_name(file.name).endswith(_ARCHIVES)]
    return f"Unpack {min(packed)} first" if packed else "Give a bag's folder"


def _plain_name(name: str) -> str:
    return name.removesuffix(".zstd").removesuffix(".zst")


def _part(name: str) -> _Part:
    stem, _, storage = name.rpartition(".")
    for pattern in _PART_NAMES:
        if match := pattern.fullmatch(stem):
            return _Part((match["stem"], storage, True), int(match["index"][:18]))
    return _Part((stem, storage, False), 0)


def _listed_files(path: Path) -> list[str]:
    """Nothing if the metadata is of no use."""
    if not path.is_file():
        return []
    try:
        text = read_text(path, "bag's metadata", _LARGEST_METADATA)
        if (item := yaml.compose(text, yaml.SafeLoader)) is None:
            return []
        for key in ("rosbag2_bagfile_information", "relative_file_paths"):
            item = {name.value: value for name, value in item.value}[key]
        return [_plain_name(re.split(r"[/\\]", entry.value)[-1]) for entry in item.value]
    except (InputError, yaml.YAMLError, *_WRONG_SHAPE):
        return []
