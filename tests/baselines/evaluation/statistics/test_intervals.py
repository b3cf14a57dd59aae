import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import bootstrap, sem, t

from remimo_baselines import Results
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.intervals import mean_interval

BLANK = Row(*[0] * 13, None, None, "")._replace(mm_re=1, best_re=1)


def results(**shares):
    """Make results from (drops, budgets) shares."""
    rows = [
        BLANK._replace(problem=number, drop=drop, p_max_dbm=budget, allocator=name, re=values[drop, budget])
        for name, values in shares.items()
        for number, (drop, budget) in enumerate(np.ndindex(values.shape))
    ]
    return Results("simulated", rows, {})


def coverage(intervals, truth):
    return np.mean([each["low"] <= truth <= each["high"] for each in intervals])


def test_a_paired_interval_covers_a_skewed_difference_at_forty_drops():
    rng = np.random.default_rng(0)

    def compared():
        shared = rng.uniform(0.5, 1, (40, 2))
        lead = 0.01 * rng.exponential(size=(40, 1)) + rng.normal(0, 0.002, (40, 2))
        return results(a=shared + lead, b=shared).compare("a", "b")

    found = [compared() for _ in range(400)]
    assert 0.93 <= coverage(found, 0.01) <= 0.99
    assert np.mean([each["low"] > 0 for each in found]) >= 0.99


def test_a_problem_is_won_by_the_mean_over_training_seeds():
    shares = {("a", 0): [0.3, 0.7], ("a", 1): [0.4, 0.5], ("b", 0): [0.5, 0.5]}
    rows = [
        BLANK._replace(problem=number, drop=number, allocator=name, training_seed=seed, re=share)
        for (name, seed), values in shares.items()
        for number, share in enumerate(values)
    ]
    lead = Results("simulated", rows, {}).compare("a", "b")
    assert (lead["wins"], lead["ties"], lead["losses"]) == (0.5, 0, 0.5)


def test_problems_are_won_tied_or_lost():
    lead = np.array([[0.5, 2e-4, 1.1e-4, 9e-5], [0, -9e-5, -5e-9, -2e-4]])
    tied = results(a=0.5 + lead, b=np.full((2, 4), 0.5))
    assert [tied.compare("a", "b")[name] for name in ("wins", "ties", "losses")] == [3 / 8, 4 / 8, 1 / 8]
    assert tied.tables()[-1].rows[0][3:] == ("38%", "50%", "12%")
    assert tied.compare("a", "b")["mean"] == pytest.approx(lead.mean())
    assert tied.compare("a", "b")["low"] == pytest.approx(-tied.compare("b", "a")["high"])
    with pytest.raises(ValueError, match="unknown allocator 'c'"):
        tied.compare("a", "c")


def test_a_comparison_covers_the_training_seeds_of_both_entries():
    seeds = {"a": [0.9, 0.92, 0.97], "b": [0.5, 0.6, 0.8, 0.85]}
    rows = [
        BLANK._replace(problem=drop, drop=drop, allocator=name, re=share, training_seed=seed)
        for name in seeds
        for seed, share in enumerate(seeds[name])
        for drop in range(2)
    ]
    found = Results("simulated", rows, {}).compare("a", "b")
    margins = [t.ppf(0.975, len(each) - 1) * sem(each) for each in seeds.values()]
    assert_allclose([found["high"] - found["mean"], found["mean"] - found["low"]], np.hypot(*margins))


def test_few_drops_reach_further_on_the_side_of_their_long_tail():
    values = np.random.default_rng(4).lognormal(0, 1.5, (1, 20))
    for sign in 1, -1:
        found = mean_interval(sign * values)
        assert sign * ((found["high"] - found["mean"]) - (found["mean"] - found["low"])) > 0.1 * sem(values[0])


@pytest.mark.parametrize("drops", [5, 20])
def test_few_drops_are_covered(drops):
    rng = np.random.default_rng(1)
    assert coverage([mean_interval(rng.exponential(size=(1, drops))) for _ in range(400)], 1) >= 0.92


@pytest.mark.parametrize("between_seeds", [0, 0.3, 3])
def test_an_interval_covers_both_seeds_and_drops(between_seeds):
    rng = np.random.default_rng(2)
    draws = (rng.normal(size=30) + rng.normal(0, between_seeds, (3, 1)) + rng.normal(size=(3, 30)) for _ in range(300))
    assert coverage(map(mean_interval, draws), 0) >= 0.93


def test_many_drops_get_the_percentile_interval_that_was_published():
    values = np.random.default_rng(3).lognormal(size=240)
    expected = bootstrap(
        (values,), np.mean, n_resamples=2000, method="percentile", random_state=np.random.default_rng(0)
    )
    found = mean_interval(values[None])
    assert_allclose([found["low"], found["high"]], expected.confidence_interval)


def test_a_table_gives_equal_digits_and_warns_of_few_drops():
    few, many = (results(a=np.linspace(1, 1.004, drops)[:, None]).tables()[0] for drops in (5, 50))
    assert many.rows[0][1] == "1.0020 [1.0017, 1.0023]"
    assert "rough" in few.note and not many.note
