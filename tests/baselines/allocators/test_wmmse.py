from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize

from remimo_baselines import make_allocator, problem_set
from remimo_env import Problem, draw_omega, evaluate, re_gradient


def textbook(gains, weights, p_max_w, steps):
    """The three updates for single antennas, from uniform power. `gains[k, j]` leads from sender j to receiver k."""
    direct, amplitudes = np.sqrt(np.diag(gains)), np.full(len(gains), np.sqrt(p_max_w / len(gains)))
    for _ in range(steps):
        receivers = direct * amplitudes / (1 + gains @ amplitudes**2)
        error_weights = weights / (1 - receivers * direct * amplitudes)
        wanted, harm = error_weights * receivers * direct, (error_weights * receivers**2) @ gains

        def excess(multiplier, wanted=wanted, harm=harm):
            return np.sum((wanted / (harm + multiplier)) ** 2) - p_max_w

        amplitudes = wanted / (harm + (brentq(excess, 0, 1e6) if excess(0) > 0 else 0))
    return amplitudes**2


@pytest.mark.parametrize("weights", [[1, 1, 1], [3, 1, 2]])
@pytest.mark.parametrize("steps", [1, 3, 10])
def test_it_takes_the_textbooks_steps_where_the_channel_hardly_fades(steps, weights):
    # On one beam, 32 equal eigenmodes add a user's signal up, while its noise holds the interference of only one.
    gain = np.array([4.0, 9.0, 2.0])
    omega = np.repeat(gain[:, None, None] / 32, 32, axis=1)
    problem = Problem(omega, 2.0, beta=1e6, noise_w=1, user_weights=weights)
    gains = gain[:, None] * np.where(np.eye(3), 1, 1 / 32)
    expected = textbook(gains, np.array(weights), 2.0, steps)
    assert np.abs(expected - 2 / 3).max() > 0.06
    solution = make_allocator("wmmse", max_iterations=steps).solve(problem, np.full((3, 1), 2 / 3))
    assert_allclose(solution.power_w[:, 0], expected, atol=0.012)


def test_it_reaches_scipys_optima_and_never_falls(data):
    problems = [case.problem for case in problem_set("tr38901-v1")]
    solutions = [make_allocator("wmmse").solve(problem) for problem in problems]
    values = [evaluate(problem, solution.power_w).re for problem, solution in zip(problems, solutions, strict=True)]
    with np.load(data / "tr38901_optima.npz") as optima:
        assert np.mean(values / optima["re_local"]) >= 0.995
    assert_allclose([solution.re_history[-1] for solution in solutions], values, rtol=1e-10)
    assert all(solution.converged and (np.diff(solution.re_history) >= 0).all() for solution in solutions)


@pytest.mark.parametrize("dbm", [20, 45])
def test_scipy_cannot_improve_on_it_under_weights(pose, dbm):
    problem = replace(pose(1, dbm, sizes=(4, 2, 16)), user_weights=[0.3, 1, 4, 2])
    start = make_allocator("wmmse")(problem)

    def loss(power):
        power = power.clip(0).reshape(4, 16)
        power *= min(1, problem.p_max_w / power.sum())
        return -evaluate(problem, power).re, -re_gradient(problem, power).ravel()

    budget = {"type": "ineq", "fun": lambda power: problem.p_max_w - power.sum()}
    found = minimize(loss, start.ravel(), jac=True, method="SLSQP", bounds=[(0, None)] * 64, constraints=budget)
    assert evaluate(problem, start).re > 0.9995 * -found.fun


def test_it_says_when_it_was_stopped_early(pose):
    solution = make_allocator("wmmse", max_iterations=100).solve(pose())
    assert (solution.converged, solution.iterations) == (False, 100)
    with pytest.raises(ValueError, match="tolerance must be positive"):
        make_allocator("wmmse", tolerance=0)


@pytest.mark.parametrize("p_max_w", [0.1, 30])
@pytest.mark.parametrize("difference", [0, 1e-9])
def test_it_leaves_the_saddle_between_equal_users(p_max_w, difference):
    omega = np.full((4, 2, 32), 1e-12)
    omega[0] *= 1 + difference
    together, alone = Problem(omega, p_max_w), Problem(omega[:1], p_max_w)
    wmmse = make_allocator("wmmse")
    assert_allclose(evaluate(together, wmmse(together)).re, evaluate(alone, wmmse(alone)).re, rtol=1e-4)


def test_stalling_at_very_high_snr_is_not_convergence():
    problem = Problem(1e8 * draw_omega("suburban-macro", 2, 2, 16, seed=2), 10.0)
    solution = make_allocator("wmmse").solve(problem)
    assert solution.re_history[-1] < 0.95 * evaluate(problem, make_allocator("fast")(problem)).re
    assert solution.iterations < 1000 and not solution.converged


def test_rounding_at_very_high_snr_does_not_lower_the_re():
    for gain in np.logspace(8, 10, 20):
        problem = Problem([[[gain, gain / 10]]], 100.0, beta=100, noise_w=1)
        assert (np.diff(make_allocator("wmmse").solve(problem).re_history) >= 0).all()
