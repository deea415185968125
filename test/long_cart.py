"""A cart with a long track and a weak motor, whose farthest reference is near the track's end."""

from ocorg_ros import Model


def long_cart(**fields):
    """The fields give its dynamics and its schedule."""
    return Model(
        name="cart",
        sample_time=0.1,
        states={"position": (-10, 200), "speed": (-40, 40)},
        inputs={"force": (-10, 10)},
        references={"position": (0, 195)},
        cost_parameters={"target": 0.0},
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0, 0],
        state_weight=1,
        input_weight=1,
        **fields,
    )
