import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import exp1

from remimo_baselines import make_allocator
from remimo_env import Problem, evaluate, monte_carlo


def rayleigh_rate(snr):
    return np.exp(1 / snr) * exp1(1 / snr) / np.log(2)


def test_both_expressions_match_their_closed_forms_on_one_beam():
    problem, power = Problem(np.ones((2, 1, 1)), 10, noise_w=1), [[7], [3]]
    mean, instantaneous = (monte_carlo(problem, power, 200_000, 0, kind) for kind in ("mean", "instantaneous"))
    assert_allclose(mean.rates, rayleigh_rate(np.array([7 / 4, 3 / 8])), rtol=5e-3)
    assert_allclose(instantaneous.rates, rayleigh_rate(10) - rayleigh_rate(np.array([3, 7])), rtol=5e-3)


def test_the_de_is_within_a_percent_at_optimised_allocations(pose):
    problems = [pose(seed, dbm) for seed, dbm in enumerate([20, 25, 30, 35, 40, 45])]
    powers = map(make_allocator("mm"), problems)
    errors = [evaluate(*pair).re / monte_carlo(*pair).re - 1 for pair in zip(problems, powers, strict=True)]
    assert np.abs(errors).mean() < 0.01


def test_an_unknown_expression_is_refused(pose):
    with pytest.raises(ValueError, match="unknown interference 'exact'"):
        monte_carlo(pose(), np.zeros((8, 128)), interference="exact")
