"""Steps that the compiled solvers share: the optimality test and the line search."""

import numpy as np

from remimo_env.model.arrays import overwrite
from remimo_env.model.de import State
from remimo_env.model.objective import Objective, re_value
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel, subroutine
from remimo_env.runtime.simd import inner, total

# The budget counts as spent once the total power reaches this share of it.
_SPENT_SHARE = 1 - 1e-9
# Each try of the line search at least halves the step, so the last step is far below rounding.
_MAX_TRIES = 50
# A step is accepted if it brings this share of the rise that the gradient predicts. On a parabola, that holds for
# steps of up to one and a half times the best one.
_SUFFICIENT_RISE = 0.25
# A rejected step is multiplied by a factor between these two.
_MIN_STEP_FACTOR = 0.1
_MAX_STEP_FACTOR = 0.5


@kernel
def spends_budget(total_w: float, p_max_w: float) -> bool:
    """Return whether the budget constraint is active."""
    return total_w >= _SPENT_SHARE * p_max_w


@subroutine
def budget_multiplier(power: FloatArray, slope: FloatArray, p_max_w: float) -> float:
    """Estimate the RE that one more watt of budget would bring."""
    total_w = total(power)
    if spends_budget(total_w, p_max_w):
        return max(inner(power, slope) / total_w, 0.0)
    return 0.0


@subroutine
def imbalance(power: FloatArray, slope: FloatArray, p_max_w: float) -> float:
    """Return Σ power·|g|, where g is the gradient `slope` less the budget's multiplier."""
    multiplier = budget_multiplier(power, slope, p_max_w)
    summed = 0.0
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            summed += power[k, m] * abs(slope[k, m] - multiplier)
    return summed


@kernel
def kkt_residual(power: FloatArray, slope: FloatArray, value: float, p_max_w: float) -> float:
    """Measure, relative to the RE, how far the gradient `slope` is from the KKT conditions.

    Let g be the gradient less the budget's multiplier, and P the total power. The residual is the larger of two terms.
    Σ power·|g| is zero if g is zero on all entries that have power. P·max(g) is zero if no entry is worth more power.
    """
    multiplier = budget_multiplier(power, slope, p_max_w)
    steepest = 0.0
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            steepest = max(steepest, slope[k, m] - multiplier)
    if value <= 0.0:
        return np.inf if steepest > 0.0 else 0.0
    return max(imbalance(power, slope, p_max_w), total(power) * steepest) / value


@subroutine
def exhausted(history: list[float], max_iterations: int) -> bool:
    """Return whether the iterations are used up, or the last one changed nothing."""
    if len(history) > max_iterations:
        return True
    return len(history) > 1 and history[-1] == history[-2]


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
    trial = np.empty(power.shape)
    length = 1.0
    # If the gradient predicts no rise, shorter steps cannot help, so only the full step is tried.
    tries = _MAX_TRIES if rise > 0.0 else 1
    for _ in range(tries):
        for k in range(power.shape[0]):
            for m in range(power.shape[1]):
                trial[k, m] = (1.0 - length) * power[k, m] + length * target[k, m]
        reached = re_value(gain, trial, objective, state)
        if reached - value >= max(_SUFFICIENT_RISE * length * rise, 0.0):
            overwrite(power, trial)
            return reached
        # The parabola that fits the slope and both values has its peak at this share of the rejected step.
        peak = 0.5 * length * rise / (length * rise - (reached - value))
        if peak > _MIN_STEP_FACTOR:
            length *= min(peak, _MAX_STEP_FACTOR)
        else:
            length *= _MIN_STEP_FACTOR
    # No step was accepted, so `state` must be solved for `power` again.
    re_value(gain, power, objective, state)
    return value
