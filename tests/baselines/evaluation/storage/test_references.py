"""The RE of `mm`, the best known and the bound, when runs of two releases meet."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from remimo_baselines import benchmark, load_results

pytestmark = pytest.mark.usefixtures("no_plots", "write")


def make_older(folder, change):
    """Date a run back, and replace the fields of each row by those that `change(row)` returns."""
    journal = Path(folder, "journal.jsonl")
    header, *problems = map(json.loads, journal.read_text().splitlines())
    header["settings"]["remimo"] = header["versions"]["remimo"] = "1.4.0"
    named = [[dict(zip(header["columns"], row, strict=True)) for row in rows] for rows in problems]
    lines = [header, *([list((row | change(row)).values()) for row in rows] for rows in named)]
    journal.write_text("".join(f"{json.dumps(line)}\n" for line in lines))


def test_a_run_whose_reference_has_changed_on_one_problem_is_refused_and_stays(small):
    problems = small(drops=50)
    benchmark("uniform", problems, out="old")
    make_older("old", lambda row: {"mm_re": 0.99 * row["mm_re"]} if row["problem"] == 2 else {})  # It is not sampled.
    before = {path: path.read_bytes() for path in Path("old").iterdir()}
    with pytest.raises(ValueError, match="another reference: on problem 2, the RE of mm was"):
        benchmark("uniform", problems, out="old", resume=True)
    assert {path: path.read_bytes() for path in Path("old").iterdir()} == before


def test_a_resumed_run_gets_the_best_known_re_of_a_new_one(small):
    problems = small(drops=4, users=6)
    new = benchmark("uniform", problems, out="old")
    assert any(row.best_re > 1.001 * row.mm_re for row in new.rows)
    make_older("old", lambda row: {"best_re": row["mm_re"]})
    resumed = benchmark("uniform", problems, out="old", resume=True)
    assert [row.best_re for row in resumed.rows] == pytest.approx([row.best_re for row in new.rows], rel=2e-5)


@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
def test_merged_runs_get_the_highest_references_of_each_problem(small, order):
    run = {"problems": small(drops=1), "monte_carlo_samples": 5}
    benchmark("uniform", **run, out="old")
    new = benchmark("greedy", **run, out="new").rows
    factors = [0.5, 2]
    references = ("mm_re", "best_re", "monte_carlo_mm_re")
    make_older("old", lambda row: {name: row[name] * factors[row["problem"]] for name in references})
    for row in load_results(*order).rows:
        for name in references:
            assert getattr(row, name) == getattr(new[row.problem], name) * max(factors[row.problem], 1)


def test_a_bound_is_stored_and_an_older_run_gains_it(small):
    plain = small(drops=2)
    bounded = replace(plain, case=lambda number: plain.case(number)._replace(upper_re=100.0 + number))
    benchmark("uniform", plain, out="old")
    make_older("old", lambda row: {})
    benchmark("greedy", bounded, out="new")
    assert {row.upper_re for row in load_results("old").rows} == {None}
    merged = load_results("old", "new")
    benchmark("uniform", bounded, out="old", resume=True)
    for results in load_results("new"), merged, load_results("old"):
        assert {row.upper_re - row.problem for row in results.rows} == {100}
