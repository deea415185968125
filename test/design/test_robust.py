"""Robust designs and their checks. test/governor/test_robust_sets.py runs them."""

import functools
import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from adversary import LINEAR_LIMITS

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.design import build
from ocorg_ros.design.robust.checks import robust_checks

CORNERS = np.array(list(itertools.product((-1, 1), repeat=2)))


@functools.cache
def reactor(row):
    return Setup(LINEAR_LIMITS[row][0] | {"grid": 91}).design


def failed(design, v):
    checks = robust_checks(design, np.array(v, float), np.random.default_rng(1))
    return {check.name for check in checks if not check.passed}


@pytest.mark.parametrize("row", range(len(LINEAR_LIMITS)))
def test_the_reactor_keeps_the_references_that_linear_analysis_keeps(row):
    references, (low, high) = reactor(row).steady_states.references, LINEAR_LIMITS[row][1]
    assert references.low[0] <= low + 0.015 and references.high[0] >= high - 0.015


@pytest.mark.parametrize("row", range(len(LINEAR_LIMITS)))
def test_the_sets_hold_by_brute_force(row):
    """The reactor's equations written out, on a dense ring of states under all 16 corners."""
    design = reactor(row)
    references, options = design.steady_states.references, design.options
    hottest = LINEAR_LIMITS[row][0].get("limits.temperature", [0, 1])[1]
    angles = np.linspace(0, 2 * np.pi, 720)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    v = np.linspace(references.low, references.high, 40)
    for h, u_s, gain, metric, radius in zip(*design.steady_states(v), *design.at(v), strict=True):
        root = np.linalg.cholesky(metric)
        settled = 0.99 * radius - 2 * np.linalg.norm(CORNERS * options.noise @ root, axis=1).max()
        rho = np.linspace([0, settled], [settled, radius], 3).reshape(-1, 1)
        x = h + rho[..., None] * circle @ np.linalg.inv(root)
        c, t = x[..., 0], x[..., 1]
        assert settled > 0 and x.min() >= 0 and c.max() <= 1 and t.max() <= hottest
        for e, w in itertools.product(CORNERS * options.noise, CORNERS * options.disturbance):
            u = np.clip(u_s + (x + e - h) @ gain[0], 0, 2)
            reaction = 300 * c * np.exp(-5 / t)
            heating = (0.3947 - t) / 20 + reaction - 0.117 * u * (t - 0.3816)
            following = x + 0.1 * np.stack([(1 - c) / 20 - reaction, heating], axis=-1) + w
            assert (
                np.linalg.norm((following - h) @ root, axis=-1) < np.maximum(rho, settled)
            ).all()


def test_the_checks_find_a_small_flaw_in_each_condition():
    design = reactor(0)
    ends = [design.steady_states.references.low, design.steady_states.references.high]
    assert not failed(design, ends)
    assert "constraints" in failed(replace(design, radius=1.03 * design.radius), ends)
    options = replace(design.options, disturbance=(1.1e-4, 1.1e-4))
    assert "robust invariance" in failed(replace(design, options=options), ends)
    for table, share in (
        ("noise_radius", 0.9),
        ("push", 0.7),
        ("rate", 0.97),
        ("saturated_rate", 0.9),
        ("constraint_slope", 0.9),
        ("constraint_noise", 0.9),
    ):
        tube = design.tube | {table: share * design.tube[table]}
        assert failed(replace(design, tube=tube), [[0.55], [0.6], [0.62]]) == {"tube"}, table


def test_the_search_finds_the_worst_state_among_many():
    """With one disturbed state and no saturation, the S-lemma gives the exact largest bound."""
    size = 16
    a = np.diag(np.linspace(0.3, 0.97, size)) + 0.02 * np.eye(size, k=1)
    model = Model(
        name="lags",
        sample_time=1,
        states={f"x{index}": (-1, 1) for index in range(size)},
        inputs={"u": (None, None)},
        references={"u": (-0.01, 0.01)},
        cost_parameters={"target": 0},
        dynamics=lambda x, u, par: a @ x + u[0],
        cost=lambda x, u, p: (u[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0] * size,
    )
    edge = np.eye(size)[3]
    design = Setup({"grid": 3, "robust.disturbance": list(1e-6 * edge)}, model).design
    gain, metric, radius = (item[0] for item in design.at(np.zeros((1, 1))))
    whiten = np.linalg.cholesky(metric).T / (0.99 * radius)
    closed, push = whiten @ (a + gain) @ np.linalg.inv(whiten), whiten @ edge
    alphas = np.linspace(np.linalg.norm(closed, 2) ** 2, 1, 2000)[1:-1]
    room = np.eye(size) - closed @ closed.T / alphas[:, None, None]
    largest = np.sqrt((1 - alphas) / (np.linalg.inv(room) @ push @ push)).max()
    for share in (0.99, 1.01):
        options = replace(design.options, disturbance=tuple(share * largest * edge))
        found = "robust invariance" in failed(replace(design, options=options), [[0]])
        assert found == (share > 1)


def test_bounds_too_large_are_answered_with_the_largest_that_work(monkeypatch):
    settings = {"model": "double_integrator", "grid": 5, "robust.noise": 0.01}
    with pytest.raises(InputError, match="too large") as refusal:
        _ = Setup(settings | {"robust.disturbance": 1}).design
    advice = dict(re.findall(r"(robust\.\w+):=(\[.*?\])", str(refusal.value)))
    options = Setup(settings | advice).design.options
    larger = {
        f"robust.{name}": 1.3 * getattr(options, name)[0] for name in ("disturbance", "noise")
    }
    # The search for the largest bounds need not run again.
    monkeypatch.setattr(build, "bounds_too_large", lambda *_: InputError("too large"))
    with pytest.raises(InputError, match="too large"):
        _ = Setup(settings | larger).design


def test_verify_checks_the_robust_conditions(ocorg):
    words = ("model:=double_integrator", "design:=test/data/design_v1_robust.json", "--json")
    status, output, _ = ocorg("verify", *words)
    names = {check["name"] for check in json.loads(output)["checks"]}
    assert status == 0 and {"constraints", "robust invariance", "tube"} <= names
