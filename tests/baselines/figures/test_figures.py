import csv

import pytest

from remimo_baselines.figures.make import FIGURES, make_figures


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("figures")
    make_figures(out, quick=True, seed=0, jobs=1, force=False, progress=lambda done, total: None)
    return out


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
            b"rou",
        ]
    with pytest.raises(ValueError, match="--force"):
        make_figures(folder, True, 0, 1, False, print)


def test_se_rises_and_ee_falls_with_beta(folder):
    se, ee = (list(curve(folder / "3-beta.csv", "RE-optimal", quantity).values()) for quantity in ("se", "ee"))
    assert se == sorted(se) and se[-1] > 1.1 * se[0]
    assert ee == sorted(ee, reverse=True) and ee[-1] < 0.9 * ee[0]


@pytest.mark.parametrize(("quantity", "sign"), [("se", 1), ("ee", -1)])
def test_the_objectives_agree_at_low_budgets_and_re_lies_between_at_high_ones(folder, quantity, sign):
    ee, re, se = (curve(folder / "5-objectives.csv", f"{name}-optimal", quantity) for name in ("EE", "RE", "SE"))
    for dbm in 10, 30:
        assert [ee[dbm], se[dbm]] == pytest.approx([re[dbm]] * 2, rel=0.01)
    assert sign * ee[55] < sign * re[55] < sign * se[55]
