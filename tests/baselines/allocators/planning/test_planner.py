import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_baselines.allocators.agents.network import initial_weights
from remimo_baselines.allocators.planning import forecaster, planner
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_env import Panel, sound

ROUTES = {"pathloss": "distance", "steps": 50, "step_s": 0.4, "p_max_dbm": 30, "pilot_dbm": 15}


@pytest.fixture(scope="module")
def steps():
    """The steps of an episode in Munich, as an allocator sees them."""
    episode, seen = problem_set("munich", **ROUTES | {"steps": 6})[0].start(), []
    while not episode.done:
        seen.append(episode.problem)
        episode.step(make_allocator("fast")(episode.problem))
    return seen


def weights_set(steps, allocator=None):
    allocator = allocator or make_allocator("planner")
    allocator.allocator = lambda problem: problem.user_weights
    return np.array([allocator(step) for step in steps])


def test_it_beats_the_hand_made_rules_in_munich_and_owes_that_to_the_place():
    blind = make_allocator("planner")
    blind.panel = None
    entries = {"planner": "planner", "blind": blind, "by hand": "look-ahead:reversion=0.75"}
    results = benchmark(entries, problem_set("munich", drops=24, **ROUTES))
    assert results.compare("planner", "by hand")["low"] > 0.02
    assert results.compare("planner", "blind")["low"] > 0.01


def test_untrained_it_is_look_ahead(steps):
    untrained = planner.Planner(initial_weights(planner.layout(64), np.random.default_rng(0)), steps[0].panel, None)
    by_hand = make_allocator("look-ahead", allocator=lambda problem: problem.user_weights)
    assert_allclose(weights_set(steps, untrained), [by_hand(step) for step in steps], rtol=1e-5)


def test_it_changes_only_the_weights_and_outside_an_episode_nothing(steps, pose):
    given = []
    allocator = make_allocator("planner", allocator=given.append)
    allocator(steps[1])
    allocator(problem := pose())
    assert given[1] is problem
    assert (given[0].p_max_w, given[0].beta, given[0].history) == (steps[1].p_max_w, 0.5, steps[1].history)
    assert given[0].sounding is steps[1].sounding and (given[0].user_weights != steps[1].user_weights).all()


def test_the_users_order_does_not_matter(steps):
    def reversed_users(step):
        sounding = replace(step.sounding, measured=step.sounding.measured[::-1])
        return replace(step, omega=step.omega[::-1], sounding=sounding, user_weights=step.user_weights[::-1])

    assert_allclose(weights_set(map(reversed_users, steps))[:, ::-1], weights_set(steps), rtol=1e-4)


def test_it_forgets_an_episode_at_the_next_and_travels_in_one(steps):
    allocator = make_allocator("planner")
    first = weights_set(steps, allocator)
    assert_array_equal(weights_set(steps[:3], allocator), first[:3])
    allocator.allocator = None
    assert_array_equal(weights_set(steps[3:], pickle.loads(pickle.dumps(allocator))), first[3:])
    assert not np.allclose(weights_set(steps[3:]), first[3:], rtol=1e-3)


def test_a_step_that_is_shown_twice_gets_one_answer_and_counts_once(steps):
    twice = weights_set(each for step in steps for each in (step, replace(step)))
    assert_array_equal(twice, np.repeat(weights_set(steps), 2, axis=0))


def test_no_network_moves_a_weight_further_than_a_factor_of_twenty():
    rng = np.random.default_rng(0)
    wild = {name: rng.standard_normal(shape, np.float32) for name, shape in planner.layout(64).items()}
    features = planner.Features(rng.uniform(-4, 4, (50, 8, planner.FEATURES)), rng.normal(size=(50, 8)))
    assert_allclose(np.abs(planner.predict(wild, features) - features.prior).max(), np.log(20), rtol=0.01)


@pytest.mark.parametrize(
    "keywords",
    [
        {"users": 1, "user_antennas": 1, "beams": 1},
        {"users": 40, "user_antennas": 9, "beams": 16, "pathloss": "distance", "pilot_dbm": None},
        {"name": "paris", "panel": Panel(8, 8), "pilot_dbm": -30, "p_max_dbm": 70},
        {"name": "munich", "pilot_dbm": 90, "p_max_dbm": -30, "steps": 1},
    ],
)
def test_it_plans_any_episode(keywords):
    case = problem_set(**{"steps": 4, "drops": 1, "p_max_dbm": 30, "pilot_dbm": 15} | keywords)[0]
    assert achieved_re(make_allocator("planner"), case) > 0.3 * achieved_re(make_allocator("look-ahead"), case)


@pytest.mark.parametrize("measured", [True, False])
def test_silent_users_and_users_without_weight_are_no_trouble(steps, measured):
    silent = replace(steps[2], omega=steps[2].omega * np.arange(8)[:, None, None], sounding=None)
    silent = replace(silent, user_weights=np.arange(8)[::-1])
    (weights,) = weights_set([sound(silent, 0.01, seed=0) if measured else silent])
    assert np.isfinite(weights).all() and weights[-1] == 0 < weights[0]


def test_the_forecasters_targets_look_forward():
    qualities = np.random.default_rng(0).normal(size=(9, 1))
    for step, found in enumerate(forecaster.outcomes(qualities)[:, 0]):
        rest = qualities[step:, 0]
        leaning = np.log(np.mean(np.exp(4 * rest))) / 4
        assert_allclose(found, [rest[0], rest[:5].mean(), rest.mean(), rest.max(), leaning])
