import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import benchmark, load_results, make_allocator, problem_set
from remimo_baselines.evaluation.running.scoring import chunks
from remimo_env import estimate_omega, precoders
from tests.env.channels.files.writing import by_hand_rates, fading

H = fading(3, 2, 2, 8, 6)
AT = {"p_max_dbm": [20, 30]}


def by_hand_re(case, allocator, samples):
    power_w = make_allocator(allocator)(case.true_problem if allocator == "mm" else case.problem)
    consumed_w, most_w = 5 * np.array([power_w.sum(), case.problem.p_max_w]) + 18
    return by_hand_rates(samples, precoders(power_w)).sum() * (1 / consumed_w + 0.5 / most_w)


@pytest.mark.parametrize(("pilot_dbm", "count", "jobs"), [(None, 0, 1), (10, 3, 1), (None, 100, 2)])
def test_every_row_is_scored_on_the_samples_of_its_drop(pilot_dbm, count, jobs):
    problems = problem_set(H, pilot_dbm=pilot_dbm, **AT)
    entries = {"greedy": "greedy", "uniform": make_allocator("uniform")}
    results = benchmark(entries, problems, monte_carlo_samples=count, jobs=jobs)
    for row in results.rows:
        samples = H[row.drop, ..., ::2] if count == 3 else H[row.drop]
        expected = [by_hand_re(problems[row.problem], name, samples) for name in (row.allocator, "mm")]
        assert_allclose([row.monte_carlo_re, row.monte_carlo_mm_re], expected, rtol=1e-9)
    own = results.summary["uniform"]
    sentence = f"which also gave Ω, the RE of uniform is {own['monte_carlo_re']:#.4g}, against {own['re']:#.4g}"
    assert sentence in " ".join(repr(results).split())


def test_the_workers_get_no_samples():
    problems = problem_set(fading(2, 2, 2, 8, 1000), **AT)
    assert len(pickle.dumps(next(chunks(problems, None, {0: (), 1: ()}, 0)))) < 10_000
    assert len(pickle.dumps(problems[0])) < 1.1 * problems[0].samples().nbytes


def cut_short(folder):
    journal = folder / "journal.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:3]))


def scores(results):
    return [(row.re, row.monte_carlo_re, row.monte_carlo_mm_re) for row in results.rows]


def test_a_run_resumes_on_the_samples_that_it_began_with(tmp_path, capsys):
    with_samples, without = problem_set(H, **AT), problem_set(estimate_omega(H, "dknms"), **AT)
    for name, problems in ("with", with_samples), ("without", without):
        whole = benchmark("greedy", problems, out=tmp_path / name)
        cut_short(tmp_path / name)
        assert scores(benchmark("greedy", with_samples, out=tmp_path / name, resume=True)) == scores(whole)
    assert "begun without scores on the channels' own samples" in capsys.readouterr().err
    for others in without, problem_set(-H, **AT):  # Both have the same Ω.
        with pytest.raises(ValueError, match="under other settings: samples was"):
            benchmark("greedy", others, out=tmp_path / "with", resume=True)


@pytest.mark.parametrize(("others", "is_kept"), [(H, True), (-H, False), (estimate_omega(H, "dknms"), False)])
def test_merged_runs_keep_their_sampled_scores_only_if_those_are_of_the_same_samples(tmp_path, others, is_kept):
    first = benchmark("greedy", problem_set(H, **AT), out=tmp_path / "a", monte_carlo_samples=6)
    benchmark("uniform", problem_set(others, **AT), out=tmp_path / "b", monte_carlo_samples=6)
    merged = load_results(tmp_path / "a", tmp_path / "b")
    assert merged.summary["greedy"].get("monte_carlo_re") == (
        first.summary["greedy"]["monte_carlo_re"] if is_kept else None
    )
    assert ("own samples" in " ".join(repr(merged).split())) == is_kept
