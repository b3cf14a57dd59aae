"""Each user's rate in the results."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import benchmark, load_results, make_allocator, problem_set
from remimo_baselines.cli.app import main
from remimo_env import evaluate

pytestmark = pytest.mark.usefixtures("no_plots", "write")
FIRST_RELEASES = {"users": 3, "user_antennas": 2, "beams": 8, "drops": 3, "p_max_dbm": [20, 40]}


def test_the_rates_are_those_on_the_true_channels_in_the_order_of_the_rows(small):
    problems = small(drops=2, pilot_dbm=5)
    seeds = [make_allocator("greedy"), make_allocator("uniform")]
    benchmark({"x": seeds}, problems, out="run")
    expected = [evaluate(case.true_problem, seed(case.problem)).rates for case in problems for seed in seeds]
    assert_allclose(load_results("run").rates("x"), expected, rtol=1e-12)


def test_on_an_episode_a_users_rate_is_its_mean(small, flat):
    problems = small(drops=1, steps=3, p_max_dbm=30, pilot_dbm=15)
    episode = problems[0].start()
    expected = np.mean([episode.step(flat(episode.problem))[1].rates for _ in range(3)], axis=0)
    assert_allclose(benchmark(flat, problems).rates("flat"), [expected], rtol=1e-12)


def test_a_run_of_each_earlier_release_loads_without_rates(data):
    for journal in sorted(data.glob("release-1.[0-3].0/results/**/journal.jsonl")):
        results = load_results(journal.parent)
        with pytest.raises(ValueError, match=r"a release before 1\.4\.0, which kept no users' rates"):
            results.rates(results.rows[0].allocator)
    assert journal.is_relative_to(data / "release-1.3.0")


def test_an_earlier_run_resumes_into_todays_format_with_its_rows_whole(data):
    journal = Path(shutil.copytree(data / "release-1.0.0" / "results", "old"), "journal.jsonl")
    stored = load_results("old").rows
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:4]))
    benchmark(["greedy", "mm"], problem_set(**FIRST_RELEASES), out="old", resume=True)
    resumed = load_results("old")
    assert json.loads(journal.read_text().splitlines()[0])["format_version"] == 4
    assert resumed.rows[:6] == stored[:6]
    assert_array_equal([row.rates is None for row in resumed.rows], [True] * 6 + [False] * 6)
    with pytest.raises(ValueError, match="kept no users' rates"):
        resumed.rates("mm")


def test_a_users_function_named_qos_in_an_earlier_run_stays_the_users(data):
    journal = Path(shutil.copytree(data / "release-1.0.0" / "results", "old"), "journal.jsonl")
    journal.write_text(journal.read_text().replace('"greedy"', '"qos"'))
    assert "qos gets" in " ".join(str(load_results("old")).split())


def test_an_entry_that_an_old_run_shares_with_a_new_one_gets_the_new_ones_rates(data):
    new = benchmark(["fast", "mm"], problem_set(**FIRST_RELEASES), out="new")
    merged = load_results(data / "release-1.0.0" / "results", "new")
    assert sorted(merged.summary) == ["fast", "greedy", "mm"]
    assert_array_equal(merged.rates("mm"), new.rates("mm"))


def first_user_alone(problem):
    return np.eye(3, 1) * np.full(12, problem.p_max_w / 12)


def test_the_outage_counts_users_more_than_a_hundredth_below_the_minimum(small):
    problems = small(drops=1, p_max_dbm=30)
    rate = evaluate(problems[0].problem, first_user_alone(problems[0].problem)).rates[0]
    for min_rate, expected in (0, 0), (rate / 0.991, 2 / 3), (rate / 0.989, 1):
        (summary,) = benchmark(first_user_alone, problems, min_rate=min_rate).summary.values()
        assert summary["outage"] == {"mean": pytest.approx(expected), "low": None, "high": None}
    with pytest.raises(ValueError, match="min_rate must not be negative"):
        benchmark("greedy", problems, min_rate=-1)


def test_a_minimum_rate_changes_no_score_and_shows_in_the_report(small, scores, capsys):
    entries, problems = {"mine": first_user_alone, "mm": "mm"}, small(drops=6)
    plain, results = benchmark(entries, problems, out="plain"), benchmark(entries, problems, min_rate=0.1, out="run")
    assert scores(results) == scores(plain) and "outage" not in f"{plain}{plain.summary}".lower()
    assert "At 0.1 bit/s/Hz, the outage of mine is 66.7% of the users, and that of mm" in " ".join(str(results).split())
    assert results.tables()[0].columns[1:3] == ["Share of mm", "Outage"]
    outage = results.summary["mm"]["outage"]
    assert 0 <= outage["low"] < outage["mean"] == pytest.approx((results.rates("mm") < 0.099).mean())
    assert load_results("plain", "run").summary["mm"]["outage"] == outage
    assert main(["compare", "plain", "--min-rate", "0.1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["allocators"]["mm"]["outage"] == outage


def test_the_outage_of_an_earlier_releases_run_is_called_unknown(data, capsys):
    assert main(["compare", str(data / "release-1.0.0" / "results"), "--min-rate", "1"]) == 0
    assert "is unknown: releases before 1.4.0 kept no users' rates" in " ".join(capsys.readouterr().out.split())


def test_qos_joins_the_default_leaderboard_with_the_runs_minimum(small):
    results = benchmark(problems=small(drops=1, p_max_dbm=40), min_rate=2.5)
    assert results.rates("qos").min() >= 2.475 > results.rates("mm").min()


@pytest.mark.parametrize(
    ("entry", "min_rate", "is_noted"), [("qos", 2, True), ("qos", 1, False), ("qos:min_rate=2", 2, False)]
)
def test_a_report_says_if_qos_solves_for_another_rate_than_the_outages(small, entry, min_rate, is_noted):
    said = " ".join(str(benchmark(entry, small(drops=1), min_rate=min_rate)).split())
    assert ("qos solves for 1 bit/s/Hz. For 2, enter qos:min_rate=2." in said) == is_noted
