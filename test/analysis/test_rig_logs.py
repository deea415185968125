"""Parameters and bounds from a rig's log. The rigs here are integrated by SciPy, not by ocorg."""

import csv
import functools
import json
from dataclasses import replace

import numpy as np
import pytest
from manual import ROOT
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, linprog
from scipy.sparse import eye, hstack, kron, vstack

from ocorg_ros import Model, Setup
from ocorg_ros.analysis import analyze_log

TCLAB = f"model:={ROOT / 'examples/tclab.py'}:model"
TRUTH = {"U": 4.0, "alpha1": 0.0065, "alpha2": 0.0035, "tau": 16.0}
FIT = f"estimate:={','.join(TRUTH)}"
HEADER = "Time (sec), Heater 1 (%), Heater 2 (%), Temperature 1 (degC), Temperature 2 (degC), Ta"
COLUMNS = ("--columns", "Q1=Heater 1,Q2=Heater 2,T1=Temperature 1,T2=Temperature 2")


def lab(x, q1, q2, ambient, par=None):
    conductance, alpha1, alpha2, tau = TRUTH.values() if par is None else par
    hot, air = x[:2] + 273.15, ambient + 273.15
    loss = 1e-3 * (conductance * (hot - air) + 5.103e-8 * (hot**4 - air**4))
    across = 2e-4 * (conductance * (hot[::-1] - hot) + 5.103e-8 * (hot[::-1] ** 4 - hot**4))
    power = np.array([alpha1 * q1, alpha2 * q2])
    return np.append((power - loss + across) / 2, (x[:2] - x[2:]) / tau)


@functools.cache
def step_test(seed, spacing=2.0):
    """Rows at irregular times, from a start that is not at rest."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.6, 1.4, round(600 / spacing))) * spacing
    x, rows = np.array([35.0, 24, 30, 25]), []
    for part in np.array_split(np.arange(len(times) - 1), 10):
        given = [*rng.uniform(0, 100, 2), rng.uniform(19, 23)]
        at = times[part[0] : part[-1] + 2]
        path = solve_ivp(lambda _, x, z=given: lab(x, *z), at[[0, -1]], x, t_eval=at, rtol=1e-8).y.T
        read = path[:-1, 2:] + rng.uniform(-0.2, 0.2, (len(part), 2))
        rows += [[t, *given[:2], *y, given[2]] for t, y in zip(at, read, strict=False)]
        x = path[-1]
    return np.array(rows)


def save(path, rows, header=HEADER, **options):
    np.savetxt(path, rows, **{"delimiter": ",", "header": header, "comments": ""} | options)
    return path


@pytest.mark.parametrize("spacing", [0.5, 3.0])
def test_the_parameters_lie_within_their_uncertainty(ocorg, tmp_path, spacing):
    log = save(tmp_path / "a.csv", step_test(1, spacing))
    status, out, _ = ocorg("analyze", log, TCLAB, FIT, *COLUMNS, "--json")
    summary = json.loads(out)
    assert status == 0 and summary["measured"] == ["T1", "T2"]
    for name, found in summary["estimates"].items():
        assert (
            abs(found["value"] - TRUTH[name]) < 3.5 * found["standard_error"] < 0.15 * TRUTH[name]
        )
    assert all(error["rms"] < 0.15 for error in summary["simulation_error"].values())
    assert all(0.2 <= bound < 0.45 for bound in summary["suggested_bounds"]["noise"][2:])


def test_a_slow_log_gives_the_fit_of_plain_shooting_at_its_own_times(ocorg, tmp_path):
    rows = step_test(1, 7.0)

    def errors(unknowns):
        path = [unknowns[4:]]
        for row, span in zip(rows, np.diff(rows[:, 0]), strict=False):
            x = slopes = path[-1]
            for order in (4, 3, 2, 1):
                slopes = x + span / order * lab(slopes, *row[[1, 2, 5]], unknowns[:4])
            path.append(slopes)
        return (np.array(path)[:, 2:] - rows[:, 3:5]).ravel()

    start = np.array([*TRUTH.values(), 35, 24, 30, 25])
    best = least_squares(errors, start, x_scale=start, ftol=1e-5)
    scatter = best.fun.std() * np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    out = ocorg("analyze", save(tmp_path / "a.csv", rows), TCLAB, FIT, *COLUMNS, "--json")[1]
    for found, value, error in zip(
        json.loads(out)["estimates"].values(), best.x, scatter, strict=False
    ):
        assert found["value"] == pytest.approx(value, abs=error / 2)
        assert found["standard_error"] == pytest.approx(error, rel=0.2)


def test_the_printed_settings_explain_a_second_log_and_a_wrong_model_does_not(ocorg, tmp_path):
    first, second = (save(tmp_path / f"{seed}.csv", step_test(seed)) for seed in (2, 3))
    out = ocorg("analyze", first, TCLAB, FIT, *COLUMNS)[1]
    words = [word for word in out.split() if ":=" in word]
    assert len(words) == 6
    files = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv")
    status, out, _ = ocorg("analyze", second, TCLAB, *words, *COLUMNS, *files)
    assert status == 0 and "explain every sample" in out
    assert "bounds explain this log" in (tmp_path / "a.html").read_text()
    with open(tmp_path / "a.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["measured.T1"] != "nan"]
    assert max(abs(float(row["measured.T1"]) - float(row["simulated.T1"])) for row in rows) < 0.5
    status, out, _ = ocorg("analyze", second, TCLAB, *words, "model.alpha1:=0.0075", *COLUMNS)
    assert status == 1 and "THE PLANT LEFT THEM" in out


def test_a_wrong_model_does_not_hide_the_sensors_noise(ocorg, tmp_path):
    out = ocorg("analyze", save(tmp_path / "a.csv", step_test(1, 0.5)), TCLAB, *COLUMNS, "--json")[
        1
    ]
    assert all(0.2 <= bound < 0.45 for bound in json.loads(out)["suggested_bounds"]["noise"][2:])


def test_the_forms_of_a_log_give_one_result(ocorg, tmp_path):
    rows, bare = step_test(2), "time,Q1,Q2,T1,T2,Ta"
    forms = {
        "names": (save(tmp_path / "a.csv", rows, "t;q1;q2;T1 [°C];T2;Ta", delimiter=";"),),
        "no header": (save(tmp_path / "b.txt", rows, "", delimiter=" "), "--columns", bare),
        "renamed in order": (
            save(tmp_path / "c.dat", rows / [60, 1, 1, 1, 1, 1], "a (min),b,c,d,e,f"),
            *("--columns", bare),
        ),
        "own time": (
            save(tmp_path / "d.csv", rows, "Messzeit,Q1,Q2,T1,T2,Ta"),
            *("--columns", "time=Messzeit"),
        ),
    }
    found = [json.loads(ocorg("analyze", *words, TCLAB, "--json")[1]) for words in forms.values()]
    errors = [item["simulation_error"]["T1"]["rms"] for item in found]
    assert errors == pytest.approx([errors[0]] * 4, rel=1e-5)


def test_what_the_log_cannot_tell_is_said(ocorg, tmp_path):
    rows = step_test(2)[:, :5] * [1, 1, 0, 1, 1]
    log = save(tmp_path / "a.csv", rows, "time,Q1,Q2,T1,T2")
    out = ocorg("analyze", log, TCLAB, "estimate:=alpha2,tau", "model.tau:=1.5", "measured:=T1")[1]
    assert "alpha2 = 0.005, NOT DETERMINED" in out and "no column for Ta" in out
    save(log, rows + [0, 0, 0, 273, 273], "time,Q1,Q2,T1,T2")
    assert "Check its column and its unit" in ocorg("analyze", log, TCLAB)[1]


@pytest.mark.parametrize(
    ("header", "words", "cause"),
    [
        (HEADER, [], "no numbers for Q1, Q2"),
        ("", [], "--columns"),
        (HEADER, ["--columns", "Q9=Heater 1"], "no signal of the model"),
        (HEADER, ["--columns", "Q1,Q2"], "time's column"),
        (HEADER, ["--columns", "time,Q1,Q2,T1,T2,Ta,-"], "names 7 columns"),
        (HEADER, [*COLUMNS, "estimate:=alpha"], "no parameter"),
        (HEADER, [*COLUMNS, "estimate:=command_delay"], "only online"),
        (HEADER, [*COLUMNS, "estimate:=Ta"], "has a column for Ta"),
        (HEADER, [*COLUMNS, "measured:=core1"], "no numbers for core1"),
        (HEADER, [*COLUMNS, "measured:=T3"], "no state or output"),
        ("time (ms),Q1,Q2,T1,T2,Ta", [], "It takes 10 to"),
        ("Ta,time,Q2,T1,T2,Q1", [], "the time goes back"),
    ],
)
def test_mistakes_end_with_status_2(ocorg, tmp_path, header, words, cause):
    log = save(tmp_path / "a.csv", step_test(2), header)
    status, out, err = ocorg("analyze", log, TCLAB, *words)
    assert (status, out) == (2, "") and cause in err


def chain(**changes):
    """Two lags in a row."""
    model = Model(
        name="chain",
        sample_time=1.0,
        states={"first": (-5, 5), "second": (-5, 5)},
        inputs={"u": (-1, 1)},
        references={"u": (-1, 1)},
        dynamics=lambda x, u, par: [par.a * x[0] + par.b * u[0], 0.8 * x[1] + 0.2 * x[0]],
        parameters={"a": 0.7, "b": 0.2},
        outputs={"volts": lambda x, u, par: 100 * x[1]},
        cost_parameters={"target": 0},
        cost=lambda x, u, p: (x[1] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[0, 0],
    )
    return replace(model, **changes)


def chain_test(count, push=0.0, delay=0, seed=0):
    """Time, u and both states, with a = 0.9 and b = 0.3."""
    rng = np.random.default_rng(seed)
    u, x = np.repeat(rng.uniform(-1, 1, count // 10), 10), np.ones((count, 2))
    for k in range(count - 1):
        x[k + 1] = [0.9 * x[k, 0] + 0.3 * u[k - delay], 0.8 * x[k, 1] + 0.2 * x[k, 0]]
        x[k + 1] += rng.uniform(-push, push, 2)
    return np.column_stack([np.arange(count), u, x])


def test_an_output_with_a_delay_a_slow_sensor_and_a_pause(tmp_path):
    rows = chain_test(400, delay=3)[:, [0, 1, 3]] * [1, 1, 100]
    rows[np.arange(400) % 4 > 0, 2] = np.nan
    log = save(tmp_path / "a.csv", np.delete(rows, np.s_[150:210], axis=0), "time,u,volts")
    summary = analyze_log(Setup({"estimate": "a,b"}, chain(input_delay={"u": 3})), log).summary()
    assert [item["value"] for item in summary["estimates"].values()] == [0.9, 0.3]
    assert summary["simulation_error"]["volts"]["largest"] < 1e-3
    bounded = chain(input_delay={"u": 3}, parameter_bounds={"b": (0.1, 0.25)})
    found = analyze_log(Setup({"estimate": "a,b"}, bounded), log).summary()["estimates"]
    assert (found["b"]["value"], found["b"]["at_bound"], found["a"]["at_bound"]) == (0.25, 1, 0)


def test_the_uncertainty_is_the_scatter_over_repeated_tests(tmp_path):
    setup, scores = Setup({"estimate": "a,b"}, chain()), []
    for seed in range(12):
        rows = chain_test(200, push=0.03, seed=seed)[:, [0, 1, 3]]
        rows[:, 2] += np.random.default_rng(seed + 99).normal(0, 0.02, 200)
        found = analyze_log(setup, save(tmp_path / "a.csv", rows, "time,u,second")).findings
        items = zip(found.estimates.values(), (0.9, 0.3), strict=True)
        scores += [(item.value - truth) / item.standard_error for item, truth in items]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_share_of_the_bounds_is_near_the_least_that_a_linear_program_finds(tmp_path):
    count, push, noise = 150, 0.02, 0.05
    rows = chain_test(count, push)[:, [0, 1, 3]]
    rows[:, 2] += np.random.default_rng(5).uniform(-noise, noise, count)
    w = kron(eye(count - 1, count, 1), eye(2)) - kron(eye(count - 1, count), [[0.9, 0], [0.2, 0.8]])
    errors = vstack([w / push, kron(eye(count), [[0, 1]]) / noise])
    given = np.append(np.outer(rows[:-1, 1], [0.3, 0]) / push, rows[:, 2] / noise)
    limits = hstack([vstack([errors, -errors]), -np.ones((2 * len(given), 1))])
    least = linprog(
        np.eye(2 * count + 1)[-1],
        limits,
        np.append(given, -given),
        bounds=(None, None),
        method="highs",
    )
    settings = {"model.a": 0.9, "model.b": 0.3, "robust.disturbance": push, "robust.noise": noise}
    setup, log = Setup(settings, chain()), tmp_path / "a.csv"
    found = analyze_log(setup, save(log, rows, "time,u,second")).summary()["model_error"]
    assert least.fun <= found["share_of_bounds"] < 1.08 * least.fun

    rows[70, 2] += 0.5
    left = analyze_log(setup, save(log, rows, "time,u,second")).findings.left_bounds
    assert left[70] and np.abs(np.flatnonzero(left) - 70).max() <= 10
