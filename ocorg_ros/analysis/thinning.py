"""Min-max (M4) decimation of a long signal for plotting. It keeps the extremes and the gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocorg_ros.arrays import Array, Indices

BUCKETS = 800  # about a plot's width in pixels
MOST_POINTS = 4 * BUCKETS
_LARGEST_DRAWN = 1e100  # axis scaling overflows on a run that diverged


class Curve(NamedTuple):
    """Points of a line; NaN breaks it."""

    x: Array
    y: Array


def thinned(step: Indices, x: Array, y: Array) -> Curve:
    """The first, last, lowest and highest points of each of `BUCKETS` spans of `step`.

    The line breaks at missing or undefined samples. In a run long enough to be thinned, it does
    so only where the gap is wider than a span: a narrower one is about a pixel.
    """
    known = (np.abs(x) < _LARGEST_DRAWN) & (np.abs(y) < _LARGEST_DRAWN)
    step, x, y = step[known], x[known], y[known]
    span = 1.0
    kept = np.arange(len(step))
    if len(step) > MOST_POINTS:
        span = (step[-1] - step[0] + 1) / BUCKETS
        starts = np.flatnonzero(np.diff((step - step[0]) // span, prepend=-1))
        ends = np.append(starts[1:], len(step))
        picks = [
            start + pick(values[start:end])
            for values in (x, y)
            for pick in (np.argmin, np.argmax)
            for start, end in zip(starts, ends, strict=True)
        ]
        kept = np.unique(np.concatenate([starts, ends - 1, picks]))
    before_gap = np.append(np.diff(step) > span, False)
    breaks = np.flatnonzero(before_gap[kept]) + 1
    return Curve(*(np.insert(item[kept].astype(float), breaks, np.nan) for item in (x, y)))


def merged_spans(starts: Array, ends: Array, resolution: float) -> list[tuple[float, float]]:
    """Sorted intervals as (start, width), at least `resolution` wide, joined where they touch."""
    if not len(starts):
        return []
    ends = np.maximum(ends, starts + resolution)
    apart = starts[1:] > ends[:-1] + 1e-3 * resolution
    first, last = starts[np.append(True, apart)], ends[np.append(apart, True)]
    return list(zip(first.tolist(), (last - first).tolist(), strict=True))
