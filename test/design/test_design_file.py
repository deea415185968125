import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from published import FOLDER

from ocorg_ros import InputError, Setup
from ocorg_ros.design.file import save_design
from ocorg_ros.models import cstr

DATA = Path(__file__).parents[1] / "data"
SMALL = {"grid": 21, "steps": 100, "cost": "steps"}


@pytest.fixture
def path(tmp_path):
    save_design(Setup(SMALL).design, tmp_path / "design.json")
    return tmp_path / "design.json"


def test_the_command_writes_a_file_that_gives_the_same_run(ocorg, tmp_path):
    path = tmp_path / "made.json"
    status, output, _ = ocorg("design", "grid:=21", "horizon:=70", "-o", path)
    assert status == 0 and "Prediction horizon: 70 samples (7 s)" in output
    loaded = Setup({"design": str(path), "steps": 100, "cost": "steps"})
    assert loaded.design.hash == Setup(SMALL).design.hash
    np.testing.assert_array_equal(loaded.simulate().u, Setup(SMALL).simulate().u)
    before = path.read_bytes()
    status, _, errors = ocorg("design", "grid:=31", "-o", path)
    assert status == 2 and "--force" in errors and path.read_bytes() == before


@pytest.mark.parametrize(
    "name, version, model",
    [
        ("design_v1.json", 1, "cstr"),
        ("design_v1_robust.json", 1, "double_integrator"),
        ("design_v1_no_weights.json", 1, f"{FOLDER}/williams_otto.py:model"),
        ("design_v2_holes.json", 2, f"{FOLDER}/evaporator.py:model"),
        ("design_v2_no_grid.json", 2, "cstr"),
        ("design_v3_resting.json", 3, f"{FOLDER}/fast_charge.py:model"),
    ],
)
def test_files_of_every_version_open_whole(name, version, model):
    stored = json.loads((DATA / name).read_text())
    setup = Setup({"model": model, "design": str(DATA / name), "steps": 20, "compile": "never"})
    assert (stored["version"], setup.design.hash) == (version, stored["hash"])
    assert np.isfinite(setup.simulate().v).all()


@pytest.mark.parametrize(
    "settings, changes, cause",
    [
        ({"model.k": 310}, {}, "parameters"),
        ({"limits.coolant_flow": "[0,2.5]"}, {}, "limits"),
        ({}, {"sample_time": 0.05}, "sample time"),
        ({}, {"integrator": "rk4"}, "dynamics"),
        ({"weights.input": 1}, {}, "was made with weights.input"),
    ],
)
def test_a_changed_model_is_refused(path, settings, changes, cause):
    setup = Setup({"design": str(path), **settings}, dataclasses.replace(cstr.model(), **changes))
    with pytest.raises(InputError, match=cause):
        _ = setup.design


def test_another_cost_keeps_the_design(path):
    model = dataclasses.replace(cstr.model(), cost=lambda x, u, p: p[0] * x[0] ** 2)
    assert Setup({"design": str(path)}, model).design.hash == Setup(SMALL).design.hash


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda content: content.update(version=4), "Upgrade ocorg"),
        (lambda content: content.update(radius=[1.0] * 21), "do not match its hash"),
        (lambda content: content.update(gain="text"), "damaged"),
        (lambda content: content.pop("metric"), "it has no 'metric'"),
        (lambda content: content.clear(), "not a design file"),
    ],
)
def test_a_damaged_file_is_refused(ocorg, path, change, cause):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))
    status, _, errors = ocorg("simulate", f"design:={path}")
    assert status == 2 and cause in errors
