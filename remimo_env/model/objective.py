"""Resource efficiency (RE) and its gradient, on top of the DE."""

import math

import numpy as np

from remimo_env.model.arrays import total
from remimo_env.model.de import State, gains_and_prices, new_state, solve
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel

LN2 = math.log(2)

Weights = tuple[float, float, float, float]
"""(a, ξ, c, b) in RE = SE · (a / (ξ·P + c) + b). The paper has a = 1, c = M·P_c + P_s and b = β / P_tot."""


@kernel
def re_weights(inefficiency: float, circuit_w: float, p_max_w: float, beta: float) -> Weights:
    """Return the weights of the paper's RE."""
    return 1.0, inefficiency, circuit_w, beta / (inefficiency * p_max_w + circuit_w)


@kernel
def worth(weights: Weights, total_w: float) -> float:
    """Return the RE that one nat of sum rate is worth at this transmit power."""
    ee_weight, inefficiency, circuit_w, se_weight = weights
    return (ee_weight / (inefficiency * total_w + circuit_w) + se_weight) / LN2


@kernel
def break_even(weights: Weights, total_w: float, nats: float) -> float:
    """Return the nats that one more watt must bring in for the RE not to fall (Proposition 3)."""
    ee_weight, inefficiency, circuit_w, _ = weights
    consumed_w = inefficiency * total_w + circuit_w
    return nats * ee_weight * inefficiency / (consumed_w**2 * LN2 * worth(weights, total_w))


@kernel
def re_value(gain: FloatArray, power: FloatArray, weights: Weights, state: State) -> float:
    """Return the RE of an allocation, and leave `state` at it."""
    return solve(gain, power, state) * worth(weights, total(power))


@kernel
def re_slope(gain: FloatArray, power: FloatArray, weights: Weights, state: State) -> FloatArray:
    """Return the (K, M) gradient of the RE at the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, state)
    total_w = total(power)
    level = break_even(weights, total_w, total(state.rates))
    per_nat, slope = worth(weights, total_w), np.empty(power.shape)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            slope[k, m] = per_nat * (gamma[k, m] / (1.0 + gamma[k, m] * power[k, m]) - price[k, m] - level)
    return slope


@kernel
def score(gain: FloatArray, power: FloatArray, p_max_w: float, rates: FloatArray) -> tuple[float, float]:
    """Write the rates in bits, and return SE and transmit power. SE is NaN if the power is infeasible."""
    total_w, negative = total(power), 0
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            negative += power[k, m] < 0.0
    if negative > 0 or not total_w <= p_max_w:
        return np.nan, total_w
    state = new_state(gain)
    nats = solve(gain, power, state)
    for k in range(len(rates)):
        rates[k] = state.rates[k] / LN2
    return nats / LN2, total_w


@kernel
def gradient(gain: FloatArray, power: FloatArray, weights: Weights) -> tuple[float, FloatArray]:
    """Return the RE and its gradient, from a cold start."""
    state = new_state(gain)
    value = re_value(gain, power, weights, state)
    return value, re_slope(gain, power, weights, state)
