"""The compiled loop is the Python loop, and sound as C. benchmarks/agreement.py has more plants."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from compilers import wrapper

from ocorg_ros import Setup
from ocorg_ros.symbolic.native.building import working_compiler

REACTOR = {"cost": "steps", "steps": 330, "sim.k": 290, "sim.noise": 1e-3}
ARM = {"model": "arm", "steps": 60, "sim.tip_mass": 0.8, "sim.noise": 1e-3}
#: With a warning the build fails, and the loop is not compiled.
STRICT = "-pedantic -Wall -Wextra -Werror"
SANITIZED = """
import functools
from ocorg_ros import Setup
from ocorg_ros.symbolic.native import building

# The sanitizers do not see an index that stays within its record.
building.translate = functools.partial(building.translate, checks_indices=True)
for settings in {runs}:
    setup = Setup(settings | {{"compile": "always"}})
    assert len(setup.simulate().x) == setup.steps
    controller = setup.controller()
    for value in (0.5, float("nan"), 1e300, -float("inf"), 0.0, 0.5):
        controller.command(value + 0 * setup.plant.start)
        controller.reveal(value + 0 * setup.plant.cost_defaults)
    assert setup.system.library.compiled
print("sound", flush=True)
setup.system.loop.block.resize(0, refcheck=False)
setup.system.level(setup.plant.start, setup.system.references.centre)
"""


@pytest.mark.parametrize(
    "compiler, settings",
    [
        ("", ARM),  # the tests' own compiler, whose build other files share
        ("gcc", ARM | {"design_method": "on_demand"}),
        ("clang", REACTOR),  # test_exported_c.py gives this plant to gcc
        ("zig", {"model": "examples/gallery/seborg.py:model", "steps": 100}),
    ],
    ids=str,
)
def test_compiling_changes_nothing_and_has_no_warning(
    compiler, settings, monkeypatch, as_new_process
):
    if compiler == "zig":
        pytest.importorskip("ziglang")
        monkeypatch.setenv("PATH", "")
        monkeypatch.setenv("CC", "")
    elif compiler:
        if not shutil.which(compiler):
            pytest.skip(f"{compiler} is not installed")
        monkeypatch.setenv("CC", f"{compiler} {STRICT}")
    plain, compiled = (Setup(settings | {"compile": mode}) for mode in ("never", "always"))
    plain.design = compiled.design
    found, expected = compiled.simulate(), plain.simulate()
    assert compiled.system.library.compiled and not plain.system.library.compiled
    if compiler:
        assert working_compiler().name == compiler
    if compiler in ("gcc", "clang"):  # and not the next one that works
        assert "-Werror" in working_compiler().command
    for name in "xurv":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 0, 1e-5)


@pytest.mark.thorough
def test_the_c_passes_the_address_and_undefined_behaviour_sanitizers(tmp_path):
    runs = [REACTOR, ARM | {"design_method": "on_demand"}]
    for settings in runs:
        assert Setup(settings).design  # which would be slow under the sanitizers
    checks = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {
        "CC": wrapper(tmp_path / "checking", f'LD_PRELOAD= exec gcc "$@" -O0 {checks}'),
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, "-c", SANITIZED.format(runs=runs)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "sound\n", done.stderr
    # The script ends by freeing a record that is in use, to show that the checks are on.
    assert "heap-use-after-free" in done.stderr
