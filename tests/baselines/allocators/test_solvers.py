import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq, minimize

from remimo_baselines import make_allocator
from remimo_baselines.allocators.solvers.water_filling import freeze, water_fill
from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_env import PowerModel, Problem, evaluate, monte_carlo, re_gradient
from remimo_env.model.de import new_state, solve


@pytest.fixture(scope="module")
def sionna(data):
    suite = load_suite("tr38901-v1")
    with np.load(data / "tr38901_optima.npz") as optima:
        return [suite.case(number).problem for number in range(suite.count)], dict(optima)


@pytest.mark.parametrize(
    ("name", "reference", "least"), [("mm", "re_local", 0.995), ("fast", "re_local", 0.998), ("best", "re_best", 0.999)]
)
def test_reaches_independent_optima_and_never_falls(sionna, name, reference, least):
    problems, optima = sionna
    solutions = [make_allocator(name).solve(problem) for problem in problems]
    values = [evaluate(problem, solution.power_w).re for problem, solution in zip(problems, solutions, strict=True)]
    assert np.mean(values / optima[reference]) >= least
    assert_allclose([solution.re_history[-1] for solution in solutions], values, rtol=1e-10)
    assert all(solution.converged and (np.diff(solution.re_history) >= 0).all() for solution in solutions)


@pytest.mark.parametrize("dbm", [20, 45])
@pytest.mark.parametrize("name", ["mm", "fast", "best"])
def test_ends_at_a_kkt_point(pose, name, dbm):
    problem = pose(1, dbm)
    solution = make_allocator(name).solve(problem)
    power = solution.power_w
    slope = re_gradient(problem, power) * power.sum() / evaluate(problem, power).re
    multiplier = np.average(slope, weights=power) if dbm == 20 else 0
    assert (power.sum() > 0.999999 * problem.p_max_w) == (dbm == 20)
    assert multiplier >= 0
    assert slope.max() - multiplier < 2e-4
    assert np.average(abs(slope - multiplier), weights=power) < 2e-4
    assert solution.kkt_residual <= 1e-4


@pytest.mark.parametrize("name", ["mm", "se-opt", "fast"])
def test_one_user_gets_classical_water_filling(pose, name):
    problem = pose(0, 10, sizes=(1, 4, 32))
    gain, power = problem.omega[0] / problem.noise_w, make_allocator(name, tolerance=1e-7)(problem)[0]
    u = np.ones(4)
    for _ in range(500):
        u = 1 / (1 + gain @ (power / (1 + u @ gain * power)))
    floor = 1 / (u @ gain)
    level = brentq(lambda level: np.maximum(level - floor, 0).sum() - problem.p_max_w, 0, 1e3)
    assert_allclose(power, np.maximum(level - floor, 0), atol=1e-5 * problem.p_max_w)


@pytest.mark.parametrize("name", ["mm", "fast", "best"])
@pytest.mark.parametrize(
    ("omega", "p_max_w"),
    [
        ([[[9, 4, 1], [2, 3, 1]]], 1),
        ([[[9, 4, 1], [2, 3, 1]]], 6),
        ([[[8, 0.3]], [[0.2, 5]]], 1),
        ([[[8, 0.3]], [[0.2, 5]]], 6),
    ],
)
@pytest.mark.parametrize("weights", [[1, 1], [0.7, 3]])
def test_agrees_with_brute_force(name, omega, p_max_w, weights):
    model = PowerModel(2, 1, 1)
    problem = Problem(np.array(omega, float), p_max_w, noise_w=1, power_model=model, user_weights=weights[: len(omega)])
    shape = problem.users, problem.beams

    def value(point):
        power = abs(np.reshape(point, shape))
        return evaluate(problem, power * p_max_w / max(power.sum(), p_max_w)).re

    grid = itertools.product(np.linspace(0, 1, 7) ** 2 * p_max_w, repeat=np.prod(shape))
    peak = minimize(lambda point: -value(point), max(grid, key=value), method="Nelder-Mead", tol=1e-10)
    assert_allclose(evaluate(problem, make_allocator(name)(problem)).re, -peak.fun, rtol=1e-6)


def test_generalised_water_filling_solves_its_subproblem():
    rng = np.random.default_rng(0)
    gain, power = 5 * rng.random((3, 2, 4)) ** 3, np.full((3, 4), 0.05)
    state, weights = new_state(gain), np.array([1, 0.5, 0.8])
    solve(gain, power, state, 1e-7)
    sub = freeze(gain, weights, power, state)
    frozen = sub.received - state.kappa

    def objective(x):
        x = x.reshape(3, 4)
        kappa = 1 + np.einsum("knm,km->kn", gain, x.sum(axis=0) - x)
        return (
            weights @ (np.log1p(sub.gamma * x).sum(axis=1) + np.log(frozen + kappa).sum(axis=1))
            - (sub.penalty * x).sum()
        )

    budget = {"type": "ineq", "fun": lambda x: 0.5 - x.sum()}
    peak = minimize(lambda x: -objective(x), power.ravel(), bounds=[(0, 1)] * 12, constraints=budget, tol=1e-14)
    water_fill(sub, 0.5, 1.0, 1e-10)
    assert_allclose(sub.x.ravel(), peak.x, atol=1e-5)


def test_without_the_safeguard_the_re_falls(pose):
    history = make_allocator("mm", safeguard=False, max_iterations=50).solve(pose(0, 45)).re_history
    assert np.diff(history).min() < -0.01 * history.max()


def test_iterations_are_bounded_and_reported(pose):
    solution = make_allocator("mm", max_iterations=2).solve(pose())
    assert (solution.iterations, solution.converged) == (2, False)


@given(st.integers(0, 10**6), st.floats(-40, 70), st.sampled_from([0, 0.5, 20]))
def test_solvers_converge_and_best_is_not_below_them(pose, seed, dbm, beta):
    problem = pose(seed, dbm, beta, (4, 2, 12), "suburban-macro-mixed")
    mm, fast, best = (make_allocator(name).solve(problem) for name in ("mm", "fast", "best"))
    assert mm.converged and fast.converged
    assert best.re_history[-1] >= max(0.999 * mm.re_history[-1], fast.re_history[-1])


def test_fast_keeps_to_the_optimum_it_is_given(pose):
    problem = pose(3, 45)
    found = make_allocator("best")(problem)
    assert_allclose(make_allocator("fast")(problem, found), found, rtol=1e-9)
    assert make_allocator("fast").solve(problem, np.zeros((8, 128))).converged


def test_searches_are_deterministic_and_never_lose(pose):
    problem = pose(2, 45, sizes=(6, 2, 32))
    assert_array_equal(make_allocator("best")(problem), make_allocator("best")(problem))
    ladder = [
        make_allocator("mm"),
        make_allocator("mm-multistart"),
        make_allocator("best"),
        make_allocator("best", effort=3),
    ]
    assert (np.diff([evaluate(problem, allocator(problem)).re for allocator in ladder]) > -1e-7).all()


def test_sample_average_does_as_well_as_the_de_on_fresh_samples(pose):
    problem = pose(0, 30, sizes=(3, 2, 32))
    solution = make_allocator("sample-average").solve(problem)
    sampled, analytic = (monte_carlo(problem, power).re for power in (solution.power_w, make_allocator("mm")(problem)))
    assert solution.converged
    assert_allclose(sampled, analytic, rtol=0.01)
    assert_allclose(solution.re_history[-1], sampled, rtol=0.03)


@given(st.integers(0, 10**6), st.floats(0, 50), st.lists(st.floats(-6, 0) | st.just(-np.inf), min_size=3, max_size=3))
def test_weighted_solvers_never_fall_and_end_at_a_kkt_point(pose, seed, dbm, exponents):
    problem = replace(pose(seed, dbm, sizes=(4, 2, 12)), user_weights=10.0 ** np.array([*exponents, -1]))
    for solution in (make_allocator(name).solve(problem) for name in ("mm", "fast", "best")):
        power = solution.power_w
        slope = re_gradient(problem, power) * power.sum() / evaluate(problem, power).re
        assert (np.diff(solution.re_history) >= 0).all()
        assert slope.max() - max(np.average(slope, weights=power), 0) < 2e-4
