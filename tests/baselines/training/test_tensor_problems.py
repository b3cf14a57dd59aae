from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from remimo_env import PowerModel, Problem, evaluate_batch, re_gradient, re_gradient_batch

pytest.importorskip("stable_baselines3")

import torch

from remimo_baselines.rl import TensorProblems


def hard_cases(seed, snr_db, spikiness):
    """Three problems and their allocations, with silent users, padded antennas, zero powers and zero weights."""
    rng = np.random.default_rng(seed)
    users, modes, beams = rng.integers(1, (7, 6, 24))
    problems, powers = [], []
    for _ in range(3):
        omega = np.exp(spikiness * rng.normal(size=(users, modes, beams)))
        omega *= (rng.random((users, 1, 1)) < 0.8) * (rng.random((users, modes, 1)) < 0.8)
        omega[0, 0, 0] += 1
        p_max_w = 10 ** rng.uniform(-2, 2)
        omega *= 10 ** (snr_db / 10) * 1e-13 / (p_max_w * omega.mean())
        weights = np.append(3, 10 ** rng.uniform(-1, 1, users - 1) * (rng.random(users - 1) < 0.8))
        model = PowerModel(*rng.uniform(1, 5, 3))
        problems.append(Problem(omega, p_max_w, rng.uniform(0, 2), 1e-13, power_model=model, user_weights=weights))
        shares = (
            rng.random((users, beams)) * (rng.random((users, beams)) < rng.random()) * (rng.random((users, 1)) < 0.8)
        )
        powers.append(0.99 * p_max_w * shares / max(shares.sum(), 1))
    return problems, np.array(powers)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-6), (torch.float32, 1e-3)])
@given(seed=st.integers(0, 10**6), snr_db=st.sampled_from(range(-40, 81, 10)), spikiness=st.floats(0, 4))
def test_rates_and_gradients_are_the_compiled_ones(dtype, tolerance, seed, snr_db, spikiness):
    problems, powers = hard_cases(seed, snr_db, spikiness)
    batch = TensorProblems(problems, dtype=dtype)
    power = torch.tensor(powers, dtype=dtype, requires_grad=True)
    expected = evaluate_batch(problems, powers)
    assert_allclose(batch.rates(power).detach(), expected.rates, rtol=tolerance, atol=1e-12, equal_nan=False)
    re = batch.re(power)
    assert_allclose(re.detach(), expected.re, rtol=tolerance, atol=1e-12, equal_nan=False)
    re.sum().backward()
    for found, slope in zip(power.grad.numpy(), re_gradient_batch(problems, powers), strict=True):
        assert np.abs(found - slope).max() <= tolerance * np.abs(slope).max()


def test_the_first_and_second_derivatives_of_each_rate_match_differences(pose):
    batch = TensorProblems([pose(seed, sizes=(2, 2, 4)) for seed in range(2)], dtype=torch.float64)
    power = torch.linspace(0.05, 0.5, 16, dtype=torch.float64).view(2, 2, 4).requires_grad_()
    assert torch.autograd.gradcheck(batch.rates, power)
    assert torch.autograd.gradgradcheck(batch.rates, power)


def test_torch_func_differentiates_it(pose):
    problem = pose(sizes=(3, 2, 8))
    batch = TensorProblems([problem], dtype=torch.float64)
    power = torch.full((1, 3, 8), 0.1, dtype=torch.float64)
    slope = torch.func.grad(lambda power: batch.re(power).sum())
    assert_allclose(slope(power)[0], re_gradient(problem, power[0]), rtol=1e-7)
    bend = torch.func.grad(lambda power: slope(power).sum())
    change = (re_gradient(problem, power[0] + 1e-6) - re_gradient(problem, power[0] - 1e-6)) / 2e-6
    assert_allclose(bend(power)[0], change, rtol=1e-5)


def test_it_holds_the_problems_own_numbers_and_lets_the_budget_be_crossed(pose):
    problems = [replace(pose(dbm=30, sizes=(2, 2, 4)), user_weights=[4, 1]), pose(1, dbm=20, sizes=(2, 2, 4))]
    batch = TensorProblems(problems)
    assert_allclose(batch.gain, [problem.omega / problem.noise_w for problem in problems], rtol=1e-6)
    assert_allclose(batch.p_max_w, [1, 0.1])
    assert batch.user_weights.tolist() == [[4, 1], [1, 1]]
    power, roomy = torch.ones(2, 2, 4), [replace(problem, p_max_w=8) for problem in problems]
    assert_allclose(batch.rates(power), evaluate_batch(roomy, power).rates, rtol=1e-5)


def test_what_it_shows_counts_also_after_a_move(pose):
    problem, power = pose(dbm=30, sizes=(2, 2, 4)), torch.full((1, 2, 4), 0.1)
    batch = TensorProblems([problem])
    batch.user_weights[0, 0] = 5
    batch.p_max_w, batch.gain = 20 * batch.p_max_w, 2 * batch.gain
    edited = replace(problem, omega=2 * problem.omega, p_max_w=20, user_weights=[5, 1])
    moved = batch.to("cpu", torch.float64, non_blocking=True)
    for each, dtype in (batch, torch.float32), (moved, torch.float64):
        assert each.re(power).dtype == dtype
        assert_allclose(each.re(power), evaluate_batch(edited, power).re, rtol=1e-5)
    assert {tensor.device.type for tensor in vars(batch.to("meta")).values()} == {"meta"}
    with pytest.raises(ValueError, match="dtype must be"):
        batch.to(torch.float16)


def test_a_negative_power_spoils_its_own_problem_alone(pose):
    batch, power = TensorProblems([pose(sizes=(2, 2, 4))] * 2), torch.full((2, 2, 4), 0.1)
    expected = batch.re(power)[1]
    power[0, 1, 2] = -1e-9
    assert batch.rates(power)[0].isnan().all() and batch.re(power)[0].isnan()
    assert batch.re(power)[1] == expected


def test_the_backward_pass_needs_no_operator_that_apples_gpus_lack(pose):
    batch, power = TensorProblems([pose(sizes=(2, 2, 4))]), torch.full((1, 2, 4), 0.1, requires_grad=True)
    re = batch.re(power).sum()
    with torch.autograd.profiler.profile() as profile:
        re.backward()
    operators = [event.name for event in profile.function_events]
    assert operators and not [name for name in operators if "linalg" in name]


def test_mixed_precision_does_not_reach_the_rates(pose):
    batch = TensorProblems([pose(sizes=(3, 2, 8))])
    power = torch.full((1, 3, 8), 0.125)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = batch.re(power.bfloat16())
    assert torch.equal(mixed, batch.re(power))


def test_mistakes_are_named(pose):
    small, large = pose(sizes=(2, 2, 4)), pose(sizes=(3, 2, 4))
    with pytest.raises(ValueError, match="all of the same sizes"):
        TensorProblems([small, large])
    with pytest.raises(ValueError, match="at least one problem"):
        TensorProblems([])
    with pytest.raises(ValueError, match="dtype must be"):
        TensorProblems([small], dtype=torch.float16)
    with pytest.raises(ValueError, match=r"\(1, 2, 4\), got \(2, 4\)"):
        TensorProblems([small]).rates(torch.ones(2, 4))
    with pytest.raises(ValueError, match="torch tensor"):
        TensorProblems([small]).re(np.ones((1, 2, 4)))
