"""Closed-form steps that treat the harm to other users as a price per watt."""

import numpy as np

from remimo_env.model.arrays import inner, scale, total
from remimo_env.model.de import State, gains_and_prices
from remimo_env.model.objective import Objective, break_even
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel

_MAX_LEVELS = 100
_LEVEL_TOLERANCE = 1e-12


@kernel
def priced_water_fill(gamma: FloatArray, price: FloatArray, least_level: float, total_w: float) -> FloatArray:
    """Maximise Σ ln(1 + gamma·x) − (price + least_level)·x subject to Σ x ≤ total_w.

    Args:
        gamma: (K, M) signal-to-noise ratio per watt.
        price: (K, M) nats per watt. With no prices and no least level, this is classical water-filling.
        least_level: Nats per watt that every entry pays.
        total_w: Power to share out.

    Returns:
        (K, M) watts, exactly zero where gamma is below the price plus the water level.
    """
    gains, prices = np.ravel(gamma), np.ravel(price)
    # No entry may take more than the total, which bounds the level from below.
    level, best = least_level, -1
    for entry in range(len(gains)):
        if gains[entry] > (level + prices[entry]) * (1.0 + gains[entry] * total_w):
            level, best = gains[entry] / (1.0 + gains[entry] * total_w) - prices[entry], entry
    on, count = np.empty(len(gains), np.int64), 0
    for entry in range(len(gains)):
        on[count] = entry
        count += gains[entry] > prices[entry] + level
    binding = best >= 0
    power = np.zeros(gamma.shape)
    flat = np.ravel(power)
    for _ in range(_MAX_LEVELS):
        spent_w = watts_per_level = 0.0
        for entry in on[:count]:
            water = 1.0 / (prices[entry] + level)
            flat[entry] = max(water - 1.0 / gains[entry], 0.0)
            spent_w, watts_per_level = spent_w + flat[entry], watts_per_level + (flat[entry] > 0.0) * water * water
        # The spent power is convex in the level, so Newton's steps rise to the root without passing it.
        if spent_w <= total_w or not (spent_w - total_w) / watts_per_level > _LEVEL_TOLERANCE * level:
            break
        binding, level = True, level + (spent_w - total_w) / watts_per_level
    if spent_w == 0.0 and best >= 0:  # At very low SNR the difference above is lost to rounding.
        flat[best] = total_w
    elif spent_w > total_w or (binding and spent_w > 0.0):
        scale(power, total_w / spent_w)
    return power


@kernel
def best_response(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> FloatArray:
    """Water-fill against the gains and prices of the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, state)
    return priced_water_fill(gamma, price, break_even(objective, total(power), total(state.rates)), p_max_w)


@kernel
def multiplicative_step(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> None:
    """Scale each entry by its benefit over its cost, at the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, state)
    benefit = np.empty(power.shape)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            benefit[k, m] = gamma[k, m] / (1.0 + gamma[k, m] * power[k, m])
    needed = break_even(objective, total(power), total(state.rates))
    level = max(needed, (inner(power, benefit) - inner(power, price)) / p_max_w)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            power[k, m] *= benefit[k, m] / (price[k, m] + level)
    scale(power, min(1.0, p_max_w / total(power)))
