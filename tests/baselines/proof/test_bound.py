"""The closed form, against the true RE and against its formula."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from remimo_baselines.proof.bound import upper_re
from remimo_env import PowerModel, Problem, evaluate
from remimo_env.model.problem import kernel_inputs


def random_problem(rng):
    """Up to three users of up to three antennas, some of them padded, silent or without a weight."""
    users, modes, beams = rng.integers(1, [4, 4, 6])
    omega = 10 ** rng.uniform(-2, 2, (users, modes, beams)) * (rng.random((users, modes, 1)) < 0.8)
    omega[1:] *= rng.random((users - 1, 1, 1)) < 0.8
    weights = 10 ** rng.uniform(-1, 1, users)
    weights[1:] *= rng.random(users - 1) < 0.8
    model = PowerModel(rng.uniform(1, 6), rng.uniform(0, 1), rng.uniform(0.1, 5))
    beta = rng.choice([0, 0.5, 30])
    return Problem(omega, 10 ** rng.uniform(-1, 2), beta, noise_w=1, power_model=model, user_weights=weights)


def random_power(rng, problem):
    shares = rng.exponential(size=(problem.users, problem.beams)) ** 3
    return rng.uniform(0.01, 1) * problem.p_max_w * shares / shares.sum()


def levels(problem, power):
    return 1 + np.einsum("knm,km->kn", problem.omega, power.sum(axis=0) - power)


def random_box(rng, problem, power):
    """A box around an allocation, with random prices and guesses. Some of the last levels may have no price."""
    priced = rng.integers(problem.user_antennas + 1)
    inside = np.append(levels(problem, power)[:, :priced], power.sum())
    width = rng.choice([0, 0.1, 3])
    low, high = (inside * np.exp(sign * width * rng.random(len(inside))) for sign in (-1, 1))
    prices = 10 ** rng.uniform(-3, 0.5, len(inside)) / inside
    v = rng.uniform(0.01, 1.2, (problem.users, 2**priced, problem.user_antennas))
    return np.array([low, high, prices]), v


@settings(max_examples=400)
@given(st.integers(0, 10**9))
def test_no_allocation_in_a_box_exceeds_its_bound(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    power = random_power(rng, problem)
    box, v = random_box(rng, problem, power)
    assert upper_re(*kernel_inputs(problem), box, v) >= evaluate(problem, power).re * (1 - 1e-9)


def by_the_manual(problem, box, v):
    """The formula of docs/proof.md, in the problem's own units."""
    users, modes, _ = problem.omega.shape
    priced = (box.shape[1] - 1) // users
    low, high, mu = (row[:-1].reshape(users, priced) for row in box)
    # The kernel's prices are for weights of at most 1.
    mu, nu = mu * problem.user_weights.max(), box[2, -1] * problem.user_weights.max()
    nats = 0
    for k, weight in enumerate(problem.user_weights):
        price = nu + sum(mu[i] @ problem.omega[i, :priced] for i in range(users) if i != k)
        terms = []
        for corner, ends in enumerate(itertools.product([False, True], repeat=priced)):
            kappa = np.append(np.where(ends[::-1], high[k], low[k]), np.ones(modes - priced))
            gamma = (v[k, corner] / kappa) @ problem.omega[k]
            with np.errstate(divide="ignore"):
                watts = np.maximum(weight / price - 1 / gamma, 0)
            rate = np.log1p(gamma * watts).sum() + (v[k, corner] - 1 - np.log(v[k, corner])).sum()
            terms.append(weight * rate - (price * watts).sum() + mu[k] @ (kappa[:priced] - 1))
        nats += max(0, *terms)
    model = problem.power_model
    consumed_w = model.amplifier_inefficiency * box[:2, -1] + model.circuit_w(problem.beams)
    total_w = model.amplifier_inefficiency * problem.p_max_w + model.circuit_w(problem.beams)
    return max((nats + nu * box[:2, -1]) * (1 / consumed_w + problem.beta / total_w)) / np.log(2)


@given(st.integers(0, 10**9))
def test_the_kernel_is_the_manuals_formula(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng)
    box, v = random_box(rng, problem, random_power(rng, problem))
    assert_allclose(upper_re(*kernel_inputs(problem), box, v), by_the_manual(problem, box, v), rtol=1e-9)
