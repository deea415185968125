"""Cost files as people save them."""

import functools

import numpy as np
import pytest

from ocorg_ros.config.csv_tables import table as table_file
from ocorg_ros.config.csv_tables.parameter_columns import parameter_columns
from ocorg_ros.config.schedules import load_schedule
from ocorg_ros.errors import InputError
from ocorg_ros.loop.setup import Setup

CLEAN = "time,q,c_target\n0,150,0.27\n0.5,1500,0.65\n"
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Réacteur à 20 °C\n{CLEAN}".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\ntime;q;c_target\n0;150;0,27\n0,5;1.500;0,65\n",
    "quoted commas": 'time,q,c_target\n0,150,"0,27"\n"0,5","1 500","0,65"\n',
    "thousands": 'time,q,c_target\n0,150,0.27\n0.5,"1,500",0.65\n',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "time   q  c_target\n 0   150  0.27 \n0.5 1.5e3  0.65\n",
    "order and case": ' C Target , Time (s),note,Q\n0.27,0,"a, b\nc",150\n0.65,\u00a00.5,,1500',
    "title": f"Plan of time q c_target\n,,\n\n{CLEAN}\n,,\n# 9,9,0.9\n",
    "units": CLEAN.replace("\n", "\ns,1/s,mol/l\n", 1),
    "aligned with units": "# time [s]  q [per s] c_target\n0  150  0.27\n0.5  1500  0.65\n",
    "aligned names": "Elapsed time   Q    C target\n0   150   0.27\n0.5   1500   0.65\n",
    "aligned dates": "time q c_target\n1.3.26 8:00:00 150 0.27\n1.3.26 8:00:00.5 1500 0.65",
    "markdown": "|time|q|c_target|\n|---|---|---|\n|0|150|0.27|\n|0.5|1500|0.65|\n",
    "numeric note": "time,q,c_target,note\n0,150,0.27,a\n0.5,1500,0.65,42\n",
    "units in ms": "time,q,c_target\nms,-,-\n0,150,0.27\n500,1500,0.65\n",
    "date twice": "date,time,q,c_target\n1.3.26,1.3.26 23:59:59.5,150,0.27\n"
    "2.3.26,2.3.26 0:00:00,1500,0.65",
    "date apart": "Date;Time;q;c_target\n1.3.26;23:59:59,5;150;0,27\n2.3.26;0:00:00;1500;0,65",
    "row per signal": "name,time,value\nq,0,150\nq,0.5,1500\nc_target,0,0.27\nc_target,0.5,0.65\n",
    "our own output": "step,time,p.q,p.c_target\n0,0,150,0.27\n5,0.5,1500,0.65\n",
}
REFUSED = {
    "": "no header",
    "time,q,c_target\n": "no row",
    "time,q,target\n0,1,0.3": "line 1: no column is named 'c_target'",
    "time,q,Q,c_target\n0,1,1,0.3": "2 columns are named 'q'",
    "time [weeks],q,c_target\n0,1,0.3": "in 'weeks'",
    "when,q,c_target\n0,1,0.3": "no column is named 'time'",
    "time,price\n0,1": "no column is named like a cost parameter",
    "time,q weight,c_target\n0,1,0.3": "no column is named 'q', but one is named 'q weight'",
    "time,q,c_target,note\n0,150,0.27,a\n2,150,0,65": "line 3: '0,65' is probably one number",
    "time,q,c_target,who\n0,150,0.27\n2,150,0,65": "line 3: '0,65'",
    "time,q,c_target,note\n0,150,0,27\n2,150,0,65": "line 2: '0,27'",
    "time,q,c_target,id,who\n0,150,0.27,1,a\n2,150,0,65,2": "line 3: '0,65'",
    "time,c_target,q,note\n0,0.27,150,\n2,0,65,150,": "line 3: '0,65'",
    "time,q\n0,1\n2.3E-05,2\n4.6E-05,3": "line 3: this row never applies.* in seconds",
    "time,q\n00:00,1\n00:02,2": "hours and minutes, or minutes and seconds",
    "date,q\n01/02/2026,1\n01/03/2026,2": "line 3, column date: .* day or the month",
    "date,q\n2026-02-28,1\n2026-02-30,2": "line 3, column date: cannot read the date",
    "time,q\n08:00:00,1\n2,2": "line 3, column time: '2' is not a time",
    "time,q\n08:00:02,1\n08:00:00,2": "line 3: time -2 does not come after",
    "time;q;c_target\n0;1.500;1": "line 2, column q: '1.500' may be a fraction or 1500",
    CLEAN + "1,150,0,65": "line 4: 4 cells",
    CLEAN + "1,,0.65": "line 4, column q: the cell is empty",
    CLEAN + "#N/A,150,0.65": "line 4, column time: '#N/A'",
    CLEAN + "\n1,150,65": "line 5: c_target is 65",
    CLEAN + "0.2,150,0.65": "line 4: time 0.2 does not come after",
    "id,time,q,c_target\n1,0,1,0.3\n#2,1,2,0.3": "line 3: .* data or a comment",
    'time,q,c_target,note\n0,1,0.3,"a\n1,2,0.3,b\n': "line 2: a quote runs",
    "PK\x03\x04": "workbook",
}


@functools.cache
def reactor():
    return Setup().plant


def schedule(tmp_path, content):
    path = tmp_path / "cost.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    if parameter_columns(path, reactor().model):  # then the file changes the plant
        return Setup({"cost": path}).schedule
    return load_schedule(str(path), reactor())


@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_files_schedule(tmp_path, form):
    found = schedule(tmp_path, SAME[form])
    assert found.at(np.arange(len(found))).tolist() == [[150, 0.27]] * 5 + [[1500, 0.65]]


@pytest.mark.parametrize(("content", "message"), REFUSED.items())
def test_refusal_names_the_place_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        schedule(tmp_path, content)


@pytest.mark.parametrize(
    "name, first, second, seconds",
    [
        *((name, "0", "2", 2) for name in ("t", "Zeit", "time_s", "Elapsed Time", "secs", "t/s")),
        ("time [ms]", "0", "2000", 2),
        ("Time in min", "0", "2", 120),
        ("hours", "0", "0.5", 1800),
        ("time [d]", "0", "2.31481E-05", 2),
        ("date [d]", "46082.5", "46082.75", 21600),
        ("timestamp", "1772352000.1", "1772352002.1", 2),
        ("%time", "1772352000100000000", "1772352002100000000", 2),
        ("time", "23:59:59", "00:00:01", 2),
        ("time", "11:59:59 AM", "12:00:01 PM", 2),
        ("time", "00:00.0", "01:02.5", 62.5),
        ("time [mm:ss]", "00:00", "01:02", 62),
        ("time (hh:mm)", "08:00", "08:02", 120),
        ("time", "0:00:00", '"1 day, 0:00:02"', 86402),
        ("Timestamp", "2026-02-28T23:59:59Z", "2026-03-01T00:00:01Z", 2),
        ("datetime", "2026-03-29 01:59:59+01:00", "2026-03-29 03:00:01+02:00", 2),
        ("time", "20260228T235959", "20260301T000001", 2),
        ("Date/Time", "2/28/2026 11:59 PM", "3/1/2026 12:01 AM", 120),
        ("time", "28/02/2026 23:59", "01/03/2026 00:01", 120),
        ("time", "01/02/2026 08:00", "01/02/2026 08:02", 120),
        ("Datum", "01.02.2026", "01.03.2026", 28 * 86400),
        ("time", "28-Feb-26 23:59:59", "1-Mar-26 00:00:01", 2),
        ("time", '"Sat, 28 Feb 2026 23:59:59 GMT"', '"Sun, 01 Mar 2026 00:00:01 GMT"', 2),
        ("time", "Sat Feb 28 23:59:59 2026", "Sun Mar 1 00:00:01 2026", 2),
        ("date", '"February 28, 2026"', '"March 1st, 2026"', 86400),
    ],
)
def test_names_and_spellings_of_the_time(tmp_path, name, first, second, seconds):
    found = schedule(tmp_path, f"{name},q,c_target\n{first},150,0.27\n{second},150,0.65\n")
    assert len(found) == round(seconds * 10) + 1


def test_a_parameter_without_a_column_keeps_its_default_and_says_so(tmp_path):
    found = schedule(tmp_path, "time,c_target\n0,0.3\n")
    assert found.at(0).tolist() == [150, 0.3]
    assert found.notes == ["cost.csv has no column for q, which keeps its default of 150."]


def test_rows_finer_than_the_samples_get_a_warning(tmp_path, warnings):
    found = schedule(tmp_path, "time,q\n0,1\n0.05,2\n0.1,3\n")
    assert found.at(np.arange(2))[:, 0].tolist() == [1, 3]
    assert "line 3: this row never applies" in warnings[0] and "in seconds" in warnings[0]


def test_a_column_makes_a_parameter_a_measured_disturbance(tmp_path):
    (tmp_path / "cost.csv").write_text("time,k,q\n0,290,1\n0.1,310,1\n")
    setup = Setup({"cost": tmp_path / "cost.csv", "disturbances": "theta_f"})
    assert setup.schedule.disturbance_columns == ["k"]
    found = dict(
        zip(setup.plant.disturbance_names, setup.schedule.disturbances_at([0, 9]).T, strict=True)
    )
    assert found["k"].tolist() == [290, 310]
    assert found["theta_f"].tolist() == [setup.plant.par.theta_f] * 2


def test_a_log_may_have_gaps_and_a_temperature_named_like_the_time(tmp_path):
    (tmp_path / "log.csv").write_text("T,t,u,T_min\n20,5,1,0\n,6,N/A,0\n")
    table = table_file.read_table(tmp_path / "log.csv", "log", ["T", "u", "w"], gaps=True)
    assert table.times.tolist() == [5, 6] and table.unused == ["T_min"]
    np.testing.assert_equal(table.columns, {"T": [20, np.nan], "u": [1, np.nan]})


def test_size_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="more than 1000000 lines"):
        schedule(tmp_path, CLEAN + "\n" * table_file.MOST_LINES)
    monkeypatch.setattr(table_file, "LARGEST_FILE", len(CLEAN) - 1)
    with pytest.raises(InputError, match="is larger than"):
        schedule(tmp_path, CLEAN)


@pytest.mark.parametrize("counter", [(1, 2, 3), (0, 1, 2), (0, 300, 600), (7, 8, 9)])
def test_a_counter_is_not_the_parameter_of_its_name(tmp_path, warnings, counter):
    content = "k,time,q,c_target\n{},0,150,0.27\n{},30,150,0.65\n{},60,150,0.65\n"
    found = schedule(tmp_path, content.format(*counter))
    assert found.disturbance_columns == [] and len(found) == 601
    assert len(warnings) == 1 and "column k is ignored" in warnings[0] and "k = 300" in warnings[0]
    insisted = Setup({"cost": tmp_path / "cost.csv", "disturbances": "k"}).schedule
    assert insisted.disturbances_at([0, 300, 600])[:, 0].tolist() == list(counter)


@pytest.mark.parametrize("values, doubts", [((299, 300, 301), 0), ((0.3, 0.31, 0.29), 1)])
def test_a_ramp_is_a_parameter_and_a_far_value_gets_a_warning(tmp_path, warnings, values, doubts):
    found = schedule(tmp_path, "k,time,q\n{},0,1\n{},1,1\n{},2,1\n".format(*values))
    assert found.disturbances_at([0, 10, 20])[:, 0].tolist() == list(values)
    assert sum("far from the model's 300" in text for text in warnings) == len(warnings) == doubts
