import re
from collections import defaultdict

import matplotlib
import numpy as np
import pytest

from remimo_baselines import Results
from remimo_baselines.evaluation.report import plots
from remimo_baselines.evaluation.report.files import write_report
from remimo_baselines.evaluation.report.quantities import RE, SE
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS
from remimo_baselines.evaluation.sweeps.plots import plots as sweep_plots
from remimo_baselines.evaluation.sweeps.results import Sweep
from remimo_baselines.output.drawing import own_look


def made_up(names, seconds=(1e-3,) * 6, **settings):
    """Results with one problem for each time. An entry's share is 0.01 below that of the one before it."""
    rows = [
        Row(drop, drop, 30.0, name, 1 - 0.01 * rank, 1, 1, 1, 1, 1, 1, 1, time, None, None, "")
        for rank, name in enumerate(names)
        for drop, time in enumerate(seconds)
    ]
    return Results("made up", rows, {"allocators": dict.fromkeys(names, ""), "built_in": {}, **settings})


def test_the_users_settings_of_matplotlib_do_not_count(tmp_path, monkeypatch):
    def pdfs_written():
        write_report(made_up(["a_b"]), tmp_path)
        return [path.read_bytes() for path in sorted(tmp_path.glob("*.pdf"))]

    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    theirs = {"text.usetex": True, "savefig.bbox": "tight", "font.size": 20, "pdf.use14corefonts": True}
    with matplotlib.rc_context(theirs):
        written = pdfs_written()
        assert {name: matplotlib.rcParams[name] for name in theirs} == theirs
    assert written == pdfs_written()
    assert [float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) for pdf in written] == [3.48 * 72] * 2


@own_look()
def legend_rows(plot):
    plot.figure.draw_without_rendering()
    (legend,) = plot.figure.legends
    assert legend.get_window_extent().width < plot.figure.bbox.width
    rows = defaultdict(list)
    for text in legend.get_texts():
        if text.get_text():
            rows[-round(text.get_transform().transform(text.get_position())[1])].append(text.get_text().strip())
    return [rows[height] for height in sorted(rows)]


@pytest.mark.parametrize(
    ("name", "count", "lengths"), [("e", 5, [5]), ("an-entry-", 5, [3, 2]), ("a-longer-entry-", 7, [3, 2, 2])]
)
def test_a_legend_has_even_rows_in_an_order_that_is_not_the_rank(name, count, lengths):
    names = [f"{name}{number}" for number in range(count)]
    rows = legend_rows(plots.quality_against_time(made_up(np.roll(names, 2).tolist())))
    assert list(map(len, rows)) == lengths
    assert [text for row in rows for text in row] == names


def test_no_rival_is_drawn_over_the_users_entry():
    results = made_up(["best", "mine", "uniform"], built_in={"best": ["best"], "uniform": ["uniform"]})
    lines = plots.quality_against_time(results).figure.axes[0].lines
    assert [line.get_label() for line in lines] == ["uniform", "best", "mine"]


def test_an_entry_that_is_timed_in_batches_is_marked_where_times_are_plotted():
    results = made_up(["net", "solver"], batched=["net"])
    of_a_sweep = sweep_plots(Sweep("users", {2: results, 4: results}, {}))
    for plot in plots.quality_against_time(results), of_a_sweep["time"]:
        assert legend_rows(plot) == [["net (batched)", "solver"]]
        _, net, ring = plot.figure.axes[0].lines
        assert (ring.get_xydata() == net.get_xydata()).all() and ring.get_markersize() > net.get_markersize()
    assert legend_rows(of_a_sweep["re"]) == [["net", "solver"]]


def test_one_slow_drop_leaves_the_bars_of_times_on_their_logarithmic_axis():
    points = {2: made_up(["a"], [1e-3, 2e-3, 2e-3, 2e-3, 5e-2]), 4: made_up(["a"], [1.0] * 5)}
    (axes,) = sweep_plots(Sweep("users", points, {}))["time"].figure.axes
    low, high = axes.collections[0].get_segments()[0][:, 1]
    bottom, top = axes.get_ylim()
    assert axes.get_yscale() == "log"
    assert 0 < bottom < low == pytest.approx(1) and 11.4 < high < top


@pytest.mark.parametrize(
    ("task", "label"),
    [
        ("exact", "RE relative to the MM solver"),
        ("mobile", "Fair RE relative to the MM solver\nwith the true statistics"),
    ],
)
def test_the_axis_of_the_share_names_the_score_and_the_solver(task, label):
    results = made_up(["a"], task=task)
    assert plots.by_setting(results, BREAKDOWNS[0]).figure.axes[0].get_ylabel() == label
    assert plots.distributions(results).figure.axes[0].get_xlabel() == label


def test_a_plot_of_the_re_against_the_budget_says_why_it_falls():
    results, why = made_up(["a"]), "P_tot grows with the budget"
    assert [why in plots.quantity_by_setting(results, each, BREAKDOWNS[0]).caption for each in (RE, SE)] == [
        True,
        False,
    ]
    of_a_sweep = sweep_plots(Sweep("p_max_dbm", {30: results}, {}))
    assert [shown for shown, plot in of_a_sweep.items() if why in plot.caption] == ["re"]


def test_a_legend_that_is_too_wide_for_two_columns_has_one():
    names = ["a", "b", "c" + "W" * 20, "d" + "W" * 20]
    assert legend_rows(plots.quality_against_time(made_up(names))) == [[name] for name in names]
