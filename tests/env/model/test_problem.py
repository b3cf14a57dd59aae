import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from remimo_env import PowerModel, Problem, evaluate
from remimo_env.model.problem import reweighted

GOOD = np.full((2, 2, 3), 1e-12)


def with_entry(value):
    omega = GOOD.astype(type(value))
    omega[1, 0, 2] = value
    return omega


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"omega": with_entry(-1e-13)}, r"negative value at index \(1, 0, 2\)"),
        ({"omega": with_entry(np.nan)}, "NaN"),
        ({"omega": with_entry(np.inf)}, "infinite"),
        ({"omega": with_entry(1j)}, "complex"),
        ({"omega": np.empty((0, 2, 3))}, "empty"),
        ({"omega": []}, "empty"),
        ({"omega": GOOD[0]}, "shape"),
        ({"omega": [GOOD[0], GOOD[0, :, :2]]}, "user 1 has 2 beams"),
        ({"omega": "text"}, "real numbers"),
        ({"omega": 10 * np.log10(GOOD)}, "look like dB"),
        ({"omega": np.ones((2, 2, 3))}, "gain_db"),
        ({"omega": np.broadcast_to(1e-12, (257, 1, 1))}, "users is 257, past the limit"),
        ({"omega": np.broadcast_to(1e-12, (1, 33, 1))}, "antennas is 33, past the limit"),
        ({"omega": np.broadcast_to(1e-12, (1, 1, 4097))}, "beams is 4,097, past the limit"),
        ({"omega": np.broadcast_to(1e-12, (256, 32, 4096))}, "entries .* past the limit"),
        ({"p_max_w": 0}, "p_max_w must be positive"),
        ({"p_max_w": 1e300}, "past the limit"),
        ({"p_max_w": "1"}, "p_max_w must be a finite"),
        ({"beta": -1}, "beta must not be negative"),
        ({"noise_w": np.nan}, "noise_w"),
        ({"power_model": (5, 1, 10)}, "PowerModel"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Problem(**{"omega": GOOD, "p_max_w": 1} | arguments)


def test_an_efficiency_in_place_of_the_inefficiency_is_refused_with_its_reciprocal():
    with pytest.raises(ValueError, match="for that efficiency give 5"):
        PowerModel(0.2)
    assert PowerModel(1).amplifier_inefficiency == 1


def test_a_pathloss_applied_twice_is_refused():
    with pytest.raises(ValueError, match="pathloss in it, once"):
        Problem(GOOD**2, 1)


def test_a_power_model_without_an_optimum_is_refused():
    with pytest.raises(ValueError, match="must be positive"):
        PowerModel(5, 0, 0)


def test_a_problem_and_its_copies_cannot_change():
    omega = GOOD.copy()
    problem = Problem(omega, 1)
    omega[:] = 0
    for each in problem, pickle.loads(pickle.dumps(problem)):
        assert np.array_equal(each.omega, GOOD)
        assert not each.omega.flags.writeable
        with pytest.raises(FrozenInstanceError):
            each.beta = 1


def test_replace_gives_a_problem_with_the_new_setting():
    power = np.full((2, 3), 0.1)
    assert evaluate(replace(Problem(GOOD, 1), beta=3), power).re == evaluate(Problem(GOOD, 1, 3), power).re


def test_two_problems_share_no_memory_through_their_default_weights():
    first, second = (Problem(np.full((2, 1, 4), 1e-12), 1.0) for _ in range(2))
    assert not np.shares_memory(first.user_weights, second.user_weights)


def test_a_reweighted_problem_scores_as_one_that_was_made_with_its_weights():
    omega = np.random.default_rng(0).exponential(1e-12, (2, 2, 4))
    old, power_w = Problem(omega, 1.0, user_weights=[3, 1]), np.full((2, 4), 0.1)
    before = evaluate(old, power_w).re
    made = Problem(omega, 1.0, user_weights=[0.5, 2])
    assert evaluate(reweighted(old, np.array([0.5, 2])), power_w).re == evaluate(made, power_w).re != before
    assert evaluate(old, power_w).re == before
    with pytest.raises(ValueError, match="user_weights must be finite"):
        reweighted(old, np.array([np.nan, 1]))
