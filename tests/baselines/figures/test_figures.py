import csv

import numpy as np
import pytest

from remimo_baselines.cli.console import show
from remimo_baselines.figures.claims import Claim, claims_table
from remimo_baselines.figures.make import FIGURES, make_figures


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("figures")
    return out, make_figures(out, quick=True, seed=0, jobs=1, force=False, progress=lambda done, total: None)


@pytest.fixture
def folder(quick_run):
    return quick_run[0]


def curve(path, series, quantity):
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    return {
        float(row["x"]): float(row["value"]) for row in rows if (row["series"], row["quantity"]) == (series, quantity)
    }


def test_every_figure_comes_in_three_forms_and_is_not_overwritten(folder):
    for name in FIGURES:
        assert [(folder / f"{name}.{kind}").read_bytes()[1:4] for kind in ("png", "pdf", "csv")] == [
            b"PNG",
            b"PDF",
            b",va",
        ]
    with pytest.raises(ValueError, match="--force"):
        make_figures(folder, True, 0, 1, False, print)


def test_se_rises_and_ee_falls_with_beta(folder):
    se, ee = (list(curve(folder / "3-beta.csv", "RE-optimal", quantity).values()) for quantity in ("se", "ee"))
    assert (np.diff(se) > -1e-4 * se[0]).all() and se[-1] > 1.1 * se[0]
    assert (np.diff(ee) < 1e-4 * ee[0]).all() and ee[-1] < 0.9 * ee[0]


@pytest.mark.parametrize(("quantity", "sign"), [("se", 1), ("ee", -1)])
def test_the_objectives_agree_at_low_budgets_and_re_lies_between_at_high_ones(folder, quantity, sign):
    ee, re, se = (curve(folder / "5-objectives.csv", f"{name}-optimal", quantity) for name in ("EE", "RE", "SE"))
    for dbm in 10, 30:
        assert [ee[dbm], se[dbm]] == pytest.approx([re[dbm]] * 2, rel=0.01)
    assert sign * ee[55] < sign * re[55] < sign * se[55]


@pytest.mark.parametrize(("series", "quantity"), [("EE-optimal", "ee"), ("SE-optimal", "se")])
def test_an_optimum_never_falls_as_the_budget_grows(folder, series, quantity):
    values = list(curve(folder / "5-objectives.csv", series, quantity).values())
    assert (np.diff(values) > -1e-4 * values[-1]).all()


def test_two_drops_give_numbers_but_no_verdicts(quick_run):
    _, claims = quick_run
    assert [claim.holds for claim in claims] == [None] * 10
    assert all(any(character.isdigit() for character in claim.measured) for claim in claims)


def test_a_miss_of_our_own_threshold_is_named_as_such_within_80_columns(quick_run, capsys):
    show([claims_table([claim._replace(holds=False) for claim in quick_run[1]])])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert "misses our 1%" in next(line for line in lines if "The DE and Monte Carlo" in line)
    assert "fails" in next(line for line in lines if "as printed" in line)
    assert Claim(1, "", True, "", "5%").verdict == "holds"
