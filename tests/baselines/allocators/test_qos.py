from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from benchmarks.numpy_baselines import RATE_TOLERANCE, scipy_with_min_rate
from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_env import Problem, draw_omega, evaluate

MUNICH = {"channels": "munich", "ground": "training", "pathloss": "distance"}


def solved(problem, min_rate=1.0):
    solution = make_allocator("qos", min_rate=min_rate).solve(problem)
    return solution, evaluate(problem, solution.power_w)


@pytest.mark.parametrize("weights", [None, [0.2, 5, 0, 1]])
@pytest.mark.parametrize(("channels", "min_rate"), [({"beams": 16}, 1.5), (MUNICH, 1.0)])
def test_it_does_as_well_as_scipy(channels, min_rate, weights):
    pytest.importorskip("numpy", minversion="2.2")  # The baseline uses np.matvec, its quickest way.
    for case in problem_set(**channels, users=4, user_antennas=2, drops=1, p_max_dbm=[30, 45], seed=3):
        problem = replace(case.problem, user_weights=weights)
        reference = evaluate(problem, scipy_with_min_rate(problem, min_rate))
        assert reference.rates.min() == pytest.approx(min_rate, rel=RATE_TOLERANCE)
        solution, metrics = solved(problem, min_rate)
        assert solution.converged and metrics.rates.min() >= min_rate
        assert metrics.re > 0.995 * reference.re
        assert solution.re_history[-1] == pytest.approx(metrics.re)


def test_a_user_without_weight_gets_just_its_minimum_and_the_other_the_rest():
    problem = Problem(1e-12 * np.eye(2)[:, None], 0.2, user_weights=[1, 0])
    needed_w = brentq(lambda watts: evaluate(problem, [[0, 0], [0, watts]]).rates[1] - 1.5, 0, 0.2)
    assert_allclose(solved(problem, [0, 1.5])[0].power_w, np.diag([0.2 - needed_w, needed_w]), atol=1e-4)


def test_with_a_minimum_of_zero_it_is_fast(pose):
    assert_array_equal(solved(pose(), 0)[0].power_w, make_allocator("fast")(pose()))


def test_an_impossible_minimum_gets_the_nearest_allocation():
    problem = Problem(1e-12 * np.array([[[1, 0]], [[0, 0.1]]]), 0.2)
    solution, metrics = solved(problem, 3.0)
    splits = np.array([evaluate(problem, np.diag([watts, 0.2 - watts])).rates for watts in np.linspace(0.001, 0.199)])
    assert not solution.converged
    assert np.minimum(metrics.rates, 3).prod() > 0.9999 * np.minimum(splits, 3).prod(axis=1).max()


@pytest.mark.parametrize("weights", [[1, 1, 1], [0, 1, 0]])
def test_a_user_without_a_channel_fails_alone(pose, weights):
    omega = pose(sizes=(3, 2, 16)).omega * np.array([1, 0, 1])[:, None, None]
    problem = Problem(omega, 1.0, user_weights=weights)
    solution, metrics = solved(problem, 3.0)
    assert not solution.converged and not solution.power_w[1].any()
    assert metrics.rates[[0, 2]].min() >= 3
    assert solution.re_history[-1] == pytest.approx(metrics.re)
    assert solved(problem, [3, 0, 3])[0].converged


@given(st.integers(0, 10**6), st.floats(-10, 60), st.sampled_from([0, 0.5, 20]))
def test_it_meets_rates_that_a_known_allocation_exceeds(pose, seed, dbm, beta):
    rng = np.random.default_rng(seed)
    weights = np.append(10 ** rng.uniform(-2, 2, 3) * (rng.random(3) < 0.8), 1)
    problem = replace(pose(seed, dbm, beta, (4, 2, 12)), user_weights=weights)
    known = evaluate(problem, rng.dirichlet(np.ones(48)).reshape(4, 12) * problem.p_max_w)
    min_rates = known.rates * (rng.random(4) < 0.8)
    solution, metrics = solved(problem, min_rates)
    assert solution.converged and (metrics.rates >= min_rates).all()
    assert metrics.re >= known.re


def test_its_settings_tell_two_solvers_apart():
    listed = make_allocator("qos", min_rate=np.array([1, 2]))
    assert {listed} == {make_allocator("qos", min_rate=[1.0, 2.0])} != {make_allocator("qos")}
    assert "min_rate=(1.0, 2.0)" in repr(listed)


@pytest.mark.parametrize(
    ("min_rate", "message"),
    [(-1, "must not be negative"), ("1", "finite real number"), ([1, np.nan], "of user 1"), ([[1, 2]], "of user 0")],
)
def test_a_bad_minimum_is_named(min_rate, message):
    with pytest.raises(ValueError, match=f"min_rate.*{message}"):
        make_allocator("qos", min_rate=min_rate)


def test_a_list_for_other_users_refuses_the_run():
    with pytest.raises(ValueError, match="min_rate has length 2, but the problem has 4 users"):
        benchmark(make_allocator("qos", min_rate=[1, 2]), "small-v1")


def test_it_meets_the_rates_of_many_users_on_many_beams():
    solution, metrics = solved(Problem(draw_omega("suburban-macro", 65, 4, 1024, seed=1), 10.0))
    assert solution.converged and metrics.rates.min() >= 1


def test_meeting_the_rates_is_not_yet_convergence(pose):
    problem = pose(0, 35)
    stopped = [make_allocator("qos", min_rate=0.5, max_iterations=steps).solve(problem) for steps in range(1, 8)]
    met = [each for each in stopped if evaluate(problem, each.power_w).rates.min() >= 0.5]
    early = [each for each in met if each.kkt_residual > 1e-4]
    assert early and not any(each.converged for each in early)
