"""The command to leave on when the exported loop stops at once, with no time to brake."""

from __future__ import annotations

from ocorg_ros.closed_loop.follow_kernels import follow
from ocorg_ros.closed_loop.formulas import Formulas
from ocorg_ros.closed_loop.loop_kernels import Loop, aim
from ocorg_ros.loop.sample_kernels import Sample
from ocorg_ros.symbolic.array_kernels import fill, floats, put
from ocorg_ros.symbolic.kernels import kernel


@kernel
def stop(model: Formulas, loop: Loop, sample: Sample) -> None:
    """Set `loop.u` to a command that may stay on for ever.

    A fallback that reads the state is taken at rest, or an arm's braking would drive it back.
    """
    if model.HAS_SERVOS:
        if not sample.tracker.takes_positions:
            fill(loop.u, 0.0)
    elif sample.predicts_blindly and sample.has_started[0]:
        follow(model, loop, sample.follower, loop.asked[:], loop.u[:])
        aim(model, loop, loop.asked[:], True)
        z, nominal = floats(loop.steady.z), floats(loop.steady.nominal)
        put(loop.u, model.fallback(z, z, nominal, floats(loop.w)))
    else:
        put(loop.u, model.constant_fallback(model.with_input(floats(loop.x), floats(loop.u))))
