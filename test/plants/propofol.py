"""Depth of anaesthesia under a propofol infusion. The fat's time constant is 3416 samples.

Schnider et al., Anesthesiology 88 (1998) and 90 (1999), with figures as in public implementations.
Minutes, mg/L and mg/min. Limits and cost are our own. It is test data, and of no medical use.
"""

from ocorg_ros import CostParameter, Model


def derivative(x, u, par):
    plasma, muscle, fat, effect = x
    to_muscle, to_fat = par.cl2 * (plasma - muscle), par.cl3 * (plasma - fat)
    return [
        (u[0] - par.cl1 * plasma - to_muscle - to_fat) / par.v1,
        to_muscle / par.v2,
        to_fat / par.v3,
        par.ke0 * (plasma - effect),
    ]


def bis(effect):
    return 100 / (1 + (effect / 4.93) ** 2.46)


def cost(x, u, p):
    return (bis(x[3]) - p[0]) ** 2


def model():
    return Model(
        name="propofol",
        sample_time=5 / 60,
        states={"plasma": (0, 15), "muscle": (0, 15), "fat": (0, 15), "effect": (0, 10)},
        inputs={"infusion": (0, 200)},
        outputs={"bis": lambda x, u, par: bis(x[3])},
        output_limits={"bis": (35, None)},
        references={"effect": (0, 6)},
        cost_parameters={"wanted_bis": CostParameter(50, 30, 100)},
        parameters={
            "v1": 4.27,
            "v2": 18.9,
            "v3": 238,
            "cl1": 1.89,
            "cl2": 1.29,
            "cl3": 0.836,
            "ke0": 0.456,
        },
        derivative=derivative,
        cost=cost,
        fallback_input=[0],
        initial_state=[0, 0, 0, 0],
        schedules={"surgery": [(0, 50), (30, 42), (60, 60), (90, 90), (120, 90)]},
    )
