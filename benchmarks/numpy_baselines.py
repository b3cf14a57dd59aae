"""What a capable user would write without remimo. The benchmarks time the compiled code against this."""

import math

import numpy as np
from scipy.optimize import minimize

from remimo_env import Problem
from remimo_env.model.units import FloatArray

TOLERANCE = 1e-9


def fixed_point(gain: FloatArray, power: FloatArray, u: FloatArray | None) -> tuple[FloatArray, ...]:
    """Run the paper's iteration for all users at once, from `u` if given. Return u, κ, γ and the rates in bits."""
    kappa = 1 + np.matvec(gain, power.sum(axis=0) - power)
    u = 1 / kappa if u is None else u
    while True:
        gamma = np.vecmat(u, gain)
        last = u
        u = 1 / (kappa + np.matvec(gain, power / (1 + gamma * power)))
        if np.abs(u / last - 1).max() <= TOLERANCE:
            break
    gamma = np.vecmat(u, gain)
    v = u * kappa
    return (
        u,
        kappa,
        gamma,
        (np.log1p(gamma * power).sum(axis=1) + (v - 1 - np.log(v)).sum(axis=1)) / math.log(2),
    )


def scipy_baseline(problem: Problem) -> FloatArray:
    """Run L-BFGS-B over amplitudes and ln P from uniform power, warm-starting each fixed point."""
    gain = problem.omega / problem.noise_w
    model = problem.power_model
    inefficiency = model.amplifier_inefficiency
    circuit_w = model.circuit_w(problem.beams)
    se_weight = problem.beta / (inefficiency * problem.p_max_w + circuit_w)
    u = None
    weights = problem.user_weights[:, None]

    def allocation(x: FloatArray) -> FloatArray:
        return math.exp(x[-1]) * (x[:-1] ** 2 / (x[:-1] @ x[:-1])).reshape(problem.users, problem.beams)

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        nonlocal u
        power = allocation(x)
        total_w = math.exp(x[-1])
        u, kappa, gamma, rates = fixed_point(gain, power, u)
        harm = weights * np.vecmat(u - 1 / kappa, gain)
        weighted_se = problem.user_weights @ rates
        consumed_w = inefficiency * total_w + circuit_w
        re_per_bit = 1 / consumed_w + se_weight
        slope = re_per_bit * (weights * gamma / (1 + gamma * power) + harm.sum(axis=0) - harm) / math.log(2)
        slope -= inefficiency * weighted_se / consumed_w**2
        along_total = np.vdot(slope, power)
        along_amplitudes = 2 * x[:-1] * (total_w * slope.ravel() - along_total) / (x[:-1] @ x[:-1])
        return -re_per_bit * weighted_se, -np.append(along_amplitudes, along_total)

    entries = problem.users * problem.beams
    top = math.log(problem.p_max_w)
    start = np.append(np.full(entries, entries**-0.5), top)
    bounds = [(None, None)] * entries + [(top - 30, top)]
    return allocation(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-12}).x)
