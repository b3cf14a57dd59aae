"""Resource efficiency (RE) and its gradient, on top of the deterministic equivalent (DE) in `de.py`.

`score` turns an allocation into the users' rates, whose sum is the spectral efficiency (SE). That sum, in nats, times
`re_per_nat` is the RE. Numbers in brackets are the paper's equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from remimo_env.model.de import LAST_STEP, LAST_STEP_FOR_RATES, State, benefits, gains_and_prices, new_state, solve
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, inlined_kernel, kernel
from remimo_env.runtime.simd import inner, total

LN2 = math.log(2)


class Objective(NamedTuple):
    """The constants of RE = Σ user_weights·rates · (ee_weight / consumed power + se_weight).

    The users' weights are divided by the largest of them, and `ee_weight` and `se_weight` are multiplied by it. So no
    solver's path or tolerance depends on the weights' scale. In kernels, `nats` is the weighted sum of the rates.
    """

    ee_weight: float
    """1 in the paper."""
    se_weight: float
    """β / P_tot in the paper."""
    inefficiency: float
    """ξ."""
    circuit_w: float
    """M·P_c + P_s."""
    user_weights: FloatArray
    """(K,) ones in the paper."""


@inlined
def paper_objective(inefficiency: float, circuit_w: float, p_max_w: float, beta: float, ones: FloatArray) -> Objective:
    """Return the RE of (15), with P_tot of (16). `ones` has one entry per user."""
    p_tot_w = inefficiency * p_max_w + circuit_w
    return Objective(1.0, beta / p_tot_w, inefficiency, circuit_w, ones)


def weighted(objective: Objective, user_weights: FloatArray) -> Objective:
    """Return the paper's `objective` with Σ user_weights·rates in place of the SE."""
    largest = float(user_weights.max())
    return objective._replace(
        ee_weight=largest, se_weight=largest * objective.se_weight, user_weights=user_weights / largest
    )


@inlined
def consumed_w(objective: Objective, total_w: Any) -> Any:
    """Return what the base station consumes to send `total_w`, (12)."""
    return objective.inefficiency * total_w + objective.circuit_w


@inlined
def re_per_nat(objective: Objective, total_w: Any) -> Any:
    """Return the RE per nat of sum rate at this transmit power. Every RE in remimo is a multiple of this, (15)."""
    return (objective.ee_weight / consumed_w(objective, total_w) + objective.se_weight) / LN2


@inlined
def break_even(objective: Objective, total_w: float, nats: float) -> float:
    """Return the nats that one more watt must bring in for the RE not to fall: the root of (39), Proposition 3."""
    slope = nats * objective.ee_weight * objective.inefficiency
    return slope / (consumed_w(objective, total_w) ** 2 * LN2 * re_per_nat(objective, total_w))


@inlined_kernel
def break_even_at(objective: Objective, power: FloatArray, state: State) -> float:
    """Return `break_even` at the allocation that `state` was solved for."""
    return break_even(objective, total(power), inner(objective.user_weights, state.rates))


@inlined_kernel
def re_value(gain: FloatArray, power: FloatArray, objective: Objective, state: State) -> float:
    """Return the RE of an allocation by the DE, which is the objective of (32), and leave `state` at it."""
    solve(gain, power, state, LAST_STEP)
    return inner(objective.user_weights, state.rates) * re_per_nat(objective, total(power))


@kernel
def re_slope(gain: FloatArray, power: FloatArray, objective: Objective, state: State) -> FloatArray:
    """Return the (K, M) gradient of (32) at the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    slope = benefits(gamma, objective.user_weights, power)
    break_even_nats = break_even_at(objective, power, state)
    per_nat = re_per_nat(objective, total(power))
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            slope[k, m] = per_nat * (slope[k, m] - price[k, m] - break_even_nats)
    return slope


@inlined_kernel
def score(gain: FloatArray, power: FloatArray, p_max_w: float, rates: FloatArray) -> tuple[float, float]:
    """Write the users' rates in bits into `rates`, and return the SE of (11) and the total power.

    The SE is NaN if the allocation breaks (13): a power is negative, or the total is not within `p_max_w`.
    """
    total_w = total(power)
    negatives = 0
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            negatives += power[k, m] < 0.0  # Counts without a branch.
    if negatives > 0 or not total_w <= p_max_w:  # Unlike `>`, `not <=` also catches a total of NaN.
        return np.nan, total_w
    state = new_state(gain)
    solve(gain, power, state, LAST_STEP_FOR_RATES)
    for k in range(len(rates)):
        rates[k] = state.rates[k] / LN2
    return total(rates), total_w


@kernel
def gradient(gain: FloatArray, power: FloatArray, objective: Objective) -> tuple[float, FloatArray]:
    """Return the RE and its gradient, from a cold start."""
    state = new_state(gain)
    value = re_value(gain, power, objective, state)
    return value, re_slope(gain, power, objective, state)
