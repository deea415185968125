"""A PEM fuel cell's air path: follow a current demand with an oxygen excess ratio of at least 1.9.

The four-state reduction of the model in "Control of Fuel Cell Power Systems" (Springer, 2004), with
figures as in public transcriptions of it. SI units. Limits and cost are our own.
"""

import numpy as np

from ocorg_ros import CostParameter, Model

R, F, CP, GAMMA = 8.3145, 96485.0, 1004.0, 1.4
M_O2, M_N2, M_V, M_AIR = 32e-3, 28e-3, 18.02e-3, 28.84e-3
P_ATM, T_ATM, T_ST, P_SAT = 101325.0, 298.15, 353.15, 47360.0
CELLS, V_CA, V_SM, RADIUS, K_M = 381, 0.01, 0.02, 0.1143, 0.0153
X_O2 = 0.21 * M_O2 / M_AIR
DRY = 1 / (1 + M_V / M_AIR * 0.5 * P_SAT / (P_ATM - 0.5 * P_SAT))


def compressor(speed, p_sm):
    """Mass flow (kg/s) and isentropic temperature rise (K)."""
    rise = T_ATM * ((p_sm / P_ATM) ** (1 - 1 / GAMMA) - 1)
    root = np.sqrt(T_ATM / 288)
    tip = speed / root * RADIUS
    mach = tip / np.sqrt(GAMMA * 286.9 * T_ATM)
    phi = np.polyval([-3.69906e-5, 2.70399e-4, -5.36235e-4, -4.63685e-5, 2.21195e-3], mach)
    beta = np.polyval([1.76567, -1.34837, 2.44419], mach)
    psi = np.polyval([-9.78755e-3, 0.10581, -0.42937, 0.80121, -0.68344, 0.43331], mach)
    head = 2 * CP * rise / tip**2
    return phi * (1 - np.exp(beta * (head / psi - 1))) * 1.23 * np.pi * RADIUS**2 * tip / root, rise


def inflow(x, par):
    return par.k_in * (x[3] - x[0] - x[1] - P_SAT)


def excess(x, u, par):
    return X_O2 * DRY * inflow(x, par) / (M_O2 * CELLS * u[1] / (4 * F))


def derivative(x, u, par):
    o2, n2, speed, p_sm = x
    p_ca = o2 + n2 + P_SAT
    ratio = max(P_ATM / p_ca, 0.5283)
    out = (
        par.throttle
        * p_ca
        / np.sqrt(R * T_ST)
        * ratio ** (1 / GAMMA)
        * np.sqrt(7 * (1 - ratio ** (2 / 7)))
    )
    out /= M_O2 * o2 + M_N2 * n2 + M_V * P_SAT
    w_in = inflow(x, par)
    flow, rise = compressor(speed, p_sm)
    motor = 0.98 * K_M * (u[0] - K_M * speed) / par.r_motor
    return [
        R * T_ST / V_CA * (X_O2 * DRY * w_in / M_O2 - out * o2 - CELLS * u[1] / (4 * F)),
        R * T_ST / V_CA * ((1 - X_O2) * DRY * w_in / M_N2 - out * n2),
        (motor - CP * rise / par.eta * flow / speed) / 5e-5,
        R * (T_ATM + rise / par.eta) / (M_AIR * V_SM) * (flow - w_in),
    ]


def cost(x, u, p):
    compressor_kw = u[0] * (u[0] - K_M * x[2]) / 0.82 / 1000
    return (u[1] - p[0]) ** 2 + compressor_kw


def model():
    return Model(
        name="fuel_cell",
        sample_time=0.01,
        states={
            "p_o2": (5e3, 4e4),
            "p_n2": (5e4, 3e5),
            "speed": (2000, 11000),
            "p_sm": (1.02e5, 4e5),
        },
        inputs={"voltage": (50, 300), "current": (50, 350)},
        references={"voltage": (80, 260), "current": (80, 300)},
        cost_parameters={"demand": CostParameter(100, 50, 350)},
        parameters={"k_in": 0.3629e-5, "throttle": 0.0124 * 0.002, "eta": 0.7, "r_motor": 0.82},
        derivative=derivative,
        outputs={"excess": excess, "flow": lambda x, u, par: compressor(x[2], x[3])[0]},
        output_limits={"excess": (1.9, None)},
        cost=cost,
        fallback_input=[150, 50],
        initial_state=[0.1096e5, 0.7502e5, 5498.2, 1.4326e5],
        schedules={
            "load": [(0, 100), (2, 180), (6, 220), (10, 200), (14, 260), (22, 120), (30, 120)]
        },
    )
