"""What a capable user would write without remimo. The benchmarks compare the compiled code with this."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from remimo_env import Problem
from remimo_env.model.units import FloatArray

TOLERANCE = 1e-9
# `scipy_with_min_rate` counts a rate as met within this share of the minimum.
RATE_TOLERANCE = 1e-3

Goal = Callable[[float, FloatArray], tuple[float, float, FloatArray | float]]
"""A function of the RE and the rates. It returns its value, and its derivatives with respect to both."""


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
    """Run L-BFGS-B from uniform power."""
    search = Search(problem)
    search.maximise(lambda re, rates: (re, 1.0, 0.0))
    return search.power


def scipy_with_min_rate(problem: Problem, min_rate: float) -> FloatArray:
    """Run L-BFGS-B on an augmented Lagrangian of ln RE, from uniform power. The rates may stay unmet."""
    search = Search(problem)
    multipliers = np.zeros(problem.users)
    stiffness = 1.0

    def pulls(rates: FloatArray) -> FloatArray:
        return np.maximum(multipliers + stiffness * (1 - rates / min_rate), 0)

    def lagrangian(re: float, rates: FloatArray) -> tuple[float, float, FloatArray]:
        pull = pulls(rates)
        return math.log(re) - pull @ pull / (2 * stiffness), 1 / re, pull / min_rate

    for _ in range(12):
        search.maximise(lagrangian, ftol=1e-9, maxiter=500)
        moved = np.abs(pulls(search.rates) - multipliers).max() / stiffness
        if moved < RATE_TOLERANCE:
            break
        multipliers = pulls(search.rates)
        stiffness *= 3
    return search.power


class Search:
    """L-BFGS-B over amplitudes and ln P, which warm-starts each fixed point. It begins at uniform power."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._gain = problem.omega / problem.noise_w
        self._u = None
        entries = problem.users * problem.beams
        top = math.log(problem.p_max_w)
        self._x = np.append(np.full(entries, entries**-0.5), top)
        self._bounds = [(None, None)] * entries + [(top - 30, top)]

    def maximise(self, goal: Goal, ftol: float = 1e-12, **options: int) -> None:
        """Go on from the last result, and leave the new one in `power` and `rates`."""
        options = {"ftol": ftol, **options}
        self._x = minimize(self._loss, self._x, (goal,), "L-BFGS-B", jac=True, bounds=self._bounds, options=options).x
        self._loss(self._x, goal)

    def _loss(self, x: FloatArray, goal: Goal) -> tuple[float, FloatArray]:
        problem = self._problem
        amplitudes = x[:-1]
        total_w = math.exp(x[-1])
        power = total_w * (amplitudes**2 / (amplitudes @ amplitudes)).reshape(problem.users, problem.beams)
        self._u, kappa, gamma, self.rates = fixed_point(self._gain, power, self._u)
        self.power = power

        inefficiency = problem.power_model.amplifier_inefficiency
        circuit_w = problem.power_model.circuit_w(problem.beams)
        consumed_w = inefficiency * total_w + circuit_w
        re_per_bit = 1 / consumed_w + problem.beta / (inefficiency * problem.p_max_w + circuit_w)
        weighted_se = problem.user_weights @ self.rates
        value, per_re, per_rate = goal(re_per_bit * weighted_se, self.rates)

        worth = (per_re * re_per_bit * problem.user_weights + per_rate)[:, None]
        harm = worth * np.vecmat(self._u - 1 / kappa, self._gain)
        slope = (worth * gamma / (1 + gamma * power) + harm.sum(axis=0) - harm) / math.log(2)
        slope -= per_re * inefficiency * weighted_se / consumed_w**2
        along_total = np.vdot(slope, power)
        along_amplitudes = 2 * amplitudes * (total_w * slope.ravel() - along_total) / (amplitudes @ amplitudes)
        return -value, -np.append(along_amplitudes, along_total)
