import ast
import inspect
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from manual import ROOT

import ocorg_ros

PACKAGE = ROOT / "ocorg_ros"
FOLDERS = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


def imported_by(folder):
    """The dotted names that a subpackage imports, anywhere in its files."""
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", sorted(FOLDERS - {"nodes", "launching", "cli"}))
def test_only_nodes_need_ros(folder):
    assert not [name for name in imported_by(folder) if name.startswith("rclpy") or "_msgs" in name]


@pytest.mark.parametrize("name", ["Model", "CostParameter", "Setup", "System", "Trace"])
def test_public_arguments_are_documented(name):
    public = getattr(ocorg_ros, name)
    for argument in inspect.signature(public).parameters:
        assert f"{argument}: " in public.__doc__


def test_the_manifest_has_the_packages_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == ocorg_ros.__version__


def test_a_loop_whose_design_is_cached_runs_without_scipy():
    """Its import would add a third to a node's memory."""
    assert ocorg_ros.Setup().design
    code = (
        "import sys, ocorg_ros.nodes.feedback, ocorg_ros.nodes.governor, ocorg_ros.nodes.planner\n"
        "ocorg_ros.Setup({'steps': 3, 'compile': 'never'}).simulate()\n"
        "assert not {'scipy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
