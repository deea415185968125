"""Reads a URDF's XML as data: unless its name ends in .xacro, it cannot open or run anything."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ocorg_ros.errors import ModelError
from ocorg_ros.models.urdf.xacro_file import expanded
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
        parser.Parse(expanded(path) if path.suffix.lower() == ".xacro" else text.lstrip(), True)
    except expat.ExpatError as error:
        raise ModelError(f"This is not valid XML: {error}. Check that it is the URDF.") from None
    robot = builder.close()
    if robot.tag != "robot":
        raise ModelError(
            f"The outermost element is <{robot.tag}>, but a URDF's is <robot>. Convert the file "
            "to URDF."
        )
    return robot
