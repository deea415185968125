"""A controller comes with all of its code compiled."""

from ocorg_ros import Setup
from ocorg_ros.symbolic.native import building


def test_no_sample_waits_for_the_compiler_with_a_governor_in_python(monkeypatch):
    given = {"model": "examples/tanks.py:model", "grid": 41, "governor": "scalar"}
    setup = Setup(given | {"compile": "always"})
    controller = setup.controller()
    monkeypatch.delattr(building, "build")
    for _ in range(2):
        controller.command(setup.plant.initial_state)
        controller.reveal([0.8, 1])
    assert controller.system.library.compiled and controller.v[0] > 0.3
