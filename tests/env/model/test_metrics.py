import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from remimo_env import PowerModel, Problem, evaluate, evaluate_batch, re_gradient, re_gradient_batch

CASES = ["uniform", "optimised", "low_snr", "siso", "square_high_snr", "zero_rows", "unit_noise"]


def stored_case(data, name, scale=1):
    with np.load(data / "de_cases.npz") as file:
        case = {key.split("/")[1]: file[key] for key in file if key.startswith(f"{name}/")}
    return Problem(case["omega"] * scale, case["p_max_w"], case["beta"], case["noise_w"] * scale), case


def random_case(seed, snr_db):
    rng = np.random.default_rng(seed)
    users, antennas, beams = rng.integers(1, 6, 3)
    omega = rng.exponential(size=(users, antennas, beams)) ** 4 * (rng.random((users, antennas, beams)) < 0.8)
    power = rng.random((users, beams)) ** 4 * (rng.random((users, beams)) < 0.7) * 10 ** (snr_db / 10)
    return Problem(omega, 30 * 10 ** (snr_db / 10), noise_w=1), power


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("name", CASES)
def test_matches_an_independent_implementation_at_any_scale(data, name, scale):
    problem, case = stored_case(data, name, scale)
    metrics = evaluate(problem, case["power_w"])
    # Users without power have a stored rate of 1e-31, which is that implementation's rounding.
    assert_allclose(metrics.rates, case["rates"], rtol=1e-10, atol=1e-29)
    assert_allclose(metrics.re, case["re"], rtol=1e-10)
    assert_allclose(
        re_gradient(problem, case["power_w"]), case["gradient"], atol=1e-9 * abs(case["gradient"]).max(), rtol=0
    )


@pytest.mark.parametrize("snr_db", [-60, -20, 0, 30, 100, 200])
def test_one_antenna_at_each_end_has_a_closed_form(snr_db):
    snr = 10 ** (snr_db / 10)
    v = 2 / (1 + math.sqrt(1 + 4 * snr))
    rate = (2 * math.log1p(snr * v) - snr * v * v) / math.log(2)
    assert_allclose(evaluate(Problem([[[1.0]]], snr, noise_w=1), [[snr]]).se, rate, rtol=1e-9)


def test_efficiencies_follow_the_power_model():
    problem = Problem(np.ones((2, 1, 3)), 4, beta=2, noise_w=1, bandwidth_hz=5, power_model=PowerModel(2, 3, 7))
    metrics = evaluate(problem, np.full((2, 3), 0.5))
    assert metrics.transmit_power_w == 3
    assert_allclose(metrics.se, metrics.rates.sum())
    assert_allclose(metrics.ee, 5 * metrics.se / 22)
    assert_allclose(metrics.re, metrics.se / 22 + 2 * metrics.se / 24)


@given(st.integers(0, 10**6), st.floats(-60, 250))
def test_stays_finite_and_below_the_capacity_without_fading(seed, snr_db):
    problem, power = random_case(seed, snr_db)
    rates = evaluate(problem, power).rates
    bound = np.log2(1 + np.einsum("knm,km->kn", problem.omega, power)).sum(axis=1)
    assert np.isfinite(re_gradient(problem, power)).all()
    assert (rates >= 0).all()
    assert (rates <= bound * (1 + 1e-6) + 1e-15).all()


@given(st.integers(0, 10**6))
def test_gradient_matches_finite_differences(seed):
    problem, power = random_case(seed, 0)
    numeric = approx_fprime(power.ravel(), lambda x: evaluate(problem, x.reshape(power.shape)).re, 1e-9)
    assert_allclose(re_gradient(problem, power).ravel(), numeric, rtol=1e-3, atol=1e-6)


def test_weak_interference_survives_next_to_a_dominant_user():
    omega, power = np.ones((2, 1, 1)), np.array([[1e20], [1.0]])
    alone = evaluate(Problem(omega[:1], 2e20, noise_w=2), power[:1]).se
    assert_allclose(evaluate(Problem(omega, 2e20, noise_w=1), power).rates[0], alone, rtol=1e-12)


def test_padding_a_user_with_fewer_antennas_changes_nothing():
    rng = np.random.default_rng(0)
    small, large, power = rng.random((1, 4)), rng.random((3, 4)), rng.random((2, 4))
    together = evaluate(Problem([small, large], 9, noise_w=1), power).rates[0]
    assert_allclose(together, evaluate(Problem([small, large[:1]], 9, noise_w=1), power).rates[0], rtol=1e-12)


@pytest.mark.parametrize(
    ("power", "cause"),
    [
        ([[0.5, -1e-9]], "negative"),
        ([[0.5, np.nan]], "NaN"),
        ([[0.5, np.inf]], "infinite"),
        ([[0.5, 0.5001]], "over the budget"),
        ([[0.5, 0.1j]], "complex"),
        ([0.5, 0.5], "shape"),
        (None, "NoneType"),
    ],
)
@pytest.mark.parametrize("function", [evaluate, re_gradient, lambda problem, power: evaluate_batch(problem, [power])])
def test_infeasible_power_is_refused(function, power, cause):
    with pytest.raises(ValueError, match=cause if power is not None else "real numbers"):
        function(Problem(np.ones((1, 1, 2)), 1, noise_w=1), power)


def test_a_batch_equals_its_problems_one_by_one(pose):
    problems = [pose(seed, 20 + seed % 25, beta=seed / 10) for seed in range(70)]
    power = np.random.default_rng(0).random((70, 8, 128)) / 1e4
    for batch in problems, problems[0]:
        each = batch if isinstance(batch, list) else [batch] * 70
        metrics, singles = evaluate_batch(batch, power), list(map(evaluate, each, power))
        for field in "re", "se", "ee", "rates", "transmit_power_w":
            assert_allclose(getattr(metrics, field), [getattr(single, field) for single in singles], rtol=1e-13)
        assert_allclose(re_gradient_batch(batch, power), list(map(re_gradient, each, power)), rtol=1e-13)
    with pytest.raises(ValueError, match="3 allocations for 70"):
        evaluate_batch(problems, power[:3])
