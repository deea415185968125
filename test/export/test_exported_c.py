import re
import shutil
import subprocess

import numpy as np
import odd_plant
import pytest
from exported import STRICT, Exported, run, write
from loop_runs import setup_of

from ocorg_ros import Setup
from ocorg_ros.export.c_files import c_files
from ocorg_ros.interfaces.mode import MODES

IMPERFECT = {
    "cost": "steps",
    "sim.noise": 0.002,
    "sim.k": 330,
    "sim.operator.manual": [20, 25],
    "sim.operator.input": 0.9,
    "sim.operator.tells": "enable,inputs",
}
TWO_EXPORTS = r"""
#include <cstdio>
#include "ocorg.h"
#include "odd/lag.h"
static ocorg_loop one, other;
static lag_loop lag;
int main() {
    const char *names[] = LAG_READING_NAMES, *inputs[] = LAG_INPUT_NAMES;
    const double y[2][2] = {{0.26, 0.65}, {0.4, 0.6}}, p[] = OCORG_COST_DEFAULTS;
    double u[2], x = 0, w;
    ocorg_init(&one), ocorg_init(&other), lag_init(&lag);
    for (int t = 0; t < 60; t++) {
        ocorg_command(&one, y[0], u), ocorg_command(&other, y[1], u + 1), lag_command(&lag, &x, &w);
        ocorg_reveal(&one, p), ocorg_reveal(&other, p), lag_reveal(&lag, nullptr);
        x = 0.8 * x + 0.1 * w;
    }
    lag_stop(&lag, &w);
    std::printf("%s\n%s\n%.17g %.17g %.17g %.17g", names[0], inputs[0], u[0], u[1], x, w);
}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    files = c_files(setup_of(compiled=True, steps=300, **IMPERFECT), "ocorg")
    folder = write(tmp_path_factory.mktemp("reactor"), files)
    run(folder, "make", "CC=gcc", "CFLAGS=-O2 -fPIC")
    return folder


@pytest.fixture(scope="module")
def reactor(folder):
    return Exported(folder, source="ocorg.o")


@pytest.mark.parametrize(
    "settings", [{"cost": "paper"}, {"cost": "steps"}, IMPERFECT], ids=["paper", "steps", "noisy"]
)
def test_the_closed_loop_agrees_with_the_simulation(reactor, settings):
    setup = setup_of(compiled=True, **settings)
    trace = setup.simulate()
    commands, modes = reactor.simulate(setup, trace.p)
    assert modes == list(trace.mode)
    assert np.abs(commands - trace.u).max() <= 1e-9
    x, v = np.empty(2), np.empty(1)
    reactor.call("inspect", x, v)
    assert [*x, *v] == pytest.approx([*trace.estimated[-1], *trace.v[-1]], abs=1e-9)


def test_faults_and_enabling_are_as_in_python(reactor):
    setup, rng, u, seen = setup_of(compiled=True), np.random.default_rng(0), np.empty(1), set()
    controller, simulator = setup.controller(), setup.simulator()
    reactor.call("init")
    for step in range(900):
        is_calm = step >= 200  # then the plant sticks, and `enable` is said in each sample or third
        is_lost, is_undefined, is_told, is_off = rng.random(4) + is_calm < [0.05, 0.05, 0.1, 0.3]
        y = np.array([np.nan, np.inf]) if is_lost else simulator.measurement + 1e-6 * rng.random(2)
        p = np.array([150, np.nan if is_undefined else 0.27 if step < 500 else 0.6])
        if is_told or (is_calm and (step < 700 or step % 3 == 0)):
            controller.enable(not is_off)
            reactor.call("enable", 0 if is_off else 7)
        mode = MODES[reactor.call("command", y, u)]
        assert (u, mode) == (pytest.approx(controller.command(y), abs=1e-9), controller.mode)
        controller.reveal(p)
        reactor.call("reveal", p)
        if step < 495:
            simulator.step(u.copy())
        seen.add((step > 500, mode.value))
    assert {(False, "fallback"), (False, "standby"), (True, "standby")} <= seen
    reactor.call("stop", u)
    assert u.tolist() == list(setup.model.fallback_input)


def test_the_example_runs_and_the_self_test_can_fail(folder):
    assert run(folder, "./example").startswith("coolant_flow = 0.7")
    assert "Passed: 312 samples" in run(folder, "make", "test")
    text = (folder / "self_test.c").read_text()
    u = re.findall(r"\}, \{([\d.]+)\}, \{[^{]*\}\}", text)[100]
    (folder / "wrong.c").write_text(text.replace(f"{{{u}}}, {{150", f"{{{u} + 1e-8}}, {{150"))
    run(folder, "gcc", "wrong.c", "ocorg.o", "-lm", "-o", "wrong")
    done = subprocess.run([folder / "wrong"], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:20]) == (1, "FAILED at sample 100")


def test_it_has_no_state_of_its_own_and_needs_only_libm(folder):
    symbols = [line.split()[-2:] for line in run(folder, "nm", "ocorg.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert all(name.startswith("ocorg_") for kind, name in symbols if kind == "T")
    by_the_compiler = {"memcpy", "memmove", "memset", "__stack_chk_fail", "_GLOBAL_OFFSET_TABLE_"}
    needed = {name for kind, name in symbols if kind == "U"} - by_the_compiler
    assert needed <= {"exp", "sqrt", "floor", "ceil", "rint", "pow", "ldexp", "log", "fmod"}


def test_fast_math_is_refused(folder):
    done = subprocess.run(["gcc", "-E", "-Ofast", "ocorg.c"], cwd=folder, capture_output=True)
    assert done.returncode and b"without -ffast-math" in done.stderr


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
def test_clang_has_no_warning(folder):
    run(folder, "clang", *STRICT, "-fsyntax-only", "ocorg.c", "example.c", "self_test.c")


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_the_reactor_fits_in_64_kb_of_a_cortex_m7(folder):
    target = "-Os -mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard".split()
    run(folder, "arm-none-eabi-gcc", *STRICT, *target, "-c", "ocorg.c", "-o", "m7.o")
    assert int(run(folder, "arm-none-eabi-size", "m7.o").split()[9]) <= 64_000


def test_three_loops_of_two_exports_live_in_one_cpp_program(folder):
    (odd := folder / "odd").mkdir()
    write(odd, c_files(Setup({"compile": "never", "steps": 20}, odd_plant.model()), "lag"))
    assert "Passed: 32 samples" in run(odd, "make", "CC=gcc", "CFLAGS=-O0", "all", "test")
    (folder / "two.cpp").write_text(TWO_EXPORTS)
    run(folder, "g++", *STRICT[1:], "two.cpp", "ocorg.o", "odd/lag.o", "-o", "two")
    state, command, numbers = run(folder, "./two").splitlines()
    assert (state, command) == (odd_plant.STATE, odd_plant.INPUT)
    *found, x, left_on = map(float, numbers.split())
    for y, u in zip([[0.26, 0.65], [0.4, 0.6]], found, strict=True):
        controller = setup_of(compiled=True).controller()
        for _ in range(60):
            expected = controller.command(y)
            controller.reveal(controller.system.plant.cost_defaults)
        assert u == pytest.approx(expected[0], abs=1e-9)
    assert (x, left_on) == pytest.approx((0.5, 1.5 * 0.5), abs=1e-3)
