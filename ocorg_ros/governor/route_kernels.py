"""Path planning around the holes of the reference set: references that break a constraint at rest.

Where the straight line from the last v to r is blocked, the governor gets a waypoint in place of r.
That is a far node, in line of sight, on the shortest path over the roadmap of `route.py`. The cost
to go J comes from value iteration (Bellman-Ford),

    J(i) = min over neighbours j of  length(i, j) + J(j),

with one sweep in each direction per update of the waypoint.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import floor, inf, nan, tau

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop
from ocorg_ros.steady.state_kernels import settle
from ocorg_ros.symbolic.array_kernels import add_scaled, distance, fill, floats, put
from ocorg_ros.symbolic.kernels import Record, kernel

#: Steady states that are checked along a line as long as the reference set is wide.
CHECKS_PER_WIDTH = 100
#: J is kept while r moves by no more than this many widths.
SAME_GOAL = 0.01
#: The waypoint is also updated for a new r, and in each sample until J has reached v.
SAMPLES_PER_UPDATE = 10
#: What finding one steady state counts for, in predicted steps.
STEPS_PER_CHECK = 4


@dataclass(eq=False)
class Route(Record):
    #: The roadmap: a row per node, and a column per edge.
    points: Array
    neighbours: Indices
    lengths: Array
    #: A line of sight never needs more than half of this slack.
    ample_slack: float
    #: Per reference; `is_endless` is 1 for an angle without limits.
    width: Array
    centre: Array
    is_endless: Array
    #: Per constraint: slack is counted from this distance to the limit.
    margins: Array
    #: J, and the next node, toward `goal`.
    to_go: Array
    following: Indices
    #: The last v and r. `steer` replaces r by the waypoint, which is NaN while r is in sight.
    previous: Array
    desired: Array
    goal: Array
    waypoint: Array
    #: The multiples of 2π that shift the roadmap to the endless references; NaN for a new r.
    turns: Array
    probe: Array
    #: Samples since the last update, and whether J is still falling.
    age: int = 0
    is_sweeping: bool = False


@kernel
def steer(model: Formulas, loop: Loop, route: Route) -> None:
    """Replace `route.desired` by the waypoint, if there is one."""
    route.age += 1
    if not distance(route.goal, route.desired, route.width) <= SAME_GOAL:
        put(route.goal, route.desired)
        route.turns[0], route.age = nan, SAMPLES_PER_UPDATE
    if route.age >= SAMPLES_PER_UPDATE:
        route.age, loop.is_exact = 0, False  # the checks overwrite the loop's steady state
        if in_sight(model, loop, route, route.desired[:]) or not choose_waypoint(
            model, loop, route
        ):
            fill(route.waypoint, nan)
    if route.waypoint[0] == route.waypoint[0]:
        put(route.desired, route.waypoint)


@kernel
def choose_waypoint(model: Formulas, loop: Loop, route: Route) -> bool:
    """Try nodes of the path from far to near. False if the path is empty, or none is known."""
    if route.turns[0] != route.turns[0]:
        for i in range(model.REFERENCES):
            away = 0.5 * (route.previous[i] + route.desired[i]) - route.centre[i]
            route.turns[i] = route.is_endless[i] * tau * floor(away / tau + 0.5)
        last = nearest_node(model, route, route.desired[:])
        fill(route.to_go, inf)
        route.to_go[last], route.following[last], route.is_sweeping = 0.0, last, True
    route.is_sweeping = route.is_sweeping and sweep(model, route)
    first, count = nearest_node(model, route, route.previous[:]), 0
    if route.to_go[first] == inf:
        route.age = SAMPLES_PER_UPDATE if route.is_sweeping else 0
        return False
    node = first
    while route.following[node] != node:
        node, count = route.following[node], count + 1
    while count > 0:
        node = first
        for _ in range(count):
            node = route.following[node]
        put(route.waypoint, route.points[node])
        add_scaled(route.waypoint, 1.0, route.turns)
        if in_sight(model, loop, route, route.waypoint[:]) or count == 1:
            return True
        count = 2 * count // 3
    return False


@kernel
def sweep(model: Formulas, route: Route) -> bool:
    """Update J over the nodes, forward and back (Gauss-Seidel). False once it has converged."""
    count, has_fallen = len(route.to_go), False
    for turn in range(2 * count):
        i = turn if turn < count else 2 * count - 1 - turn
        for k in range(route.neighbours.shape[1]):
            j = route.neighbours[i, k]
            if route.lengths[i, k] + route.to_go[j] < route.to_go[i]:
                route.to_go[i] = route.lengths[i, k] + route.to_go[j]
                route.following[i], has_fallen = j, True
    return has_fallen


@kernel
def nearest_node(model: Formulas, route: Route, v: Array) -> int:
    put(route.probe, v)
    add_scaled(route.probe, -1.0, route.turns)
    nearest, shortest = 0, inf
    for node in range(len(route.to_go)):
        length = distance(route.probe, route.points[node], route.width)
        if length < shortest:
            nearest, shortest = node, length
    return nearest


@kernel
def in_sight(model: Formulas, loop: Loop, route: Route, end: Array) -> bool:
    """Whether steady states on the line from the last v to `end` keep half its ends' slack."""
    count = 2 + int(CHECKS_PER_WIDTH * min(distance(route.previous, end, route.width), 1.0))
    ends = min(slack_at(model, loop, route, end, 0.0), slack_at(model, loop, route, end, 1.0))
    least = min(0.5 * min(ends, route.ample_slack), ends)
    for k in range(1, count):  # noqa: SIM110, a kernel has no generators
        if slack_at(model, loop, route, end, k / count) < least:
            return False
    return True


@kernel
def slack_at(model: Formulas, loop: Loop, route: Route, end: Array, share: float) -> float:
    """The least slack of the steady state that lies this share of the way to `end`."""
    for i in range(model.REFERENCES):
        route.probe[i] = route.previous[i] + share * (end[i] - route.previous[i])
    w = loop.steady.neutral if loop.is_robust else loop.correction
    settle(model, loop.steady, route.probe[:], w[:], False)
    loop.spent[0] += STEPS_PER_CHECK
    slack = -model.steady_excess(floats(loop.steady.z), floats(w), floats(route.margins))[0]
    return slack if slack == slack else -1.0
