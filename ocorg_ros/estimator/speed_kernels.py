"""Analytic redundancy between a position q and its speed s, by the parity residual

    e = (q - q_last) / T - (s + s_last) / 2,    for the sample time T.

A speed that repeats while |e| is large is faulty, and the difference quotient replaces it. A
position that repeats is at rest if s is about zero, and frozen otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.system import System
from ocorg_ros.estimator.plausibility_kernels import (
    CONSISTENT,
    CONTRADICTED,
    UNCHECKED,
    Plausibility,
)
from ocorg_ros.symbolic.kernels import Record, kernel

#: As a share of a speed's range: the |s| that is motion, and the |e| that is a contradiction.
NOTICEABLE = 0.05
#: A fault is so many of one sign in a row, since a glitch of the position gives one of each.
CONTRADICTIONS = 2
#: The time constant of the mean |e|, in samples.
JITTER_MEMORY = 20.0


@dataclass(eq=False)
class Speeds(Record):
    """Arrays are per pair of a measured position and its speed."""

    count: int
    sample_time: float
    #: Whether brakes may hold the plant at any time. If not, it has to be seen to stop.
    has_brakes: bool
    #: The two channels, with -1 for a speed that has no sensor; and the speed's state.
    positions: Indices
    speeds: Indices
    states: Indices
    #: The speed as it is read, or else the quotient. NaN if there is neither.
    values: Array
    last_position: Array
    last_speed: Array
    #: The mean |e| while the sensor works.
    jitter: Array
    #: Their number in a row, with e's sign. It counts on while the quotient is in use.
    contradictions: Indices
    #: 1 if the speed has been seen to drop to exactly 0.
    has_stopped: Indices
    #: Whether a position has just moved by more than its speed explains.
    has_leapt: bool

    @classmethod
    def of(cls, system: System) -> Speeds:
        channels = system.sensors.channels.tolist()
        pairs = [
            [channels.index(position), channels.index(speed) if speed in channels else -1, speed]
            for position, speed in system.position_speed_pairs
            if position in channels
        ]
        positions, speeds, states = np.array(pairs or [[0] * 3], np.int64).T  # C has no empty array
        return cls(
            count=len(pairs),
            sample_time=system.plant.sample_time,
            has_brakes=bool(system.plant.model.waits_for_target),
            positions=positions,
            speeds=speeds,
            states=states,
            values=np.full(len(speeds), np.nan),
            last_position=np.full(len(speeds), np.nan),
            last_speed=np.full(len(speeds), np.nan),
            jitter=np.zeros(len(speeds)),
            contradictions=0 * speeds,
            has_stopped=0 * speeds,
            has_leapt=False,
        )


@kernel
def check_speeds(model: Formulas, memory: Speeds, checks: Plausibility, y: Array) -> bool:
    """Replace faulty speeds in y, and set `checks.redundancy`. True if one has just failed."""
    has_failed = memory.has_leapt = False
    for pair in range(memory.count):
        at, of = memory.positions[pair], memory.speeds[pair]
        quotient = (y[at] - memory.last_position[pair]) / memory.sample_time
        memory.last_position[pair], memory.values[pair] = y[at], quotient
        if of < 0:
            continue
        speed, noticeable = y[of], NOTICEABLE * checks.scales[of]
        last, count = memory.last_speed[pair], memory.contradictions[pair]
        memory.values[pair] = memory.last_speed[pair] = speed
        checks.redundancy[at] = checks.redundancy[of] = UNCHECKED
        if not abs(quotient - speed - last) < inf:
            continue
        error = quotient - 0.5 * (speed + last)
        memory.has_leapt = memory.has_leapt or abs(error) > noticeable + 0.5 * abs(speed - last)
        if speed != last:
            count = 0
            if abs(last) > noticeable or abs(speed) > noticeable:
                memory.has_stopped[pair] = speed == 0.0
        rounding = 1.5 * checks.resolution[at] / memory.sample_time
        if abs(count) >= CONTRADICTIONS:
            count += 1 if count > 0 else -1
        elif speed == last and abs(error) > noticeable + max(4.0 * memory.jitter[pair], rounding):
            side = 0 if quotient == 0.0 else (1 if error > 0.0 else -1)
            count = count + side if count * side > 0 else side
            has_failed = has_failed or abs(count) == CONTRADICTIONS
        else:
            count = 0
            memory.jitter[pair] += (
                min(abs(error), noticeable) - memory.jitter[pair]
            ) / JITTER_MEMORY
        memory.contradictions[pair] = count
        if abs(count) >= CONTRADICTIONS:
            speed = y[of] = memory.values[pair] = quotient
        if abs(speed) > noticeable:
            checks.redundancy[at] = checks.redundancy[of] = (
                CONTRADICTED if quotient == 0.0 else CONSISTENT
            )
        elif memory.has_brakes or memory.has_stopped[pair]:
            checks.redundancy[at] = checks.redundancy[of] = CONSISTENT
    return has_failed
