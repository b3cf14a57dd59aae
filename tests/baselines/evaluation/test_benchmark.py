import gc
import json
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import sem
from threadpoolctl import threadpool_info

from remimo_baselines import benchmark, load_results, make_allocator
from remimo_baselines.evaluation.running import scoring
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_env import evaluate, monte_carlo
from remimo_env.runtime.threads import run_in_slices


def test_rows_and_statistics_follow_from_the_allocations(small, flat):
    problems = small(drops=60)
    results = benchmark(flat, problems)
    posed = [case.problem for case in problems]
    metrics = [evaluate(problem, flat(problem)) for problem in posed]
    shares = np.array([each.re for each in metrics]) / [evaluate(p, make_allocator("mm")(p)).re for p in posed]
    summary, by_drop = results.summary["flat"], shares.reshape(60, 2).mean(axis=1)
    interval = summary["share_of_mm"]
    assert_allclose(interval["mean"], shares.mean())
    assert_allclose(interval["high"] - interval["low"], 2 * 1.96 * sem(by_drop), rtol=0.1)
    assert_allclose(summary["worst_5_percent"], np.sort(shares)[:6].mean())
    assert_allclose(summary["share_of_mm_by_budget"]["45"], shares[1::2].mean())
    assert_allclose(summary["jain"], np.mean([each.se**2 / (3 * each.rates @ each.rates) for each in metrics]))
    assert_allclose([(row.se, row.ee) for row in results.rows], [(each.se, each.ee) for each in metrics], rtol=1e-12)


@pytest.mark.parametrize("task", [{}, {"pilot_dbm": 5}, {"pilot_dbm": 5, "steps": 3}], ids=str)
def test_best_on_the_true_channels_counts_in_the_best_known_re(small, task):
    problems = small(drops=4, users=6, **task)
    of_mm, of_best = (
        np.array([achieved_re(make_allocator(name), case, sees_truth=True) for case in problems])
        for name in ("mm", "best")
    )
    assert (of_best > 1.001 * of_mm).any()
    for entry in "uniform", "best":
        rows = benchmark(entry, problems).rows
        assert_allclose([row.best_re for row in rows], np.max([of_mm, of_best, [row.re for row in rows]], axis=0))


def test_no_problem_is_solved_twice_for_its_references(small, monkeypatch):
    solved = []
    play = scoring.play
    monkeypatch.setattr(scoring, "play", lambda each, *rest, **more: solved.append(each) or play(each, *rest, **more))
    benchmark(["mm", "best"], small(drops=2))
    assert len(solved) == 2 * 4
    solved.clear()
    results = benchmark("uniform", "small-v1")
    assert len(solved) == len(results.rows)


@pytest.mark.parametrize(
    ("fail", "cause"),
    [
        (lambda power: 1 / 0, "raised ZeroDivisionError"),
        (lambda power: sys.exit(3), "raised SystemExit"),
        (lambda power: power * np.nan, "NaN"),
        (lambda power: power * 1.01, "over the budget"),
        (lambda power: None, "NoneType"),
    ],
)
def test_a_failure_counts_as_zero_and_shows_its_cause(small, flat, fail, cause):
    def flaky(problem):
        return fail(flat(problem)) if problem.p_max_w > 1 else make_allocator("mm")(problem)

    results = benchmark([flaky, "mm"], small(drops=3))
    assert (results.summary["flaky"]["failures"], results.summary["mm"]["failures"]) == (3, 0)
    assert results.summary["flaky"]["share_of_mm"]["mean"] == 0.5
    assert cause in results.tables()[-1].rows[0][2]


def test_printed_results_show_the_users_own_traceback(small):
    def vandal(problem):
        problem.omega.fill(0)

    printed = str(benchmark(vandal, small(drops=1)))
    assert all(part in printed for part in ("read-only", "Traceback", "in vandal", "problem.omega.fill(0)"))
    assert "playing.py" not in printed


def test_rescoring_uses_instantaneous_interference_for_both_sides(small, flat):
    problems = small(drops=1)
    results = benchmark(flat, problems, monte_carlo_samples=50)
    row, problem = results.rows[1], problems.case(1).problem
    expected = [monte_carlo(problem, rule(problem), 50, 1, "instantaneous").re for rule in (flat, make_allocator("mm"))]
    assert [row.monte_carlo_re, row.monte_carlo_mm_re] == expected
    sampled = np.mean([row.monte_carlo_re / row.monte_carlo_mm_re for row in results.rows])
    assert results.summary["flat"]["monte_carlo_share_of_mm"]["mean"] == pytest.approx(sampled, rel=1e-12)


def test_against_pairs_every_entry_with_one_and_is_checked_first(small, tmp_path, no_plots):
    with pytest.raises(ValueError, match="did you mean 'uniform'"):
        benchmark(["greedy", "uniform"], small(drops=1), against="unifrom", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    results = benchmark(["greedy", "uniform", "fast"], small(drops=2), against="uniform", out=tmp_path)
    stored = json.loads((tmp_path / "summary.json").read_text())["comparisons"]
    assert stored == results.comparisons() and [each["second"] for each in stored] == ["uniform"] * 2
    assert "Losses" in str(results)


def test_an_entry_may_refuse_the_problems_before_any_work(small, flat, tmp_path):
    def refuse(problem):
        raise ValueError(f"it needs 4 users, not {problem.users}")

    flat.check_problem = refuse
    with pytest.raises(ValueError, match=r"^mine: it needs 4 users, not 3$"):
        benchmark({"mine": flat}, small(drops=1), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_allocator_has_one_thread(small, flat):
    seen = set()

    def counting(problem):
        run_in_slices(lambda start, stop: seen.add(stop - start == 64), 64, 2**20)
        seen.add(threading.current_thread() is threading.main_thread())
        seen.update(library["num_threads"] == 1 for library in threadpool_info())
        return flat(problem)

    benchmark(counting, small(drops=1))
    assert seen == {True}


def test_the_clock_runs_until_a_devices_answer_has_arrived(small, flat, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    class OnDevice:
        def __init__(self, problem):
            self.numpy, self.detach = lambda: flat(problem), lambda: self

        def cpu(self):
            now[0] += 7
            return self

    assert benchmark({"gpu": lambda problem: OnDevice(problem)}, small(drops=1)).summary["gpu"]["seconds"] == 7


class Batched:
    def __init__(self, rule):
        self.rule, self.sizes = rule, []

    def allocate_batch(self, problems):
        self.sizes.append(len(problems))
        return np.array([self.rule(problem) for problem in problems])


def test_no_decision_pays_for_collecting_the_garbage_of_the_whole_process(small, flat):
    full_collections, thresholds = [], gc.get_threshold()

    def hoard(problem):
        before = gc.get_stats()[2]["collections"]
        kept = [[] for _ in range(600_000)]
        full_collections.append(gc.get_stats()[2]["collections"] - before)
        return kept and flat(problem)

    gc.freeze()  # With nothing else to go through, the collector finds a full collection due much sooner.
    try:
        gc.collect()
        benchmark(hoard, small(drops=1))
    finally:
        gc.unfreeze()
    assert set(full_collections) == {0}
    assert gc.get_threshold() == thresholds


def test_batches_score_as_single_problems_do_and_say_so(small, flat, scores):
    batched, problems = Batched(flat), small(drops=5)
    results = benchmark({"mine": batched}, problems, batch_size=4)
    assert batched.sizes[1:] == [4, 4, 1, 1]
    assert scores(results) == scores(benchmark({"mine": flat}, problems))
    assert "from batches" in results.tables()[0].note


@pytest.mark.parametrize("spoil", [lambda power: -power, lambda power: 1 / 0, lambda power: power[1:]])
def test_a_bad_answer_in_a_batch_fails_only_its_problem(small, flat, spoil):
    problems = small(drops=3)
    bad = problems.case(3).problem

    def rule(problem):
        unlucky = problem.p_max_w == bad.p_max_w and np.array_equal(problem.omega, bad.omega)
        return spoil(flat(problem)) if unlucky else flat(problem)

    assert [row.problem for row in benchmark(Batched(rule), problems).rows if row.failure] == [3]


def test_a_batch_that_raises_is_noted_with_its_error_in_any_later_report(small, flat, tmp_path, capsys, no_plots):
    class OutOfMemory:
        def allocate_batch(self, problems):
            if len(problems) > 1:
                raise MemoryError("too large")
            return [flat(problems[0])]

    run = {"allocators": {"mine": OutOfMemory()}, "problems": small(drops=4), "out": tmp_path / "one"}
    fresh = benchmark(**run)
    assert capsys.readouterr().err.count("a batch of mine failed") == 1
    assert "MemoryError: too large" in fresh.tracebacks["mine"]
    benchmark("greedy", small(drops=4), out=tmp_path / "two")
    for results in fresh, benchmark(**run, resume=True), load_results(tmp_path / "two", tmp_path / "one"):
        assert results.summary["mine"]["failures"] == 0
        assert "A batch of mine failed (raised MemoryError: too large)" in results.tables()[0].note
        assert "from batches" not in results.tables()[0].note


def test_a_memory_is_reset_before_each_problem_even_with_batches(small, flat):
    remembering = Batched(flat)
    remembering.reset = lambda: remembering.sizes.append("reset")
    assert "batched" not in benchmark(remembering, small(drops=2)).settings
    assert remembering.sizes == ["reset", 1] * 5  # The first call warms it up.
    remembering.reset = lambda: 1 / 0
    assert benchmark(remembering, small(drops=1)).rows[0].failure.startswith("reset() raised ZeroDivisionError")


def test_results_go_into_pandas(small):
    pytest.importorskip("pandas")
    results = benchmark(["greedy", "fast"], small(drops=2))
    means = results.to_frame().groupby("allocator")["share_of_mm"].mean()
    assert means["greedy"] == pytest.approx(results.summary["greedy"]["share_of_mm"]["mean"])


def test_a_list_of_problems_is_refused_with_the_way_to_a_set(pose):
    with pytest.raises(ValueError, match=r"or a problem_set, got list\. .* give problem_set\(omega"):
        benchmark("greedy", [pose()])
