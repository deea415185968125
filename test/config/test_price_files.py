"""Schedules as energy markets export them: periods, numbered hours and clock changes."""

import functools
from datetime import datetime, timedelta

import numpy as np
import pytest

from ocorg_ros import InputError, Model, Setup
from ocorg_ros.config.csv_tables.cost_file import read_cost_file

PRICES = [0.21, 0.18, 0.35, 0.42]


@functools.cache
def room():
    model = Model(
        name="room",
        sample_time=900,
        states={"air": (10, 28)},
        inputs={"heating": (0, 4)},
        references={"air": (14, 24)},
        cost_parameters={"price": 0.2},
        derivative=lambda x, u, par: [(5 + 6 * u[0] - x[0]) / 7200],
        cost=lambda x, u, p: (x[0] - 21) ** 2 + 10 * p[0] * u[0],
        fallback_input=[2],
        initial_state=[20],
    )
    return Setup({}, model).plant


def read(tmp_path, title, times, prices=PRICES):
    """The price at each sample, and the notes."""
    rows = [f"{time};{price}" for time, price in zip(times, prices, strict=True)]
    (tmp_path / "p.csv").write_text("\n".join([f"{title};Price [EUR/kWh]", *rows]), "utf-8")
    schedule = read_cost_file(tmp_path / "p.csv", room())
    return schedule.at(np.arange(len(schedule)))[:, 0].tolist(), " ".join(schedule.notes)


def held(prices, samples=4):
    return [*np.repeat(prices[:-1], samples), prices[-1]]


def periods(form, first="2024-05-14 00:00"):
    edges = [datetime.fromisoformat(first) + timedelta(hours=hour) for hour in range(5)]
    return [form.format(start, end) for start, end in zip(edges, edges[1:], strict=False)]


@pytest.mark.parametrize("first", ["2024-05-14 00:00", "2024-05-14 09:00", "2024-05-14 22:00"])
@pytest.mark.parametrize(
    "title, form",
    [
        ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
        ("time", "{0:%H:%M}-{1:%H:%M}"),
        ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}+02:00"),
        ("time", "{0:%Y-%m-%d %H:%M:%S}-{1:%H:%M}"),
        ("time", "{0:%H:%M:%S}-{1:%H:%M:%S}"),
        ("time", "{0:%H:%M} – {1:%H:%M}"),
        ("time", "{0:%I:%M %p} to {1:%I:%M %p}"),
        ("time", "{0:%H}-{1:%H}"),
        ("time", "{0:%Y-%m-%d %H:%M}-{1:%Y-%m-%d %H:%M}"),
        ("interval", "{0:%Y-%m-%dT%H:%MZ}/{1:%Y-%m-%dT%H:%MZ}"),
        ("interval", "{0:%Y-%m-%dT%H:%MZ}/PT1H"),
        ("Period", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"),
        ("MTU (CET/CEST)", "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S}"),
        ("Datum von;Datum bis", "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M}"),
        ("Datum;Anfang;Ende", "{0:%d.%m.%Y;%H:%M};{1:%H:%M}"),
        ("Date;Hours", "{0:%d-%m-%Y;%H} - {1:%H}"),
        ("Delivery day;Period", "{0:%d.%m.%Y;%H:%M}-{1:%H:%M}"),
        ("Delivery Date;Hour Ending", "{1:%m/%d/%Y;%H:%M}"),
        ("date;hour", "{0:%Y-%m-%d};{0.hour}"),
        ("valid_from;valid_to", "{0:%Y-%m-%dT%H:%M:%SZ};{1:%Y-%m-%dT%H:%M:%SZ}"),
        ("time", "{0:%Y-%m-%d %H:%M}-05:00"),
        ("time", "{0:%Y-%m-%d %H:%M}-01:00"),
        ("time", "{0:%Y-%m-%d - %H:%M}"),
    ],
)
def test_prices_start_an_hour_apart(tmp_path, title, form, first):
    assert read(tmp_path, title, periods(form, first))[0] == held(PRICES)


@pytest.mark.parametrize(
    "title, times, note",
    [
        ("hour", "1|2|3|4", "line 2: the time counts from 1"),
        ("Stunde", "1|2|3|4", "line 2: the time counts from 1"),
        ("time [h]", "1|2|3|4", "line 2: the time counts from 1"),
        ("time [min]", "0-60|60-120|120-180|180-240", "periods count from their starts"),
        ("hour", "00:00|01:00|02:00|03:00", ""),
        ("hour", "23|24|1|2", ""),
        ("hour", "6|7|8|9", ""),
        ("hour", "HE01|HE02|HE03|HE04", "counts from 1"),
        ("date;hour", "27.10.2024;2|27.10.2024;3A|27.10.2024;3B|27.10.2024;4", "autumn"),
        ("month;day;hour", "5;31;22|5;31;23|6;1;0|6;1;1", ""),
        ("day;hour", "1;23|1;24|2;1|2;2", ""),
        ("Fecha;Hora", "14/05/2024;23|14/05/2024;24|15/05/2024;1|15/05/2024;2", ""),
        ("time", "01/02/2024 22:00|01/02/2024 23:00|02/02/2024 00:00|02/02/2024 01:00", ""),
    ],
)
def test_numbered_hours(tmp_path, title, times, note):
    prices, notes = read(tmp_path, title, times.split("|"))
    assert prices == held(PRICES) and note in notes


@pytest.mark.parametrize(
    "day, clocks, note",
    [
        ("2024-10-27", "01:00|02:00|02:00|03:00", "line 4: an hour comes twice"),
        ("11/03/2024", "00:00|01:00|01:00|02:00", "line 4: an hour comes twice"),
        ("2024-10-27", "01:00-02:00|02:00-03:00|02:00-03:00|03:00-04:00", "autumn"),
        ("2024-03-31", "00:00|01:00|03:00|04:00", "line 4: an hour is missing, which is"),
        ("2024-03-10", "01:00|03:00|04:00|05:00", "line 3: an hour is missing, which is"),
        ("2024-10-27", "01:00 CEST|02:00 CEST|02:00 CET|03:00 CET", ""),
        ("2024-11-03", "00:00-04:00|01:00-04:00|01:00-05:00|02:00-05:00", ""),
        ("2024-03-10", "00:00-05:00|01:00-05:00|03:00-04:00|04:00-04:00", ""),
    ],
)
def test_a_clock_change(tmp_path, day, clocks, note):
    prices, notes = read(tmp_path, "time", [f"{day} {clock}" for clock in clocks.split("|")])
    assert prices == held(PRICES) and note in notes and bool(note) == bool(notes)


def test_quarter_hours_across_the_change_and_an_empty_row_for_the_skipped_hour(tmp_path):
    times = [f"27.10.2024 {clock}" for clock in ("02:30", "02:45", "02:00", "02:15")]
    assert read(tmp_path, "time", times)[0] == PRICES
    times = [f"31.03.2024 0{hour}:00 - 31.03.2024 0{hour + 1}:00" for hour in range(5)]
    assert read(tmp_path, "MTU", times, [*PRICES[:2], "", *PRICES[2:]])[0] == held(PRICES)


@pytest.mark.parametrize("title, per_hour", [("Date;Hour", 1), ("Date;Settlement Period", 2)])
@pytest.mark.parametrize("day, hours", [("2024-03-31", 23), ("2024-10-27", 25), ("2024-05-14", 24)])
def test_periods_numbered_through_a_short_or_long_day(tmp_path, title, per_hour, day, hours):
    after = (datetime.fromisoformat(day) + timedelta(1)).date()
    times = [f"{day};{number + 1}" for number in range(hours * per_hour)] + [f"{after};1"]
    prices = [*range(len(times))]
    assert read(tmp_path, title, times, prices)[0] == held(prices, 4 // per_hour)


def test_the_newest_row_may_come_first(tmp_path):
    times = [f"2024-10-27 0{hour}:00" for hour in (3, 2, 2, 1)]
    prices, notes = read(tmp_path, "HourDK", times, PRICES[::-1])
    assert prices == held(PRICES) and "newest row comes first" in notes


@pytest.mark.parametrize("title, day", [("time", "2024-05-14"), ("time (UTC)", "2024-03-31")])
def test_a_gap_is_no_clock_change_on_another_day_or_in_utc(tmp_path, title, day):
    prices, notes = read(tmp_path, title, [f"{day} 0{hour}:00" for hour in (0, 1, 3, 4)])
    assert prices == [0.21] * 4 + [0.18] * 8 + [0.35] * 4 + [0.42]
    assert ("the row above holds" in notes) == (title == "time")


@pytest.mark.parametrize(
    "title, times, message",
    [
        ("time", [f"2024-05-14 0{hour}:00" for hour in (1, 2, 2, 3)], "line 4.*clock change.*offs"),
        ("time", [f"0{hour}:00:00" for hour in (1, 2, 2, 3)], "line 4.*clock change.*offset"),
        ("period", [1, 2, 3, 4], "length of a period is unknown"),
        ("time", [1, 2, 3, 4], "the first time is 1"),
    ],
)
def test_what_cannot_be_told_is_refused(tmp_path, title, times, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, title, times)
