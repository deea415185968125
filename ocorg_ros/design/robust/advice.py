"""The error for robust bounds that no reference withstands. It names the largest that work."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ocorg_ros.design.design import Design, DesignOptions
from ocorg_ros.design.robust.references import BoundsTooLarge
from ocorg_ros.errors import DesignError


def bounds_too_large(
    design: Design,
    attempt: Callable[[DesignOptions], object],
    progress: Callable[[float], None] = lambda share: None,
) -> DesignError:
    """Bisect for the largest multiple of the bounds that works, in numbers as they are printed.

    Args:
        attempt: Makes the design for other bounds, or raises.
    """

    options, declared = design.options, design.plant.declared

    def scaled(factor: float) -> DesignOptions:
        disturbance, noise = (
            tuple(float(f"{factor * bound:.2g}") for bound in bounds)
            for bounds in (options.disturbance, options.noise)
        )
        return replace(options, disturbance=disturbance, noise=noise)

    works, fails, attempts = 0.0, 1.0, 0
    while fails > 1.15 * works and fails > 1e-9:
        factor = math.sqrt(works * fails) if works else fails / 4
        try:
            attempt(scaled(factor))
            works = factor
        except (BoundsTooLarge, DesignError):
            fails = factor
        attempts += 1
        progress(min(0.1 * attempts, 0.95))
    cause = "The robust bounds are too large: no reference has a level set that withstands them."
    if not works:
        return DesignError(f"{cause} No share of them works either. Check their units.")
    best = scaled(works)
    disturbance, noise = (
        ",".join(f"{bound:g}" for bound in bounds[:declared])
        for bounds in (best.disturbance, best.noise)
    )
    return DesignError(
        f"{cause} The largest that work, {works:.2g} times yours (to within 15%), are "
        f"robust.disturbance:=[{disturbance}] robust.noise:=[{noise}]. They leave few references, "
        "so stay well below them, widen the limits, or change the weights."
    )
