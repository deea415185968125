"""Builds exported C, and runs it in the simulator's loop."""

import ctypes
import subprocess

import numpy as np

from ocorg_ros.interfaces.mode import MODES

STRICT = "-std=c99 -pedantic -Wall -Wextra -Werror".split()
_LOOP = '#include "ocorg.h"\nocorg_loop loop;\n'


def run(folder, *command):
    """Its output. It has to succeed, and to say nothing on standard error."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    return done.stdout


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


class Exported:
    """The C in a folder, called as a user's program would."""

    def __init__(self, folder, compiler=("gcc",), source="ocorg.c"):
        (folder / "loop.c").write_text(_LOOP)
        name = f"{''.join(compiler)}.so"
        run(folder, *compiler, *STRICT, "-shared", "-fPIC", source, "loop.c", "-lm", "-o", name)
        self._library = ctypes.CDLL(str(folder / name))
        self._loop = ctypes.byref(ctypes.c_char.in_dll(self._library, "loop"))

    def call(self, name, *arguments):
        given = [item.ctypes if isinstance(item, np.ndarray) else item for item in arguments]
        return getattr(self._library, f"ocorg_{name}")(self._loop, *given)

    def simulate(self, setup, costs):
        """The commands and the modes in closed loop, with a row of cost parameters per sample."""
        simulator, schedule, commands, modes = setup.simulator(), setup.schedule, [], []
        given = np.isin(setup.sensors.disturbances, schedule.disturbance_columns)
        self.call("init")
        for p, measured in zip(costs, schedule.disturbances_at(np.arange(len(costs))), strict=True):
            if given.any():
                simulator.disturb(np.where(given, measured, simulator.disturbances))
            if "enable" in simulator.operator.tells:
                self.call("enable", int(simulator.obeys))
            if "inputs" in simulator.operator.tells:
                self.call("read_inputs", simulator.input)
            commands.append(np.empty(setup.plant.m))
            modes.append(MODES[self.call("command", simulator.measurement, commands[-1])].value)
            self.call("reveal", p.copy() if len(p) else None)
            simulator.step(commands[-1])
        return np.array(commands), modes
