from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import benchmark, make_allocator, policy_allocator, problem_set
from remimo_env.model.fairness import History, Step


def weights_given(step):
    return make_allocator("look-ahead", allocator=lambda problem: problem.user_weights)(step)


def step_after(had, done, steps, gains=((1,), (1,))):
    level = np.exp(np.log1p(had).mean())
    history = History(done, done / steps, level, 0.5)
    return Step(np.array(gains)[:, None], len(had), noise_w=1, user_weights=level / np.add(1, had), history=history)


def test_the_weights_are_those_of_the_forecast_totals():
    # 40 in 3 + 1 steps is 5 for each of two users, and 6 steps follow this one: 1.5 · 6 · 5 = 45 more.
    assert_allclose(weights_given(step_after([10, 30], 3, 10)), np.sqrt([76 / 56, 56 / 76]))
    # SNRs of 1 and 7 are capacities of 1 and 3 bits, which split those 90 into 22.5 and 67.5.
    assert_allclose(weights_given(step_after([10, 30], 3, 10, [[1], [7]])), np.sqrt([98.5 / 33.5, 33.5 / 98.5]))


def test_a_user_with_beams_to_itself_is_expected_to_get_more():
    # Exclusivities of 1, 1/2 and 1/2 are 1/2 above and 1/4 below their mean. The rate is 5, and this step is the last.
    totals = 51 + 5 * 8 * (1 - np.exp(-1 / 8)) * np.array([1, -0.5, -0.5])
    weights = weights_given(step_after([50, 50, 50], 9, 10, [[1, 0], [0, 1], [0, 1]])) * totals
    assert_allclose(weights / weights[0], [1, 1, 1])


def test_the_first_and_the_last_step_keep_the_environments_weights():
    for step in step_after([0, 0], 0, 10), step_after([10, 30], 9, 10):
        assert_allclose(weights_given(step), step.user_weights)


def test_silent_users_and_users_without_weight_are_no_trouble():
    assert_allclose(weights_given(step_after([0, 0], 3, 10, [[0], [0]])), 1)
    assert weights_given(replace(step_after([10, 30], 3, 10), user_weights=[0, 1]))[0] == 0


def test_outside_an_episode_it_is_its_allocator(pose):
    problem = replace(pose(sizes=(3, 2, 8)), user_weights=[1, 2, 5])
    assert_allclose(make_allocator("look-ahead", allocator="greedy")(problem), make_allocator("greedy")(problem))


def test_it_passes_resets_and_checks_on(pose):
    inner = policy_allocator(np.tanh, gymnasium.make("ReMimo-v0", users=2, beams=4))
    resets, inner.reset = [], lambda: resets.append(1)
    allocator = make_allocator("look-ahead", allocator=inner)
    allocator.reset()
    assert resets == [1]
    with pytest.raises(ValueError, match="users=2"):
        allocator.check_problem(pose())
    with pytest.raises(ValueError, match="built-in name or a callable"):
        make_allocator("look-ahead", allocator=3)


def test_it_beats_proportional_fairness():
    episodes = problem_set(drops=20, steps=8, users=6, user_antennas=2, beams=32, p_max_dbm=30, pilot_dbm=None)
    name = "look-ahead:allocator=fast"
    assert benchmark([name, "fast"], episodes).compare(name, "fast")["low"] > 0.005


def test_reversion_moves_the_capacities_towards_the_mean_of_all_users_and_steps():
    allocator = make_allocator("look-ahead", allocator=lambda problem: problem.user_weights, reversion=0.5)
    for _ in range(2):  # The second episode does not remember the first.
        allocator(step_after([0, 0], 0, 10, [[63], [63]]))
        # Capacities of 1 and 3 bits follow two of 6, so the mean is 4, and they count as 2.5 and 3.5. They split
        # 1.5 · 8 · 20 = 240 into 100 and 140.
        assert_allclose(allocator(step_after([10, 30], 1, 10, [[1], [7]])), np.sqrt([171 / 111, 111 / 171]))
    with pytest.raises(ValueError, match="reversion must be from 0 to 1"):
        make_allocator("look-ahead", reversion=1.5)
