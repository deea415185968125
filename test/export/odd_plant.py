"""A lag whose names would break careless C, and whose cost has no parameters."""

import dataclasses

from scipy.special import j0

from ocorg_ros import Model

STATE, INPUT = 'θ */ "??/ %n\\ @MARK@', "int ocorg_u; <&> #1"


def model():
    return Model(
        name="*/ #error",
        sample_time=0.03,
        states={STATE: (-1, 1)},
        inputs={INPUT: (-2, 2)},
        references={STATE: (-0.9, 0.9)},
        dynamics=lambda x, u, par: [0.8 * x[0] + 0.1 * u[0]],
        cost=lambda x, u: (x[0] - 0.5) ** 2,
        fallback=lambda x, par: [1.5 * x[0]],
        blind_fallback="predicted",
        fallback_input=[0],
        initial_state=[0],
    )


def untraced():
    return dataclasses.replace(model(), cost=lambda x, u: j0(x[0]))
