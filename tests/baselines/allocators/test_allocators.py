from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from remimo_baselines import ALLOCATOR_NAMES, AllocatorPolicy, make_allocator
from remimo_env import Problem, evaluate, sound

HEURISTICS = ["uniform", "random", "proportional", "strongest-user", "greedy"]
LEARNED_OR_MEASURING = list(
    map(make_allocator, ["neural", "reinforce", "reinforce-sounded", "filter", "tracking-denoiser"])
)
LEARNED_OR_MEASURING += map(make_allocator, ["sb3-ppo", "compact-ppo"])
IGNORE_WEIGHTS = ["uniform", "random", "proportional", "mm-unweighted", "sb3-ppo", "compact-ppo", "compact-sac"]


@pytest.mark.parametrize("name", ALLOCATOR_NAMES)
def test_silent_users_and_beams_are_no_trouble(pose, name):
    omega = pose(sizes=(3, 2, 16)).omega.copy()
    omega[1] = omega[:, :, :5] = omega[2, 1] = 0
    allocator = make_allocator(name)
    for p_max_w in 1e-3, 1, 1e3:
        metrics = evaluate(Problem(omega, p_max_w), allocator(Problem(omega, p_max_w)))
        assert metrics.re > 0
        assert metrics.rates[1] == 0
    assert not allocator(Problem(0 * omega, 1)).any()


@pytest.mark.parametrize("name", ALLOCATOR_NAMES)
def test_the_smallest_problem_is_solved(name):
    problem = Problem([[[1e-12]]], 0.1)
    assert evaluate(problem, make_allocator(name)(problem)).re > 0.8 * evaluate(problem, [[0.1]]).re


@pytest.mark.parametrize("dbm", [20, 45, 60])
@pytest.mark.parametrize("name", HEURISTICS)
def test_no_other_total_power_is_better_for_a_heuristic(pose, name, dbm):
    problem = pose(0, dbm)
    power = make_allocator(name)(problem)
    others = [evaluate(problem, power / power.sum() * total).re for total in problem.p_max_w * np.logspace(-5, 0, 60)]
    assert evaluate(problem, power).re > 0.998 * max(others)


def test_heuristics_rank_as_they_should(pose):
    problems = [pose(seed, 20 + 5 * seed) for seed in range(6)]
    means = {name: np.mean([evaluate(p, make_allocator(name)(p)).re for p in problems]) for name in [*HEURISTICS, "mm"]}
    assert means["uniform"] < means["proportional"] < means["strongest-user"] < 0.9 * means["mm"] < means["greedy"]
    assert all((make_allocator(name)(problems[0]) > 0).sum(axis=0).max() == 1 for name in HEURISTICS[-2:])


def test_unknown_names_and_options_are_refused():
    with pytest.raises(ValueError, match="did you mean 'greedy'"):
        make_allocator("gredy")
    with pytest.raises(ValueError, match="unknown option of best 'efort'"):
        make_allocator("best", efort=2)


def test_an_allocator_acts_as_a_policy_on_single_and_vector_environments():
    env, envs = gymnasium.make("ReMimo-v0"), gymnasium.make_vec("ReMimo-v0", 2)
    action, _ = AllocatorPolicy("fast", env).predict(env.reset(seed=0)[0])
    reward = env.step(action)[1]
    problem = env.unwrapped.problem
    assert_allclose(reward, evaluate(problem, make_allocator("fast")(problem)).re, rtol=1e-6)
    actions, _ = AllocatorPolicy("fast", envs).predict(envs.reset(seed=0)[0])
    assert_allclose(envs.step(actions)[1][0], reward)


@pytest.mark.parametrize("name", ALLOCATOR_NAMES)
def test_equal_weights_scale_the_re_and_change_no_decision(pose, name):
    plain = pose(sizes=(3, 2, 16))
    doubled, allocator = replace(plain, user_weights=[2, 2, 2]), make_allocator(name)
    assert_allclose(evaluate(doubled, allocator(doubled)).re, 2 * evaluate(plain, allocator(plain)).re, rtol=1e-6)


@pytest.mark.parametrize("weights", [[0, 1, 0], [1, 1e6, 1], [1e-200, 1e-100, 0]])
@pytest.mark.parametrize("name", sorted(set(ALLOCATOR_NAMES) - {*IGNORE_WEIGHTS, "qos"}))
def test_a_user_who_alone_counts_is_served_as_if_alone(pose, name, weights):
    problem = replace(pose(sizes=(3, 2, 16), dbm=25), user_weights=weights)
    alone = Problem(problem.omega[1:2], problem.p_max_w)
    expected = weights[1] * evaluate(alone, make_allocator("fast")(alone)).re
    assert_allclose(evaluate(problem, make_allocator(name)(problem)).re, expected, rtol=0.15)


@pytest.mark.parametrize("name", ALLOCATOR_NAMES)
def test_weight_on_a_silent_user_alone_is_no_trouble(name):
    problem = Problem(1e-12 * np.array([[[0, 0]], [[1, 2]]]), 1, user_weights=[1, 0])
    assert evaluate(problem, make_allocator(name)(problem)).re == 0


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.floats(-200, -45), st.floats(-30, 100), st.floats(-60, 140), st.floats(0, 8))
def test_learned_and_measuring_allocators_answer_any_valid_problem(seed, gain_db, dbm, pilot_dbm, spikiness):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, (7, 4, 12))
    omega = (
        np.exp(spikiness * rng.normal(size=sizes)) * (rng.random(sizes) < 0.8) * (rng.random((sizes[0], 1, 1)) < 0.8)
    )
    omega[0, 0, 0] += 1
    weights = np.append(10 ** rng.uniform(-8, 8, sizes[0] - 1) * (rng.random(sizes[0] - 1) < 0.8), 1)
    true = Problem(omega / omega.mean() * 10 ** (gain_db / 10), 10 ** (dbm / 10 - 3), user_weights=weights)
    seen = sound(true, 10 ** (pilot_dbm / 10 - 3), int(10 ** rng.uniform(0, 4)), seed)
    for allocator in LEARNED_OR_MEASURING:
        assert all(evaluate(true, allocator(problem)).re >= 0 for problem in (true, seen))
