"""The roadmap for `route_kernels`: a graph of admissible references, for a set with holes.

The nodes are a lattice, or random points from five references on. Each is joined to its nearest
neighbours, unless an edge's midpoint breaks a constraint. So that paths keep clear of obstacles,

    length(i, j) = |v_i - v_j| (1 + s / (slack_i + slack_j)),

where v is in widths of the reference set, a node's slack is the least of its steady state, and s is
the lower quartile of those slacks.
"""

from __future__ import annotations

import numpy as np

from ocorg_ros.arrays import Array, Indices
from ocorg_ros.closed_loop.system import System
from ocorg_ros.governor.route_kernels import Route
from ocorg_ros.plant.steady_states import SteadyStates

_POINTS_PER_AXIS = {1: 201, 2: 41, 3: 13, 4: 7}
_SCATTERED_POINTS = 2000


def make_route(system: System) -> Route:
    """Without holes, the roadmap is a single point that is never used."""
    steady, references = system.design.steady_states, system.references
    points, neighbours, lengths, ample_slack = (
        _roadmap(steady)
        if system.library.members["HAS_ROUTE"]
        else (references.centre[None], np.zeros((1, 1), np.int64), np.zeros((1, 1)), 0.0)
    )
    unknown = np.full(references.size, np.nan)
    return Route(
        points=points,
        neighbours=neighbours.astype(np.int64),
        lengths=lengths,
        ample_slack=ample_slack,
        width=references.width,
        centre=steady.references.centre,
        is_endless=1.0 * references.is_endless,
        margins=steady.margins / 2,
        to_go=np.zeros(len(points)),
        following=np.zeros(len(points), np.int64),
        previous=unknown,
        desired=unknown,
        goal=unknown,
        waypoint=unknown,
        turns=unknown,
        probe=unknown,
    )


def _roadmap(steady: SteadyStates) -> tuple[Array, Indices, Array, float]:
    """The nodes, each one's neighbours, the edges' lengths, and s."""
    from scipy.spatial import cKDTree

    def slack_at(v: Array) -> Array:
        values = steady.plant.constraints.values(*steady(v))
        return np.nan_to_num(-(values + steady.margins / 2).max(axis=-1), nan=-1.0)

    references, size = steady.reachable, steady.plant.o
    if size in _POINTS_PER_AXIS:
        points = references.samples(_POINTS_PER_AXIS[size])
    else:
        points = references.random(np.random.default_rng(0), _SCATTERED_POINTS)
    points = np.unique(points, axis=0)
    slack = slack_at(points)
    points, slack = (item[slack >= min(steady.margin / 2, slack.max())] for item in (points, slack))
    count = min(3**size if size < 4 else 8 * size, len(points))
    tree = cKDTree(points / references.width)
    lengths, ends = tree.query(tree.data, list(range(min(2, count), count + 1)))
    ample_slack = float(np.quantile(slack, 0.25))
    lengths *= 1 + ample_slack / (slack[:, None] + slack[ends])
    is_open = slack_at((points[:, None] + points[ends]) / 2) > 0
    return points, ends, np.where(is_open, lengths, np.inf), ample_slack
