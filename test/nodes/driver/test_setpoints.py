"""From one setpoint per sample to a continuous motion, under jitter and pauses."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from ocorg_ros.nodes.driver.sample_gate import SampleGate
from ocorg_ros.nodes.driver.setpoints import Point, Ramp, Spline, braking

T, FAR = 0.02, np.full(2, np.inf)
# One joint speeds up at 5 rad/s² to 1 rad/s, cruises and stops. The other goes back at half that.
SPEEDS = np.outer(
    np.minimum(np.minimum(np.arange(1, 101), np.arange(99, -1, -1)), 10), [0.1, -0.05]
)
POSITIONS = T * SPEEDS.cumsum(axis=0)


def cubics(points):
    return CubicHermiteSpline(*map(np.array, zip(*points, strict=True)))


def test_a_stop_is_as_long_as_the_textbook_says():
    start, rates = Point(7.0, np.array([0.0, 1.0]), np.array([1.0, -0.3])), np.array([4.0, 3.0])
    points = [start, *braking(start, rates, -FAR, FAR)]
    assert points[-1].positions == pytest.approx([1 / 8, 1 - 0.09 / 6], abs=1e-4)
    assert not points[-1].speeds.any()
    accelerations = cubics(points)(np.linspace(7, points[-1].time, 999), 2)
    assert np.abs(accelerations).max(axis=0) == pytest.approx(rates, rel=2e-3)


@pytest.mark.parametrize("room", [0.05, 0.0, -0.01])
def test_a_stop_passes_no_limit(room):
    start = Point(0.0, np.zeros(2), np.array([1.0, 0.0]))
    points = braking(start, np.full(2, 4.0), -FAR, np.full(2, room))
    assert points[-1].positions == pytest.approx([max(room, 0), 0], abs=1e-12)
    assert np.diff([0, *(point.time for point in points)]).min() > 1e-5


def test_trajectories_join_without_a_jump_however_they_jitter():
    spline, rng, played = Spline(T, np.full(2, 5.0), -FAR, FAR), np.random.default_rng(0), []
    ticks = 100 + np.arange(0, 2.2, 0.001)
    arrivals = 100 + T * np.arange(100) + rng.uniform(0.004, 0.022, 100)
    for k, end in enumerate([*arrivals[1:], np.inf]):
        spline.extend(POSITIONS[k], SPEEDS[k], 100 + k * T + rng.uniform(-0.002, 0.002))
        assert (points := spline.trajectory())[0].time < arrivals[k]
        played += [*cubics(points)(ticks[(arrivals[k] <= ticks) & (ticks < end)])]
    speeds = np.diff(played, axis=0) / 0.001
    assert played[-1] == pytest.approx(POSITIONS[-1])
    assert np.abs(speeds).max(axis=0) == pytest.approx([1, 0.5], rel=0.01)
    assert np.abs(np.diff(speeds[::20], axis=0)).max() / T < 5.5


def ramped(arrivals):
    """The speeds at 250 Hz, of a setpoint that moves on with each sample that is admitted."""
    ramp, gate, waiting, setpoints, played = Ramp(T), SampleGate(T), [*arrivals], [*POSITIONS], []
    for now in np.arange(arrivals[0], 3, 0.004):
        while waiting and waiting[0] <= now:
            if gate.admit([1.0], 1, at := waiting.pop(0)) and setpoints:
                ramp.add(at, setpoints.pop(0))
        played.append(ramp.at(now))
    assert played[-1] == pytest.approx(POSITIONS[-1])
    return np.diff(played, axis=0)[:, 0] / 0.004


def test_jitter_does_not_raise_the_speed_of_a_ramp():
    speeds = ramped(T * np.arange(140) + np.random.default_rng(0).uniform(0, 0.012, 140))
    assert speeds.max() < 1.006 and np.median(speeds[100:400]) > 0.99


@pytest.mark.parametrize("start", [0, 50])
@pytest.mark.parametrize("pause, work", [(0.03, 1e-5), (0.05, 1e-5), (0.3, 1e-5), (0.3, 0.008)])
def test_nor_do_the_samples_that_queue_up_in_a_pause(start, pause, work):
    arrivals = T * np.arange(140)
    arrivals[start:] = np.maximum(
        arrivals[start:], T * start + pause + work * np.arange(140 - start)
    )
    assert ramped(arrivals).max() < 1.006


def test_a_delay_that_stays_is_accepted_after_a_while_and_loses_no_time():
    gate = SampleGate(T)
    admitted = [gate.admit([1.0], 1, T * k + 0.03 * (k >= 5)) for k in range(13)]
    assert admitted == [1] * 5 + [0] * 5 + [6, 1, 1]


def test_a_slow_clock_is_no_delay_but_an_old_first_sample_is():
    gate = SampleGate(T)
    assert all(gate.admit([1.0], 1, 1.1 * T * k) == 1 for k in range(200))
    gate = SampleGate(T)
    admitted = [gate.admit([1.0], 1, max(T * k, 0.1), age=0.1) for k in range(7)]
    assert admitted == [0, 0, 0, 0, 5, 1, 1]


def test_zeros_are_doubted_only_at_first_and_only_for_two_seconds():
    zeros, gate = [0.0, np.nan], SampleGate(1.0)
    assert [gate.admit(zeros, 1, now) for now in range(5, 9)] == [0, 0, 1, 1]
    gate = SampleGate(T)
    assert [gate.admit(y, 1, k * T) for k, y in enumerate([zeros, [0, 1e-9], zeros])] == [0, 1, 1]
