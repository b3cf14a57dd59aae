"""The solvers leave the poor optima that a single start from uniform power ends in."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import make_allocator, problem_set
from remimo_env import PowerModel, Problem, evaluate

SOLVERS = ["mm", "fast", "wmmse", "best"]


def re_of(problem, name, **options):
    return evaluate(problem, make_allocator(name, **options)(problem)).re


def uniform(problem):
    return np.full((problem.users, problem.beams), problem.p_max_w / (problem.users * problem.beams))


@pytest.fixture(scope="module")
def in_paris():
    """Problems with traced gains, and the highest RE of any one user alone, which has no poor optimum."""
    cases = problem_set("paris", ground="training", pathloss="distance", drops=6, p_max_dbm=[25, 40], users=4)
    problems = [case.problem for case in cases]
    found = []
    for problem in problems:
        found.append(max(re_of(Problem(omega[None], problem.p_max_w), "fast") for omega in problem.omega))
    return problems, np.array(found)


@pytest.mark.parametrize("name", [*SOLVERS, "filter"])
def test_unequal_users_need_no_option(in_paris, name):
    problems, found = in_paris
    least = 0.95 if name == "wmmse" else 0.999  # Its steps stall at high SNR.
    assert np.min([re_of(replace(problem, panel=None), name) for problem in problems] / found) > least


def test_one_start_is_still_to_be_had(in_paris):
    problems, found = in_paris
    by_mm = [make_allocator("mm").solve(problem, uniform(problem)).re_history[-1] for problem in problems]
    by_fast = [re_of(problem, "fast", starts=1) for problem in problems]
    assert np.min(by_mm / found) < 0.95 and np.min(by_fast / found) < 0.95
    with pytest.raises(ValueError, match="starts is 3, past the limit of 2"):
        make_allocator("fast", starts=3)


@pytest.mark.parametrize("name", ["mm", "fast"])
def test_the_history_is_that_of_the_winning_climb(in_paris, name):
    for problem in in_paris[0]:
        solution = make_allocator(name).solve(problem)
        assert solution.converged and (np.diff(solution.re_history) > -1e-12).all()
        assert solution.re_history[-1] == pytest.approx(evaluate(problem, solution.power_w).re)
        assert make_allocator(name, max_iterations=1).solve(problem).iterations <= 1


def test_between_equal_users_mm_is_one_climb_from_uniform_power(pose):
    problem = pose(0, 45)
    mm = make_allocator("mm")
    assert_array_equal(mm(problem), mm.solve(problem, uniform(problem)).power_w)


@pytest.mark.parametrize("name", SOLVERS)
def test_twins_do_not_stay_on_their_saddle(name):
    together, alone = (Problem(np.full((users, 2, 4), 1e-12), 1) for users in (3, 1))
    assert_allclose(re_of(together, name), re_of(alone, name), rtol=1e-4)


@pytest.mark.parametrize(("beta", "dbm"), [(15, 60), (15, 80), (30, 80), (30, 60), (300, 70)])
@pytest.mark.parametrize("name", SOLVERS)
def test_the_higher_of_two_peaks_is_found(name, beta, dbm):
    # With one user and equal beams the power is even, so a grid over its total holds the optimum.
    problem = Problem(np.full((1, 2, 16), 1e-12), 10 ** (dbm / 10 - 3), beta, power_model=PowerModel(5, 8, 10))
    on_grid = [evaluate(problem, share * uniform(problem)).re for share in np.geomspace(1e-7, 1, 400)]
    assert re_of(problem, name) > 0.999 * max(on_grid)
