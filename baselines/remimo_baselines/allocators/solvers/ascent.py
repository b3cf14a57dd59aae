"""Steps that the compiled solvers share: the optimality test and the line search."""

import numpy as np

from remimo_env.model.arrays import overwrite
from remimo_env.model.de import State
from remimo_env.model.objective import Objective, re_value
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel, subroutine
from remimo_env.runtime.simd import inner, total

# The budget counts as spent from this share on.
_SPENT = 1 - 1e-9
# Each try at least halves the step, so the last is far below rounding.
_MAX_TRIES = 50


@kernel
def spends_budget(total_w: float, p_max_w: float) -> bool:
    """Return whether the budget constraint is active."""
    return total_w >= _SPENT * p_max_w


@subroutine
def budget_multiplier(power: FloatArray, slope: FloatArray, p_max_w: float) -> float:
    """Estimate the RE that one more watt of budget would bring."""
    total_w = total(power)
    return max(inner(power, slope) / total_w, 0.0) if spends_budget(total_w, p_max_w) else 0.0


@kernel
def kkt_residual(power: FloatArray, slope: FloatArray, value: float, p_max_w: float) -> float:
    """Measure, relative to the RE, how far the gradient `slope` is from the KKT conditions.

    With g the gradient less the budget's multiplier and P the total power, this is the larger of
    Σ power·|g| (powered entries are level) and P·max(g) (no entry is worth more).
    """
    multiplier = budget_multiplier(power, slope, p_max_w)
    uneven = steepest = 0.0
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            uneven += power[k, m] * abs(slope[k, m] - multiplier)
            steepest = max(steepest, slope[k, m] - multiplier)
    if value <= 0.0:
        return np.inf if steepest > 0.0 else 0.0
    return max(uneven, total(power) * steepest) / value


@subroutine
def exhausted(history: list[float], max_iterations: int) -> bool:
    """Return whether the iterations are used up, or the last one changed nothing."""
    return len(history) > max_iterations or (len(history) > 1 and history[-1] == history[-2])


@kernel
def line_search(
    gain: FloatArray,
    objective: Objective,
    state: State,
    power: FloatArray,
    value: float,
    slope: FloatArray,
    target: FloatArray,
) -> float:
    """Move `power`, whose RE is `value`, towards `target` so that the RE does not fall. Return the new RE."""
    rise = inner(slope, target) - inner(slope, power)
    trial, length = np.empty(power.shape), 1.0
    for _ in range(_MAX_TRIES if rise > 0.0 else 1):
        for k in range(power.shape[0]):
            for m in range(power.shape[1]):
                trial[k, m] = (1.0 - length) * power[k, m] + length * target[k, m]
        reached = re_value(gain, trial, objective, state)
        # On a parabola, a quarter of the first-order rise is met up to one and a half times the best step.
        if reached - value >= max(0.25 * length * rise, 0.0):
            overwrite(power, trial)
            return reached
        peak = 0.5 * length * rise / (length * rise - (reached - value))
        length *= min(peak, 0.5) if peak > 0.1 else 0.1
    re_value(gain, power, objective, state)
    return value
