import pytest

from remimo_baselines import Results
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.sweeps.plots import plots
from remimo_baselines.evaluation.sweeps.results import Sweep


@pytest.fixture
def study():
    row = Row(0, 0, 30.0, "mine", 0.6, 0.8, 1.2, 40.0, 5e6, 1, 1, 1, 0.003, None, None, "")
    return Sweep("users", {2: Results("made up", [row], {"allocators": {"mine": "f"}, "built_in": {}})}, {})


def test_the_plots_show_the_share_of_mm_and_each_quantity_in_the_unit_of_its_axis(study):
    drawn = {shown: plot.figure.axes[0].lines[0].get_ydata()[0] for shown, plot in plots(study).items()}
    assert drawn == pytest.approx({"share": 0.75, "re": 0.6, "se": 40, "ee": 5, "time": 3})


def test_the_tables_show_each_quantity_in_the_unit_of_its_title(study):
    assert {table.title: table.rows[0][1] for table in study.tables()} == {
        "Share of mm by users": "0.7500",
        "RE (bit/J/Hz) by users": "0.6000",
        "SE (bit/s/Hz) by users": "40.00",
        "EE (Mbit/J) by users": "5.000",
        "Time per decision (ms) by users": "3.000",
    }
