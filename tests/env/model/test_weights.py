import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime

from remimo_env import PowerModel, Problem, evaluate, evaluate_batch, monte_carlo, re_gradient, re_gradient_batch


def case(seed, weights):
    rng = np.random.default_rng(seed)
    problem = Problem(rng.exponential(size=(3, 2, 4)) ** 2, 20, 2, 1, 5, PowerModel(2, 3, 7), weights)
    return problem, rng.random((3, 4))


@pytest.mark.parametrize("score", [evaluate, monte_carlo])
def test_only_the_re_counts_the_weights(score):
    (plain, power), (weighted, _) = case(0, None), case(0, [3, 0, 0.5])
    before, after = score(plain, power), score(weighted, power)
    assert (after.se, after.ee, after.rates.tolist()) == (before.se, before.ee, before.rates.tolist())
    assert type(after.re) is float
    assert_allclose(after.re, before.rates @ [3, 0, 0.5] * (1 / (2 * power.sum() + 19) + 2 / 59))


@given(st.integers(0, 10**6), st.lists(st.floats(0, 10), min_size=2, max_size=2))
def test_the_gradient_matches_finite_differences(seed, weights):
    problem, power = case(seed, [*weights, 1])
    numeric = approx_fprime(power.ravel(), lambda x: evaluate(problem, x.reshape(3, 4)).re, 1e-8)
    assert_allclose(re_gradient(problem, power).ravel(), numeric, rtol=1e-4, atol=1e-6)


def test_a_batch_uses_each_problems_weights():
    problems, powers = zip(*(case(seed, [seed, 1, 2] if seed else None) for seed in range(4)), strict=True)
    for batch, each in (problems, problems), (problems[3], [problems[3]] * 4):
        assert_allclose(evaluate_batch(batch, powers).re, [one.re for one in map(evaluate, each, powers)])
        assert_allclose(re_gradient_batch(batch, powers), list(map(re_gradient, each, powers)))


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1, -1, 1], "negative"),
        ([1, np.nan, 1], "NaN"),
        ([1, np.inf, 1], "infinite"),
        ([0, 0, 0], "all zero"),
        (np.ones(2), "length 3"),
        (2, "length 3"),
        ("abc", "real numbers"),
    ],
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(ValueError, match=f"user_weights.*{cause}"):
        case(0, weights)


def test_weights_are_a_copy_that_travels_with_the_problem():
    weights = np.array([1.0, 2, 3])
    problem, _ = case(0, weights)
    weights[0] = 9
    for each in problem, pickle.loads(pickle.dumps(problem)), replace(problem, beta=0):
        assert_array_equal(each.user_weights, [1, 2, 3])
        assert not each.user_weights.flags.writeable


def test_a_problem_without_weights_may_get_other_users():
    problem = pickle.loads(pickle.dumps(case(0, None)[0]))
    assert_array_equal(replace(problem, omega=problem.omega[:2]).user_weights, [1, 1])
    for weights in np.ones(problem.users), problem.user_weights[:]:
        with pytest.raises(ValueError, match="must have length 2"):
            replace(problem, omega=problem.omega[:2], user_weights=weights)


def test_the_environment_refuses_weights_that_it_cannot_show(pose):
    env = gymnasium.make("ReMimo-v0")
    env.reset(options={"problem": replace(pose(), user_weights=np.ones(8))})
    with pytest.raises(ValueError, match="user_weights"):
        env.reset(options={"problem": replace(pose(), user_weights=np.full(8, 2))})
