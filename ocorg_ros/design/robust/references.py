"""Removes the references that have no robust level set, and as few others as it can, greedily."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocorg_ros.arrays import Array, Mask
from ocorg_ros.design.level_sets import length
from ocorg_ros.plant.steady_states import SteadyStates

#: The new margin, as a multiple of a bad reference's slack. Half the margin admits a reference.
_CLEARANCE = 2.6


class BoundsTooLarge(Exception):
    """No reference withstands the declared bounds."""


def without(steady: SteadyStates, good: Array, bad: Array, step: Array) -> SteadyStates:
    """Cut the set parallel to its faces, or widen its holes, until no bad point is left.

    Args:
        step: How far, per axis, a cut stays from a bad point.
    """
    from scipy.spatial import cKDTree

    if not len(bad):
        return steady
    if not len(good):
        raise BoundsTooLarge
    width = steady.references.width
    centre = good[cKDTree(bad / width).query(good / width)[0].argmax()]
    good_slack, bad_slack = (-steady.plant.constraints.values(*steady(v)) for v in (good, bad))

    def usable(option: SteadyStates, v: Array, slack: Array) -> Mask:
        admitted = (slack >= option.margins / 2).all(axis=1) if option.has_holes else True
        return option.references.contains(v) & admitted

    while len(left := np.flatnonzero(usable(steady, bad, bad_slack))):
        nearest = left[length((bad[left] - centre) / width).argmin()]
        options = list(_exclusions(steady, bad[nearest], bad_slack[nearest], centre, step))
        kept = [int(usable(option, good, good_slack).sum()) for option in options]
        if not any(kept):
            raise BoundsTooLarge
        steady = options[int(np.argmax(kept))]
    return steady


def _exclusions(
    steady: SteadyStates, bad: Array, slack: Array, centre: Array, step: Array
) -> Iterator[SteadyStates]:
    """Each way to exclude a reference: a cut, or a larger margin to one constraint."""
    references = steady.references
    for normal in references.halfspaces[0]:
        if normal @ (bad - centre) > 0:
            cut = references.cut(normal, float(normal @ bad - np.abs(normal) @ step))
            if not cut.is_empty:
                yield replace(steady, references=cut)
    for raised in np.diag(_CLEARANCE * slack) if steady.has_holes else ():
        yield replace(steady, clearance=np.maximum(steady.margins, raised))
