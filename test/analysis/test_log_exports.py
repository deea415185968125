"""Logs as historians and data loggers export them, with error codes and one row per signal."""

import functools
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.bags.csv_log import read_log

TIMES = np.arange(0, 300, 2)
POWER = np.select([TIMES >= 160, TIMES >= 20], [0.3, 0.8], 0)


def heater():
    return Model(
        name="heater",
        sample_time=2,
        states={"heat": (10, 100)},
        inputs={"power": (0, 1)},
        references={"heat": (25, 55)},
        cost_parameters={"wanted": 40.0},
        parameters={"gain": 40.0, "tau": 45.0},
        derivative=lambda x, u, par: [(20 + par.gain * u[0] - x[0]) / par.tau],
        cost=lambda x, u, p: (x[0] - p[0]) ** 2,
        fallback_input=[0],
        initial_state=[25],
    )


def response(power=POWER, tau=60, noise=0.05, start=20.0):
    heat, pole = [start], np.exp(-2 / tau)
    for u in power[:-1]:
        heat.append(pole * heat[-1] + (1 - pole) * (20 + 50 * u))
    return (heat + np.random.default_rng(1).normal(0, noise, len(heat))).round(2)


HEAT = response()


@functools.cache
def plant():
    return Setup({}, heater()).plant


def wide(heat=HEAT, power=POWER, changes=None):
    cells = dict(enumerate(heat)) | (changes or {})
    return ["time,power,heat", *(f"{t},{power[at]},{cells[at]}" for at, t in enumerate(TIMES))]


def long(header, form, first="2024-05-14 12:00", order=list):
    """The input is logged only when it changes."""
    changes = np.diff(POWER, prepend=1) != 0
    rows = [("power", *pair) for pair in zip(TIMES[changes], POWER[changes], strict=True)]
    rows += [("heat", *pair) for pair in zip(TIMES, HEAT, strict=True)]
    start = datetime.fromisoformat(first)
    return [header] + [
        form.format(name=name, t=t, at=start + timedelta(seconds=int(t)), value=value)
        for name, t, value in order(rows)
    ]


def by_time(rows):
    return sorted(rows, key=lambda row: row[1])


def save(tmp_path, lines):
    (tmp_path / "log.csv").write_text("\n".join(lines))
    return tmp_path / "log.csv"


def read(tmp_path, lines, columns=""):
    return read_log(save(tmp_path, lines), plant(), [], columns)


@pytest.mark.parametrize(
    "lines, named",
    [
        (wide(changes={23: 85, 101: 85}), "85 on line 25, 85 on line 103"),
        (wide(changes={40: -9999, 118: 9.9e37}), "-9999 on line 42, 9.9e+37 on line 120"),
        (long("signal,value,time", "{name},{value},{t}"), ""),
    ],
    ids=["glitches", "no reading", "row per signal"],
)
def test_the_fit_is_that_of_the_clean_log(ocorg, tmp_path, lines, named):
    words = (f"model:={__file__}:heater", "estimate:=gain,tau", "--json")
    summary = json.loads(ocorg("analyze", save(tmp_path, lines), *words)[1])
    fit = [item["value"] for item in summary["estimates"].values()]
    assert fit == pytest.approx([50, 60], rel=0.005)
    assert 0.1 < summary["suggested_bounds"]["noise"][0] < 0.3
    assert summary["notes"] == [f"Set aside as no reading of heat: {named}."] * bool(named)


@pytest.mark.parametrize(
    "code",
    [85, 0, -127, -999.9, 9999, 3276.7, 9.91e37, -3.4e38, 1372, "Bad", "I/O Timeout", "#DIV/0!"],
)
@pytest.mark.parametrize(
    "rows", [[10], [70, 71, 149], [*range(30, 60)], [*range(5, 145, 9)]], ids=len
)
def test_exactly_the_codes_are_set_aside(tmp_path, code, rows):
    rows = rows[:-1] if code == 0 and rows[-1] == 149 else rows  # at an end, 0 may be true
    log = read(tmp_path, wide(changes=dict.fromkeys(rows, code)))
    assert np.flatnonzero(np.isnan(log.signals["heat"])).tolist() == rows
    assert len(log.notes) == 1 and f"on line {rows[0] + 2}" in log.notes[0]


def test_a_code_in_the_first_row_and_in_an_input(tmp_path):
    log = read(tmp_path, wide(power=np.where(TIMES == 50, -9999, POWER), changes={0: 85}))
    assert np.isnan(log.signals["power"]).nonzero()[0].tolist() == [25]
    assert np.isnan(log.signals["heat"]).nonzero()[0].tolist() == [0]


PULSES = np.isin(TIMES, [40, 120, 122, 200]) * 1.0
TRUE_READINGS = {
    "clean": (HEAT, POWER),
    "short pulses": (response(PULSES, tau=1), PULSES),
    "one pulse": (response(TIMES == 40, tau=0.2), (TIMES == 40) * 1.0),
    "zero while off": (np.where(POWER == 0.8, 0, response(tau=0.2)), POWER),
    "fast start": (response(0 * POWER, tau=1.5, start=90), 0 * POWER),
    "no noise": (response(noise=0), POWER),
    "coarse": (HEAT.round(), POWER),
    "noisy": (response(noise=5), POWER),
    "heavy tails": (HEAT + 0.1 * np.random.default_rng(2).standard_t(2, 150), POWER),
    "an unexplained step": (HEAT + 30 * (TIMES > 100), POWER),
    "through 85": ((HEAT + 35).round(), POWER),
}


@pytest.mark.parametrize("case", TRUE_READINGS)
def test_true_readings_stay(tmp_path, case):
    log = read(tmp_path, wide(*TRUE_READINGS[case]))
    assert log.notes == [] and log.signals["heat"].tolist() == TRUE_READINGS[case][0].tolist()


@pytest.mark.parametrize("order", [list, by_time, lambda rows: by_time(rows)[::-1]])
@pytest.mark.parametrize(
    "header, form, columns",
    [
        ("time,signal,value", "{t},{name},{value}", ""),
        ("DateTime;TagName;Value;Quality", "{at:%d.%m.%Y %H:%M:%S};{name};{value};Good", ""),
        (",table,_time,_value,_field", ",0,{at:%Y-%m-%dT%H:%M:%SZ},{value},{name}", ""),
        ("VarName;TimeString;VarValue;Validity", "{name};{at};{value};1", ""),
        ("Date,Time,what,PV", "{at:%m/%d/%Y,%H:%M:%S},{name},{value}", ""),
        ("tag,time,value", "A.{name}.PV,{t},{value}", "power=A.power.PV,heat=A.heat.PV"),
    ],
)
def test_one_row_per_signal(tmp_path, header, form, columns, order):
    log = read(tmp_path, long(header, form, order=order), columns)
    found = {
        name: [*zip(log.times[np.isfinite(values)], values[np.isfinite(values)], strict=True)]
        for name, values in log.signals.items()
    }
    assert found["power"] == [(0, 0), (20, 0.8), (160, 0.3)]
    assert found["heat"] == [*zip(TIMES, HEAT, strict=True)]


def test_rows_of_other_signals_are_listed_and_a_bad_quality_is_no_reading(tmp_path):
    with pytest.raises(InputError, match="no numbers for power.* has: A.power, A.heat"):
        read(tmp_path, long("time,tag,value", "{t},A.{name},{value}"))
    lines = long("time,tag,value,quality", "{t},{name},{value},Good")
    lines[9] = lines[9].replace("Good", "BadCommunicationError")
    lines[20] = lines[20].replace("heat", "HEAT")
    log = read(tmp_path, [*lines, "100,pump,running,Good"])
    assert np.isfinite(log.signals["heat"]).sum() == len(HEAT) - 1
    assert log.notes == [
        "Set aside as no reading of heat: Bad on line 10.",
        "log.csv also has rows for pump, which are unused.",
    ]


@pytest.mark.parametrize("first, shift", [("2024-10-27 02:58", -1), ("2024-03-31 01:58", 1)])
def test_a_log_across_a_clock_change(tmp_path, first, shift):
    start = datetime.fromisoformat(first)
    clock = [start + timedelta(seconds=int(t), hours=shift * int(t >= 120)) for t in TIMES]
    rows = [*zip(clock, POWER, HEAT, strict=True)]
    lines = [
        f"{at},{name},{row[i]}" for at, *row in rows for i, name in enumerate(["power", "heat"])
    ]
    for form in (
        ["time,power,heat", *(f"{at},{power},{heat}" for at, power, heat in rows)],
        ["time,tag,value", *lines],
    ):
        log = read(tmp_path, form)
        assert np.unique(log.times).tolist() == TIMES.tolist() and "clock change" in log.notes[0]


def test_a_loggers_rows_of_units_and_a_switch(tmp_path):
    head = ['"TOA5","rig","CR1000"', '"TIMESTAMP","RECORD","power","heat"', '"TS","RN","","Deg C"']
    rows = ['"2024-05-14 12:00:00",0,OFF,20.1', '"2024-05-14 12:00:02",1,ON,"NAN"']
    log = read(tmp_path, [*head, '"","","Smp","Avg"', *rows])
    assert log.times.tolist() == [0, 2]
    np.testing.assert_equal(log.signals, {"heat": [20.1, np.nan], "power": [0, 1]})
