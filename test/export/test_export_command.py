from xml.etree import ElementTree

import odd_plant
import pytest
import yaml
from manual import ROOT

from ocorg_ros import Setup
from ocorg_ros.export.ros2_control import package_files

ODD = [f"model:={odd_plant.__file__}:model", "steps:=3", "compile:=never", "grid:=9"]


@pytest.mark.parametrize(
    "word, message",
    [
        ("algorithm:=ogd", "algorithm:=ogd runs in Python. Use algorithm:=trend"),
        ("algorithm:=mine.py:planner", "algorithm:=mine.py:planner is a Python plug-in"),
        ("governor:=scalar", "governor:=scalar runs in Python"),
        ("safe_set:=mine.py:sets", "safe_set:=mine.py:sets is a Python plug-in"),
        ("forecast:=2", "forecast:=2"),
        ("robust.noise:=0.001", "robust.noise needs a governor that runs in Python"),
        (f"model:={odd_plant.__file__}:untraced", "The model's cost runs in Python, because"),
        ("steps:=200000", "Lower `steps`"),
        ("--prefix=Left-Arm", "--prefix cannot be 'Left-Arm'"),
        ("--prefix=math", "would clash"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(ocorg, tmp_path, word, message):
    status, _, errors = ocorg("export", "--output", tmp_path / "out", *ODD, word)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert message in errors


def test_only_force_replaces_a_file_and_only_an_exported_one(ocorg, tmp_path):
    folder = tmp_path / "new" / "folder"
    words = ["export", "--output", folder, *ODD, "cost:=external", "--ros2-control"]
    assert ocorg(*words)[0] == 0
    written = (example := folder / "example.c").read_text()
    example.write_text(written + "/* mine */")
    status, _, errors = ocorg(*words)
    assert status == 2 and "--force" in errors and example.read_text().endswith("/* mine */")
    assert ocorg(*words, "--force")[0] == 0 and example.read_text() == written
    (folder / "Makefile").write_text("mine")
    status, _, errors = ocorg(*words, "--force")
    assert status == 2 and "Makefile, which no export wrote" in errors
    assert "is no folder" in ocorg("export", "--output", example / "below")[2]
    controller = yaml.safe_load((folder / "controllers.yaml").read_text())["ocorg_controller"]
    assert controller["ros__parameters"]["state_interfaces"] == [f"plant/{odd_plant.STATE}"]


def test_an_arms_package_names_its_joints_interfaces():
    settings = {"model": str(ROOT / "test/data/two_link.urdf"), "command_interface": "position"}
    setup = Setup(settings | {"sample_time": 0.008})
    files, joints = package_files(setup, "arm"), setup.model.joints
    manager, controller = (
        section["ros__parameters"] for section in yaml.safe_load(files["controllers.yaml"]).values()
    )
    assert controller == {
        "update_rate": 125,
        "state_interfaces": [f"{j}/{kind}" for kind in ("position", "velocity") for j in joints],
        "command_interfaces": [f"{joint}/position" for joint in joints],
    }
    plugin = ElementTree.fromstring(files["plugin.xml"])
    assert manager["arm_controller"]["type"] == plugin[0].get("name")
    assert f"PLUGINLIB_EXPORT_CLASS({plugin[0].get('type')}," in files["controller.cpp"]
    assert ElementTree.fromstring(files["package.xml"]).findtext("name") == plugin.get("path")
