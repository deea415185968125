"""Kernels that hold a speed's reading against its position's: analytic redundancy.

A speed that keeps its value while (q - q_last) / T says otherwise is replaced by that quotient.
A position that keeps its value at a speed of zero is at rest, and at any other speed it is frozen.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ocorg_ros.arrays import Array
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.estimator.plausibility_kernels import (
    CONSISTENT,
    CONTRADICTED,
    UNCHECKED,
    Plausibility,
)
from ocorg_ros.symbolic.kernels import Record, kernel

#: Of a speed's range: what counts as moving, and as a contradiction.
NOTICEABLE = 0.05
#: Contradictions of one sign in a row, since a glitch of the position gives one of each.
CONTRADICTIONS = 2
JITTER_MEMORY = 20.0  # samples


@dataclass(eq=False)
class Speeds(Record):
    """Arrays are per pair of a measured position and its speed."""

    count: int
    sample_time: float
    #: Whether brakes may hold the plant at any time. If not, it has to be seen to stop.
    has_brakes: bool
    #: The two channels, with -1 for a speed that has no sensor; and the speed's state.
    positions: Array
    speeds: Array
    states: Array
    #: The speed as it is read, or else the quotient. NaN if there is neither.
    values: Array
    last_position: Array
    last_speed: Array
    #: The mean difference between the reading and the quotient, while the reading is believed.
    jitter: Array
    #: Signed, and counted on while the quotient stands in.
    contradictions: Array
    has_stopped: Array
    #: Whether a position has just moved by more than its speed explains.
    has_leapt: bool


@kernel
def check_speeds(model: Formulas, memory: Speeds, checks: Plausibility, y: Array) -> bool:
    """Mend y, and set `checks.redundancy`. Returns whether a speed has just been given up."""
    is_news = memory.has_leapt = False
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
            is_news = is_news or abs(count) == CONTRADICTIONS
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
    return is_news
