"""Score allocations by the deterministic equivalent."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.checks import check_non_negative, real_array
from remimo_env.model.objective import LN2, Objective, consumed_w, gradient, re_per_nat, score
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.rounding import BUDGET_SLACK, most_after_rounding_w
from remimo_env.model.units import FloatArray

# A user counts as served from this rate on, in bit/s/Hz.
SERVED_RATE = 0.01

Value = TypeVar("Value", float, FloatArray)


@dataclass(frozen=True, eq=False)
class Metrics(Generic[Value]):
    """What an allocation achieves. For a batch, every field has one more, leading axis."""

    re: Value
    """Resource efficiency, bit/J/Hz. Only this counts the users' weights."""
    se: Value
    """Spectral efficiency, the sum of the rates, bit/s/Hz."""
    ee: Value
    """Energy efficiency, bit/J."""
    rates: FloatArray
    """(K,) rate of each user, bit/s/Hz."""
    transmit_power_w: Value


def evaluate(problem: Problem, power_w: ArrayLike) -> Metrics[float]:
    """Score an allocation by the deterministic equivalent.

    Args:
        problem: The problem.
        power_w: (K, M) power per user and beam. If rounding has taken it over the budget, it is scaled back.

    Raises:
        ValueError: The power is misshapen, negative, not finite or over the budget.
    """
    gain, objective = kernel_inputs(problem)
    power = _as_allocation(power_w, (problem.users, problem.beams))
    rates = np.empty(len(gain))
    se, total_w = score(gain, power, problem.p_max_w * BUDGET_SLACK, rates)
    if math.isnan(se):  # The kernel refused the allocation. It is either scaled back, or the message says why not.
        se, total_w = score(gain, check_power(power_w, power.shape, problem.p_max_w), math.inf, rates)
    return metrics_from_rates(objective, problem.bandwidth_hz, rates, se, total_w)


def re_gradient(problem: Problem, power_w: ArrayLike) -> FloatArray:
    """Return the (K, M) derivative of `evaluate(problem, power_w).re` with respect to each power."""
    gain, objective = kernel_inputs(problem)
    power = check_power(power_w, (problem.users, problem.beams), problem.p_max_w)
    _, slope = gradient(gain, power, objective)
    return slope


def check_power(power_w: ArrayLike, shape: tuple[int, ...], p_max_w: float) -> FloatArray:
    """Return a (K, M) allocation as an array that the kernels take. What rounding put over the budget is taken off."""
    power = _as_allocation(power_w, shape)
    check_non_negative("power_w", power)
    total_w = power.sum()
    if total_w <= p_max_w:
        return power
    if total_w > most_after_rounding_w(p_max_w, power_w, power.size):
        raise ValueError(f"power_w sums to {total_w:.7g} W, over the budget of {p_max_w:.7g} W")
    return power * (p_max_w / total_w)


def metrics_from_rates(
    objective: Objective, bandwidth_hz: Any, rates: FloatArray, se: Value, total_w: Value
) -> Metrics[Value]:
    """Apply the power model to rates in bits, whose sum is `se`: the paper's (14) and (15)."""
    re = np.vecdot(objective.user_weights, rates) * LN2 * re_per_nat(objective, total_w)
    if re.ndim == 0:
        re = re.item()
    ee = bandwidth_hz * se / consumed_w(objective, total_w)
    return Metrics(re, se, ee, rates, total_w)


def _as_allocation(power_w: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    power = real_array("power_w", power_w)
    if power.shape != shape:
        raise ValueError(f"power_w must have shape (users, beams) = {shape}, got {power.shape}")
    # Always a copy: a read-only or strided array would make Numba compile each kernel again.
    return np.array(power, dtype=np.float64, order="C")
