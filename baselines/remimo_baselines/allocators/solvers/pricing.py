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
    level, best_entry = _lowest_level(gamma, user_weights, price, least_level, total_w)
    # List the (user, beam) pairs that take power at the lowest level. To avoid a branch, every pair is written, and
    # the next one overwrites it unless it takes power.
    candidates = np.empty((gamma.size, 2), np.int64)
    count = 0
    for k in range(gamma.shape[0]):
        for m in range(gamma.shape[1]):
            candidates[count, 0] = k
            candidates[count, 1] = m
            takes_power = user_weights[k] * gamma[k, m] > price[k, m] + level
            count += 1 if takes_power else 0
    budget_binds = best_entry >= 0
    power = np.zeros(gamma.shape)
    for _ in range(_MAX_LEVELS):
        spent_w = 0.0
        watts_per_level = 0.0
        for entry in range(count):
            k = candidates[entry, 0]
            m = candidates[entry, 1]
            inverse_cost = 1.0 / (price[k, m] + level)
            water = user_weights[k] * inverse_cost
            power[k, m] = max(water - 1.0 / gamma[k, m], 0.0)
            spent_w += power[k, m]
            # Only entries with power respond to the level. Multiplying by the condition avoids a branch.
            has_power = power[k, m] > 0.0
            watts_per_level += has_power * water * inverse_cost
        if spent_w <= total_w:
            break
        # The spent power is convex in the level, so Newton's steps rise to the root without passing it.
        level_step = (spent_w - total_w) / watts_per_level
        if not level_step > _LEVEL_TOLERANCE * level:  # Unlike `<=`, this also stops at NaN.
            break
        budget_binds = True
        level += level_step
    if spent_w == 0.0 and best_entry >= 0:
        # At very low SNR, water − 1/gamma is lost to rounding. The best entry then takes all of the power.
        np.ravel(power)[best_entry] = total_w
    elif spent_w > total_w or (budget_binds and spent_w > 0.0):
        scale(power, total_w / spent_w)
    return power


@subroutine
def _lowest_level(
    gamma: FloatArray, user_weights: FloatArray, price: FloatArray, level: float, total_w: float
) -> tuple[float, int]:
    """Raise `level` until no entry would take more than the total.

    Returns:
        The level, and the flat index of the entry that set it. The index is -1 if the level did not have to rise.
    """
    best_entry = -1
    for k in range(gamma.shape[0]):
        for m in range(gamma.shape[1]):
            first_watt_nats = user_weights[k] * gamma[k, m]
            saturation = 1.0 + gamma[k, m] * total_w
            if first_watt_nats > (level + price[k, m]) * saturation:
                level = first_watt_nats / saturation - price[k, m]
                best_entry = k * gamma.shape[1] + m
    return level, best_entry


@kernel
def best_response(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> FloatArray:
    """Water-fill against the gains and prices of the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    return priced_water_fill(gamma, objective.user_weights, price, break_even_at(objective, power, state), p_max_w)


@kernel
def multiplicative_step(
    gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, state: State
) -> None:
    """Scale each entry by its benefit over its cost, at the allocation that `state` was solved for."""
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    benefit = benefits(gamma, objective.user_weights, power)
    energy_level = break_even_at(objective, power, state)
    budget_level = (inner(power, benefit) - inner(power, price)) / p_max_w
    level = max(energy_level, budget_level)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            power[k, m] *= benefit[k, m] / (price[k, m] + level)
    scale(power, min(1.0, p_max_w / total(power)))
