"""Closed-form steps that treat the harm to other users as a price per watt."""

import numpy as np

from remimo_env.model.arrays import scale
from remimo_env.model.de import State, benefits, gains_and_prices
from remimo_env.model.objective import Objective, break_even_at
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel, subroutine
from remimo_env.runtime.simd import inner, total

_MAX_LEVELS = 100
_LEVEL_TOLERANCE = 1e-12


@kernel
def priced_water_fill(
    gamma: FloatArray, user_weights: FloatArray, price: FloatArray, least_level: float, total_w: float
) -> FloatArray:
    """Maximise Σ weight·ln(1 + gamma·x) − (price + least_level)·x subject to Σ x ≤ total_w.

    Args:
        gamma: (K, M) signal-to-noise ratio per watt.
        user_weights: (K,).
        price: (K, M) nats per watt. With no prices and no least level, this is classical water-filling.
        least_level: Nats per watt that every entry pays.
        total_w: Power to share out.

    Returns:
        (K, M) watts, exactly zero where weight·gamma is below the price plus the water level.
    """
    level, best = _lowest_level(gamma, user_weights, price, least_level, total_w)
    on, count = np.empty((gamma.size, 2), np.int64), 0
    for k in range(gamma.shape[0]):
        for m in range(gamma.shape[1]):
            on[count, 0], on[count, 1] = k, m
            count += user_weights[k] * gamma[k, m] > price[k, m] + level
    binding, power = best >= 0, np.zeros(gamma.shape)
    for _ in range(_MAX_LEVELS):
        spent_w = watts_per_level = 0.0
        for entry in range(count):
            k, m = on[entry, 0], on[entry, 1]
            per_cost = 1.0 / (price[k, m] + level)
            water = user_weights[k] * per_cost
            power[k, m] = max(water - 1.0 / gamma[k, m], 0.0)
            spent_w, watts_per_level = spent_w + power[k, m], watts_per_level + (power[k, m] > 0.0) * water * per_cost
        # The spent power is convex in the level, so Newton's steps rise to the root without passing it.
        if spent_w <= total_w or not (spent_w - total_w) / watts_per_level > _LEVEL_TOLERANCE * level:
            break
        binding, level = True, level + (spent_w - total_w) / watts_per_level
    if spent_w == 0.0 and best >= 0:  # At very low SNR the difference above is lost to rounding.
        np.ravel(power)[best] = total_w
    elif spent_w > total_w or (binding and spent_w > 0.0):
        scale(power, total_w / spent_w)
    return power


@subroutine
def _lowest_level(
    gamma: FloatArray, user_weights: FloatArray, price: FloatArray, level: float, total_w: float
) -> tuple[float, int]:
    """Raise `level` until no entry would take more than the total. Return it, and the entry that set it, or -1."""
    best = -1
    for k in range(gamma.shape[0]):
        for m in range(gamma.shape[1]):
            first_watt, saturation = user_weights[k] * gamma[k, m], 1.0 + gamma[k, m] * total_w
            if first_watt > (level + price[k, m]) * saturation:
                level, best = first_watt / saturation - price[k, m], k * gamma.shape[1] + m
    return level, best


@subroutine
def best_response(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> FloatArray:
    """Water-fill against the gains and prices of the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    return priced_water_fill(gamma, objective.user_weights, price, break_even_at(objective, power, state), p_max_w)


@subroutine
def multiplicative_step(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> None:
    """Scale each entry by its benefit over its cost, at the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    benefit = benefits(gamma, objective.user_weights, power)
    level = max(break_even_at(objective, power, state), (inner(power, benefit) - inner(power, price)) / p_max_w)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            power[k, m] *= benefit[k, m] / (price[k, m] + level)
    scale(power, min(1.0, p_max_w / total(power)))
