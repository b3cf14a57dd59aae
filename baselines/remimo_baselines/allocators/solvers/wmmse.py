"""`wmmse`: the weighted-MMSE iteration, for diagonal precoders and the DE.

The textbook method updates the receivers, then the weights of their errors, and then the precoders. With fixed beams,
the three updates combine into one factor on each power:

    power ← power · (A / (A − slope + ν))².

A is the entry's weighted gain over the noise and interference. The slope is that of the weighted sum rate, less the
price of energy, and ν ≥ 0 is the least value that keeps the budget. At high SNR the slope is far smaller than A, so the
method needs thousands of steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers import starts
from remimo_baselines.allocators.solvers.ascent import imbalance, kkt_residual, line_search
from remimo_baselines.allocators.solvers.solution import Solution, Solver, highest
from remimo_env import Problem
from remimo_env.model.arrays import overwrite, scale
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.de import State, beam_sums, new_state
from remimo_env.model.objective import Objective, re_per_nat, re_slope, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel, subroutine
from remimo_env.runtime.simd import inner, total

# A power below this part of the budget would take too many steps to matter again, and it slows the arithmetic down.
_OFF_SHARE = 1e-30
_BUDGET_TOLERANCE = 1e-9
_MAX_BUDGET_STEPS = 50
# The slope is below A, so the cost A − slope is positive. This least share of A keeps it so despite rounding.
_LEAST_COST = 1e-12
# At very high SNR the steps stall far from the optimum. They have converged only if they end at this KKT residual,
# taken over the entries with power. The others are left out, since the method cannot switch an entry on.
_MAX_IMBALANCE = 5e-3


@dataclass(frozen=True)
class Wmmse(Solver):
    """Weighted-MMSE steps.

    Args:
        tolerance: Stop when a step raises the RE by less than this part of it.
        max_iterations: Limit on the steps.
    """

    tolerance: float = 1e-9
    max_iterations: int = 100_000

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, positive=True)
        check_count("max_iterations", self.max_iterations)

    def solve(self, problem: Problem, start_w: ArrayLike | None = None) -> Solution:
        """Climb from the (K, M) allocation `start_w`, or else from the starts of `mm`. What is off stays off."""
        gain, objective = kernel_inputs(problem)

        def climb(power: FloatArray) -> Solution:
            settings = float(self.tolerance), self.max_iterations
            return Solution(power, *_iterate(gain, objective, problem.p_max_w, power, *settings))

        if start_w is not None:
            return climb(starts.given(problem, gain, start_w))
        openings = [starts.shared(problem, gain)]
        if starts.are_unequal(problem, gain):
            openings.append(starts.strongest_ahead(problem, gain, objective))
        return starts.at_the_higher_peak(highest(map(climb, openings)), climb, gain, objective, problem.p_max_w)


@kernel
def _iterate(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, tolerance: float, max_iterations: int
) -> tuple[FloatArray, bool, float]:
    """Improve `power` in place. Return the history of the RE, whether it has converged, and the KKT residual."""
    state = new_state(gain)
    history = [re_value(gain, power, objective, state)]
    slope = re_slope(gain, power, objective, state)
    stopped = history[0] <= 0.0
    while not stopped and len(history) <= max_iterations:
        value = history[-1]
        target = _step(gain, objective, p_max_w, power, state, slope)
        reached = re_value(gain, target, objective, state)
        if reached >= value:
            overwrite(power, target)
        else:  # At very high SNR, rounding can make a step lower the RE.
            reached = line_search(gain, objective, state, power, value, slope, target)
        history.append(reached)
        slope = re_slope(gain, power, objective, state)
        stopped = reached - value <= tolerance * reached
    converged = stopped and imbalance(power, slope, p_max_w) <= _MAX_IMBALANCE * history[-1]
    return np.array(history), converged, kkt_residual(power, slope, history[-1], p_max_w)


@subroutine
def _step(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State, re_slopes: FloatArray
) -> FloatArray:
    """Return the next allocation, given the gradient of the RE at `power`."""
    weights = np.empty(state.kappa.shape)
    for k in range(len(weights)):
        weights[k].fill(objective.user_weights[k])
    # An entry's strength is the A of the module's formula, and its cost is A − slope.
    strengths = np.ravel(beam_sums(gain, weights, state.kappa))
    slopes = np.ravel(re_slopes)
    powers = np.ravel(power)
    nats_per_re = 1.0 / re_per_nat(objective, total(power))
    numerators = np.empty(len(powers))
    costs = np.empty(len(powers))
    for entry in range(len(powers)):
        numerators[entry] = powers[entry] * strengths[entry] * strengths[entry]
        cost = max(strengths[entry] - slopes[entry] * nats_per_re, _LEAST_COST * strengths[entry])
        costs[entry] = cost if numerators[entry] > 0.0 else 1.0
    return _within_budget(numerators, costs, p_max_w).reshape(power.shape)


@subroutine
def _within_budget(numerators: FloatArray, costs: FloatArray, p_max_w: float) -> FloatArray:
    """Return the powers numerator / (cost + ν)², with the least ν ≥ 0 that keeps the budget."""
    powers = np.empty(len(costs))
    inverses = np.empty(len(costs))
    multiplier = 0.0
    spent_w = 0.0
    for _ in range(_MAX_BUDGET_STEPS):
        for entry in range(len(costs)):
            inverses[entry] = 1.0 / (costs[entry] + multiplier)
            watts = numerators[entry] * inverses[entry] * inverses[entry]
            powers[entry] = watts if watts > _OFF_SHARE * p_max_w else 0.0
        spent_w = total(powers)
        if spent_w <= p_max_w * (1.0 + _BUDGET_TOLERANCE):
            break
        # 1 / √spent is concave in ν and nearly straight, so Newton's steps on it rise to the root without passing it.
        multiplier += (math.sqrt(spent_w / p_max_w) - 1.0) * spent_w / inner(powers, inverses)
    if spent_w > p_max_w:
        scale(powers, p_max_w / spent_w)
    return powers
