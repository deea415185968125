"""A continuous bioreactor with substrate inhibition: the most biomass per hour, without washout.

From the textbook "Process Control: Modeling, Design, and Simulation". A dilution has up to three
steady states, of which one is useful.
"""

from ocorg_ros import Model


def derivative(x, u, par):
    biomass, substrate = x
    mu = par.mu_max * substrate / (0.12 + substrate + 0.4545 * substrate**2)
    per_hour = [(mu - u[0]) * biomass, u[0] * (par.feed - substrate) - mu * biomass / 0.4]
    return [rate / 3600 for rate in per_hour]


def model(references=None):
    return Model(
        name="bioreactor",
        sample_time=360,
        states={"biomass": (0.5, 3), "substrate": (0, 4)},  # g/l
        inputs={"dilution": (0, 1)},  # 1/h
        references=references or {"dilution": (0.05, 0.5)},
        cost_parameters={"feed_price": 0.0},
        parameters={"mu_max": 0.53, "feed": 4.0},
        derivative=derivative,
        cost=lambda x, u, p: -u[0] * (x[0] - p[0]),
        fallback_input=[0.1],
        initial_state=[1.5302, 0.1746],
        schedules={"week": [(0, 0), (60 * 3600, 1.3), (120 * 3600, 0), (180 * 3600, 0)]},
    )
