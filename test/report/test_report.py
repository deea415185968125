"""Figures keep what matters of a run, and reports stand alone and show names as typed."""

import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from sample_runs import rows_of, run

from ocorg_ros import Setup
from ocorg_ros.analysis import analyze
from ocorg_ros.analysis.thinning import BUCKETS, merged_spans, thinned
from ocorg_ros.models import BUNDLED_MODELS, switching_cost
from ocorg_ros.report import figures
from ocorg_ros.report.canvas import save_figure
from ocorg_ros.report.run_report import write_report
from ocorg_ros.report.safe_set_plot import draw_safe_sets


def test_thinning_keeps_extremes_and_gaps():
    step = np.r_[0:150_000, 190_000:400_000]
    values = np.random.default_rng(0).uniform(-1, 1, len(step))
    values[[7, 123_457, 300_001]] = [9, -8, 7]
    curve = thinned(step, 0.1 * step, values)
    assert len(curve.y) <= 4 * BUCKETS + 1
    assert {9, -8, 7} <= set(curve.y)
    (gap,) = np.flatnonzero(np.isnan(curve.y))
    assert curve.x[[gap - 1, gap + 1]] == pytest.approx([14_999.9, 19_000])


def test_short_runs_break_at_every_missing_or_undefined_sample():
    step = np.array([0, 1, 3, 4, 5])
    curve = thinned(step, step, np.array([1, 2, 3, np.inf, 5]))
    np.testing.assert_array_equal(curve.y, [1, 2, np.nan, 3, np.nan, 5])


def test_events_stay_visible_and_few():
    starts = np.append(np.arange(0, 100, 0.2), 500)
    spans = merged_spans(starts, starts + 0.1, resolution=1)
    np.testing.assert_allclose(spans, [(0, 100.8), (500, 1)])


@pytest.mark.parametrize("model", BUNDLED_MODELS)
def test_every_model_has_its_figures(model):
    setup, trace = run(model=model, steps=60)
    analysis = analyze(setup, trace)
    signals = figures.time_figures(analysis)["signals"].axes
    names = setup.plant.state_names + setup.plant.input_names
    assert [axes.get_ylabel() for axes in signals] == names
    for axes, values in zip(signals, np.hstack([trace.x, trace.u]).T, strict=True):
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), values)
    labels = figures.safe_set_figure(analysis).axes[0].get_legend_handles_labels()[1]
    assert {"variable", "fixed", "run"} <= {label.split(":")[0] for label in labels}


def test_the_drawn_rims_are_the_level_sets():
    setup, axes = run(steps=60, model="cstr")[0], Figure().subplots()
    draw_safe_sets(axes, setup.design)
    _, variable, _, fixed = axes.collections
    references = setup.system.references.samples(9)
    for v, *rims in zip(references, variable.get_paths(), fixed.get_paths(), strict=True):
        wide, narrow = ([setup.system.level(x.copy(), v) for x in rim.vertices] for rim in rims)
        np.testing.assert_allclose(np.array(wide)[:, 0], wide[0][1], rtol=1e-9)
        np.testing.assert_allclose(np.array(narrow)[:, 0], setup.design.fixed_radius, rtol=1e-9)


def test_a_page_stands_alone_and_shows_names_as_typed(tmp_path):
    name = r"_<b>$\no$</b>&"
    model = replace(switching_cost.model(), name="<script>$x^$", states={name: (-2, 2)})
    setup = Setup({"steps": 60, "sim.noise": 1e-3, "compile": "never"}, model)
    write_report(analyze(setup, setup.simulate()), tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert not re.search(r"<script|<b>|href|url\(|src=\"(?!data:)", page)
    assert "&lt;script&gt;$x^$" in page and "robust.noise:=" in page
    images = [base64.b64decode(item) for item in re.findall(r'base64,([^"]+)', page)]
    words = ["".join(ElementTree.fromstring(image).itertext()) for image in images]
    assert len(images) == 10
    assert sum(name in text for text in words) == 5  # signals, margins, offsets, errors, sets


def test_a_damaged_run_without_its_design_still_gets_a_sheet(tmp_path):
    trace = rows_of(run(model="cstr", steps=60)[1], np.r_[0:20, 30, 40:60])
    trace.x[-1], trace.r[:], trace.v[3:9], trace.step_time[:] = 1e308, np.nan, np.nan, np.nan
    write_report(analyze(Setup({"design": tmp_path / "gone"}), trace), tmp_path / "run.svg")
    words = "".join(ElementTree.parse(tmp_path / "run.svg").getroot().itertext())
    assert "The safe sets are not drawn" in words and "fallback" in words


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_extension_picks_the_format(tmp_path, name, start):
    save_figure(Figure(), tmp_path / name)
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start]
