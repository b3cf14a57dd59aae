import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import certify, make_allocator, problem_set
from remimo_baselines.proof import search
from remimo_env import PowerModel, Problem, evaluate


def tiny_problem(seed):
    """Two or three users on four or three entries, who are in each other's way."""
    rng = np.random.default_rng(seed)
    sizes = [(2, 2, 2), (3, 1, 1)][seed % 2]
    weights = rng.uniform(0.5, 2, sizes[0])
    beta = [0, 0.5, 20][seed % 3]
    return Problem(10 ** rng.uniform(-1, 1.5, sizes), 8, beta, 1, power_model=PowerModel(2, 1, 1), user_weights=weights)


def on_a_grid(problem):
    shape = problem.users, problem.beams
    steps = np.append(0, np.geomspace(0.01, 1, 8)) * problem.p_max_w
    points = (np.reshape(point, shape) for point in itertools.product(steps, repeat=math.prod(shape)))
    return max(evaluate(problem, point * problem.p_max_w / max(point.sum(), problem.p_max_w)).re for point in points)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_a_grids_optimum_from_any_start(seed):
    problem = tiny_problem(seed)
    optimum = on_a_grid(problem)
    poor_w = np.zeros((problem.users, problem.beams))
    poor_w[-1, -1] = 1e-3
    for proof in certify(problem, gap=1e-3), search.Search(problem, poor_w, 1e-3).run(seconds=20):
        assert proof.proven and optimum <= proof.upper_re <= 1.001 * proof.re
        assert proof.re == evaluate(problem, proof.power_w).re
    assert search.Search(problem, poor_w, 1e-3).run(seconds=0).upper_re >= optimum


def test_the_search_finds_the_optimum_by_itself(pose):
    problem = pose(3, 45, sizes=(4, 2, 32))
    uniform = np.full((4, 32), problem.p_max_w / 128)
    proof = search.Search(problem, uniform, 1e-3).run(seconds=20)
    assert proof.proven and proof.re > 1.5 * evaluate(problem, uniform).re
    assert_allclose(proof.re, make_allocator("best", effort=3).solve(problem).re_history[-1], rtol=1e-3)


@pytest.mark.parametrize(
    ("sizes", "dbm", "beta", "most"),
    [((4, 2, 32), 30, 0.5, 4000), ((8, 1, 128), 30, 0.5, 3000), ((3, 2, 32), 80, 0, 1000), ((2, 4, 64), -60, 30, 50)],
)
def test_tuned_prices_close_the_gap_in_few_boxes(pose, sizes, dbm, beta, most):
    proof = certify(pose(1, dbm, beta, sizes))
    assert proof.proven and proof.boxes < most


def test_a_search_that_is_stopped_keeps_a_valid_bound(pose, monkeypatch):
    problem = pose(1, 45, sizes=(4, 2, 32))
    whole = certify(problem)
    at_once = certify(problem, seconds=0)
    calls = itertools.count()
    examine = search.examine

    def press_ctrl_c(*arguments):
        if next(calls) == 202:  # Between the two halves of a box.
            raise KeyboardInterrupt
        return examine(*arguments)

    monkeypatch.setattr(search, "examine", press_ctrl_c)
    interrupted = certify(problem)
    assert at_once.upper_re > interrupted.upper_re > whole.upper_re
    assert [each.proven for each in (at_once, interrupted, whole)] == [False, False, True]
    assert interrupted.interrupted and not at_once.interrupted


def test_a_search_out_of_room_ends_with_a_valid_bound(pose, monkeypatch):
    problem = pose(1, 45, sizes=(4, 2, 32))
    whole = certify(problem)
    monkeypatch.setattr(search, "MAX_BYTES", 10_000)
    cramped = certify(problem, seconds=math.inf)
    assert not cramped.proven and cramped.upper_re > whole.upper_re and cramped.boxes < whole.boxes


@pytest.mark.parametrize("sizes", [(8, 4, 128), (2, 16, 32), (70, 1, 32)])
def test_large_problems_get_a_bound_too(pose, sizes):
    problem = pose(0, 30, sizes=sizes)
    proof = certify(problem, seconds=0)
    singles = (Problem(omega[None], problem.p_max_w) for omega in problem.omega)
    alone = sum(evaluate(single, make_allocator("fast")(single)).re for single in singles)
    assert proof.re < proof.upper_re < 1.5 * alone


def test_without_a_channel_the_optimum_is_zero():
    proof = certify(Problem(np.zeros((2, 1, 4)), 1))
    assert (proof.re, proof.upper_re, proof.proven, proof.gap) == (0, 0, True, 0)


@pytest.mark.parametrize("options", [{"gap": -0.1}, {"gap": math.nan}, {"seconds": -1}, {"seconds": "60"}])
def test_a_bad_limit_is_named(pose, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        certify(pose(), **options)


@pytest.mark.parametrize("name", ["small-v1", "miso-v1"])
def test_a_suites_bounds_lie_just_above_its_best_known_re(name):
    suite = problem_set(name)
    gaps = np.array([case.upper_re / case.best_re - 1 for case in suite])
    assert gaps.min() >= 0 and gaps.max() <= 0.0011
    assert suite[0].best_re <= certify(suite[0].problem, gap=1e-4).upper_re <= suite[0].upper_re
