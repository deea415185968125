import subprocess

import pytest

from ocorg_ros import Setup
from ocorg_ros.config.settings import Settings
from ocorg_ros.config.settings_table import SETTINGS


@pytest.mark.parametrize("command", ["run", "simulate"])
@pytest.mark.parametrize(
    "words, advice",
    [
        ("algoritm:=ogd", "Did you mean 'algorithm'"),
        ("algorithm:=sgd", "prev_opt"),
        ("safe_set:=big", "predictive, fixed, variable, maximal"),
        ("model:=reactor", "cstr"),
        ("cost:=papper", "paper"),
        ("algorithm=ogd", "algorithm:=ogd"),
        ("steps:=-1", "steps"),
        ("steps:=1.5", "integer"),
        ("step_size:=nan", "step_size"),
        ("adapt:=maybe", "true"),
        ("model.kk:=1", "theta_f"),
        ("sim.kk:=1", "theta_f"),
        ("limits.pressure:=[0,1]", "coolant_flow"),
        ("limits.temperature:=[0,0.3]", "reference set is empty"),
        ("sim.noise:=[1,2,3]", "concentration"),
        ("safe_set:=maximal", "needs a linear plant"),
        ("governor_weight:=2", "governor:=command"),
        ("model:=arm governor:=command governor_weight:=[1,2,2,1]", "positive definite"),
        ("record:=false", "not a switch"),
        ("namespace:=no-dash", "namespace"),
    ],
)
def test_bad_settings_end_with_status_2_before_any_node(ocorg, monkeypatch, command, words, advice):
    start = subprocess.Popen

    def start_all_but_nodes(words, **options):
        assert "ocorg_ros.nodes.main" not in words
        return start(words, **options)

    monkeypatch.setattr(subprocess, "Popen", start_all_but_nodes)
    status, output, errors = ocorg(command, *words.split())
    assert (status, output) == (2, "")
    assert advice in errors


@pytest.mark.parametrize(
    "name, nearest",
    [
        ("algoritm", "Did you mean 'algorithm'? "),
        ("noise", "Did you mean 'sim.noise' or 'robust.noise'? "),
        ("limit.temperature", "Did you mean 'limits.temperature'? "),
        ("xyzzy", ""),
    ],
)
def test_an_unknown_setting_gets_only_the_nearest_names(ocorg, name, nearest):
    expected = f"ocorg: There is no setting '{name}'. {nearest}`ocorg run --help` lists them all.\n"
    assert ocorg("simulate", f"{name}:=1") == (2, "", expected)


def test_an_existing_recording_is_never_overwritten(ocorg, tmp_path):
    status, _, errors = ocorg("run", f"record:={tmp_path}")
    assert status == 2 and "never overwritten" in errors


@pytest.mark.parametrize("text", ["1e-3", "1E-3", "1.e-3", "1.0e-03", ".001", "+0.001", " 0.001 "])
def test_numbers_in_any_spelling(text):
    assert Settings({"step_size": text})["step_size"] == 0.001


def test_settings_survive_being_spelled():
    given = {
        "sim.noise": [1e-5, 0.1],
        "limits.temperature": "[-inf,0.7]",
        "adapt": True,
        "steps": 0,
    }
    settings = Settings(given | {"nodes": "planner,governor", "step_size": 1})
    assert Settings(settings.as_text()).given == settings.given


def test_the_example_file_holds_the_defaults():
    loaded, default = Setup({"params_file": "config/cstr.yaml", "steps": 50}), Setup({"steps": 50})
    assert len(loaded.settings.given) > 10 and loaded.design.hash == default.design.hash
    assert (loaded.simulate().u == default.simulate().u).all()


def test_help_lists_every_setting(ocorg, capsys):
    with pytest.raises(SystemExit):
        ocorg("run", "--help")
    text = capsys.readouterr().out
    assert all(text.count(f"\n  {name} ") == 1 for name in SETTINGS)
    common = text.partition("most people need")[2].partition("More settings")[0]
    assert "\n  model " in common and "\n  plant " in common and common.count("\n") < 25


@pytest.mark.parametrize("given", ["a,b c", "[a, 'b c']", ["a", "b c"], ["a, b c"], "a,b c,a,"])
def test_names_in_any_spelling(given):
    settings = Settings({"joints": given, "model": "Robot.URDF"})
    assert settings["joints"] == ("a", "b c") == Settings(settings.as_text())["joints"]
