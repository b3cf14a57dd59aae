import csv
import json
import re
import sys
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.evaluation.suites import SUITES, load_suite
from remimo_baselines.evaluation.suites.rebuild import reference_values
from remimo_env import evaluate, monte_carlo

SMALL = {"users": 3, "user_antennas": 2, "beams": 12, "p_max_dbm": [20, 45]}
HOSTILE = '=1+1 <img src=x onerror="a()"> $_{x$ & 5% | [a](b) \\input 名'


def flat(problem):
    return np.full((problem.users, problem.beams), problem.p_max_w / (problem.users * problem.beams))


def scores(results):
    return [row._replace(seconds=0) for row in results.rows]


def test_rows_and_statistics_follow_from_the_allocations():
    problems = problem_set(drops=60, **SMALL)
    results = benchmark(flat, problems)
    posed = [problems.case(number).problem for number in range(120)]
    metrics = [evaluate(problem, flat(problem)) for problem in posed]
    shares = np.array(
        [each.re / evaluate(p, make_allocator("mm")(p)).re for each, p in zip(metrics, posed, strict=True)]
    )
    summary, by_drop = results.summary["flat"], shares.reshape(60, 2).mean(axis=1)
    interval = summary["share_of_mm"]
    assert_allclose(interval["mean"], shares.mean())
    assert_allclose(interval["high"] - interval["low"], 2 * 1.96 * sem(by_drop), rtol=0.1)
    assert_allclose(summary["worst_5_percent"], np.sort(shares)[:6].mean())
    assert_allclose(summary["share_of_mm_by_budget"]["45"], shares[1::2].mean())
    assert_allclose(summary["jain"], np.mean([each.se**2 / (3 * each.rates @ each.rates) for each in metrics]))


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        (lambda problem: 1 / 0, "raised ZeroDivisionError"),
        (lambda problem: sys.exit(3), "raised SystemExit"),
        (lambda problem: flat(problem) * np.nan, "NaN"),
        (lambda problem: flat(problem) * 1.01, "over the budget"),
        (lambda problem: None, "NoneType"),
        (lambda problem: problem.omega.fill(0), "read-only"),
    ],
)
def test_a_failure_counts_as_zero_and_shows_its_cause(fail, cause):
    def flaky(problem):
        return fail(problem) if problem.p_max_w > 1 else make_allocator("mm")(problem)

    results = benchmark([flaky, "mm"], problem_set(drops=3, **SMALL))
    assert (results.summary["flaky"]["failures"], results.summary["mm"]["failures"]) == (3, 0)
    assert results.summary["flaky"]["share_of_mm"]["mean"] == 0.5
    assert cause in results.tables()[-1].rows[0][2]


def test_rescoring_uses_instantaneous_interference_for_both_sides():
    problems = problem_set(drops=1, **SMALL)
    row, problem = benchmark(flat, problems, monte_carlo_samples=50).rows[1], problems.case(1).problem
    expected = [monte_carlo(problem, rule(problem), 50, 1, "instantaneous").re for rule in (flat, make_allocator("mm"))]
    assert [row.monte_carlo_re, row.monte_carlo_mm_re] == expected


def test_one_job_two_jobs_and_dask_agree():
    run = {
        "allocators": {"random": "random", "best": "best", "mine": lambda problem: np.eye(3, 12) / 100},
        "problems": problem_set(drops=9, **SMALL),
    }
    expected = scores(benchmark(**run))
    assert scores(benchmark(**run, jobs=2)) == expected
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert scores(benchmark(**run, dask_address=cluster.scheduler_address)) == expected


def test_a_torn_journal_resumes_but_not_under_other_settings(tmp_path):
    problems = problem_set(drops=4, **SMALL)
    expected = scores(benchmark(flat, problems, out=tmp_path))
    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-500])
    with pytest.raises(ValueError, match="already holds a run"):
        benchmark(flat, problems, out=tmp_path)
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        benchmark(flat, problem_set(drops=4, seed=1, **SMALL), out=tmp_path, resume=True)
    with pytest.raises(ValueError, match="allocators was"):
        benchmark({"flat": "uniform"}, problems, out=tmp_path, resume=True)
    for _ in range(2):
        assert scores(benchmark(flat, problems, out=tmp_path, resume=True)) == expected
    journal.unlink()
    with pytest.raises(ValueError, match="would be replaced"):
        benchmark(flat, problems, out=tmp_path)


def test_names_stay_text_in_every_format(tmp_path):
    benchmark({HOSTILE: flat}, problem_set(HOSTILE, drops=1, **SMALL), out=tmp_path)
    read = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.extend(attributes), texts.append
    page.feed(read["report.html"])
    assert HOSTILE in texts
    assert [value[:10] for name, value in tags if name in ("src", "href", "onerror")] == ["data:image"] * 3
    assert next(csv.DictReader(read["problems.csv"].splitlines()))["allocator"] == f"'{HOSTILE}"
    assert list(json.loads(read["summary.json"])["allocators"]) == [HOSTILE]
    assert not re.search(r"(?<!\\)(<img|\$|\]\(|5% \| \[)", read["tables.md"])
    assert r"\$\_\{x\$ \& 5\% \textbar{} [a](b) \textbackslash{}input" in read["tables.tex"]


@pytest.mark.parametrize("name", SUITES)
def test_a_sample_of_each_suites_references_recomputes(name):
    suite = load_suite(name)
    for case in map(suite.case, [2, suite.count - 6]):
        assert_allclose(reference_values(case.problem), [case.mm_re, case.best_re], rtol=1e-6)


def test_the_suites_are_frozen_and_their_checksums_published(root):
    page = (root / "docs" / "benchmark.md").read_text(encoding="utf-8")
    assert all(load_suite(name).identity["sha256"][:12] in page for name in SUITES)


def test_resuming_sees_the_settings_of_a_callable(tmp_path):
    class Scaled:
        def __init__(self, factor):
            self.factor = factor

        def __call__(self, problem):
            return self.factor * flat(problem)

    makers = [
        Scaled,
        lambda factor: lambda p: factor * flat(p),
        lambda factor: partial(Scaled.__call__, Scaled(factor)),
    ]
    for number, make in enumerate(makers):
        run = partial(benchmark, problems=problem_set(drops=1, **SMALL), out=tmp_path / str(number), resume=True)
        assert scores(run({"x": make(1)})) == scores(run({"x": make(1)}))
        with pytest.raises(ValueError, match="allocators was"):
            run({"x": make(0.5)})


def test_drops_without_any_channel_earn_nobody_a_share(pose):
    omega = pose(sizes=(3, 2, 12)).omega
    with pytest.warns(UserWarning, match="1 of 3 drops are all zero"):
        results = benchmark(flat, problem_set(channels=[omega, 0 * omega, omega], p_max_dbm=30))
    assert [row.drop for row in results.rows] == [0, 2]
    assert results.summary["flat"]["share_of_mm"]["high"] == results.rows[0].re / results.rows[0].mm_re
    with pytest.raises(ValueError, match="all gains are zero"):
        problem_set(channels=0 * omega)
