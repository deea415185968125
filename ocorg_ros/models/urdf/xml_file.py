"""Reads a URDF's XML as data, which cannot open or run anything.

Only a file whose name ends in .xacro is code: the xacro package expands it, and evaluates Python.
"""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ocorg_ros.errors import ModelError, require
from ocorg_ros.text_file import read_text

LARGEST_FILE = 8 * 2**20
XACRO_ADVICE = (
    "Give it a name that ends in .xacro, or expand it first: xacro robot.urdf.xacro > robot.urdf"
)


def read_robot_element(path: Path) -> Element:
    """The file's <robot>. Namespace prefixes stay in the tags, declared or not."""
    builder, parser = TreeBuilder(), expat.ParserCreate()

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.startswith("xacro:"):
            raise ModelError(
                f"<{tag}> in line {parser.CurrentLineNumber} makes this a xacro file. "
                + XACRO_ADVICE
            )
        builder.start(tag, attributes)

    def doctype(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            raise ModelError(
                f"<!DOCTYPE {name}> in line {parser.CurrentLineNumber} brings in entities or "
                "another file, and neither is read. Remove it, and write the values out."
            )

    parser.StartElementHandler, parser.EndElementHandler = start, builder.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    text = read_text(path, "URDF", LARGEST_FILE)
    try:
        parser.Parse(_expanded(path) if path.suffix.lower() == ".xacro" else text.lstrip(), True)
    except expat.ExpatError as error:
        raise ModelError(f"This is not valid XML: {error}. Check that it is the URDF.") from None
    robot = builder.close()
    if robot.tag != "robot":
        raise ModelError(
            f"The outermost element is <{robot.tag}>, but a URDF's is <robot>. Convert the file "
            "to URDF."
        )
    return robot


def _expanded(path: Path) -> str:
    """The URDF that the file gives with its arguments' defaults."""
    xacro = require("xacro", f"{path}, a xacro file,")
    try:
        return str(xacro.process_file(str(path.absolute())).toxml())
    except Exception as error:  # the file's expressions may raise anything
        within = [name for name in xacro.filestack or () if name != str(path.absolute())]
        place = f" in {within[-1]}" if within else ""
        raise ModelError(f"xacro failed{place}: {_explained(error, path)}") from None


def _explained(error: Exception, path: Path) -> str:
    text = " ".join(str(error).split())[:400].rstrip(".") or type(error).__name__
    if found := re.search(r"Undefined substitution argument (\S+)", text):
        return (
            f"the argument '{found[1]}' has no value. Give its <xacro:arg> a default, or expand "
            f"the file first: xacro {path} {found[1]}:=VALUE > robot.urdf"
        )
    if found := re.search(r"package '(.*?)' not found", text):
        return (
            f"$(find {found[1]}) finds no such package. Install it, and source the workspace "
            "that holds it."
        )
    if "ament_index_python" in text or "AMENT_PREFIX_PATH" in text:
        return "$(find ...) needs ROS. Source the workspace that holds the description's package."
    return (
        f"{text}. Correct that, or if the file needs arguments, expand it first: "
        f"xacro {path} name:=value > robot.urdf"
    )
