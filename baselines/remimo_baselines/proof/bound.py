"""The closed form that bounds the RE of all allocations in a box.

A box is a (3, L + 1) array. Its rows are the lower ends, the upper ends and the prices. Its columns are the L priced
interference levels κ, user by user, and last the total power. The prices are μ for a level and ν for the power.
Each user has L / K priced levels, which are its first. Its others count as 1, which can only raise its rate.
"""

import math

import numpy as np

from remimo_env.model.de import sum_of_others
from remimo_env.model.objective import Objective, re_per_nat
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel, subroutine

LOW, HIGH, PRICE = range(3)


@kernel
def upper_re(gain: FloatArray, objective: Objective, box: FloatArray, v: FloatArray) -> float:
    """Return an RE that no allocation in the box exceeds.

    It holds for any μ ≥ 0 and ν > 0, and any positive (K, corners, N) guesses `v` at the DE's fixed points.
    """
    users, modes, beams = gain.shape
    priced = priced_modes(box, users)
    price = watt_prices(gain, box)
    kappa = np.empty(modes)
    nats = 0.0
    for k in range(users):
        weight = objective.user_weights[k]
        highest = 0.0
        for corner in range(2**priced):
            fill_corner(kappa, box, k, priced, corner)
            surplus = 0.0
            for m in range(beams):
                gamma = 0.0
                for n in range(modes):
                    gamma += gain[k, n, m] * v[k, corner, n] / kappa[n]
                surplus += weight * _water_filling_gain(weight * gamma, price[k, m])
            for n in range(modes):
                surplus += weight * (v[k, corner, n] - 1.0 - math.log(v[k, corner, n]))
            for n in range(priced):
                surplus += box[PRICE, k * priced + n] * (kappa[n] - 1.0)
            highest = np.maximum(highest, surplus)  # Unlike `max`, this passes a NaN on.
        nats += highest
    at_low = (nats + box[PRICE, -1] * box[LOW, -1]) * re_per_nat(objective, box[LOW, -1])
    at_high = (nats + box[PRICE, -1] * box[HIGH, -1]) * re_per_nat(objective, box[HIGH, -1])
    return np.maximum(at_low, at_high)


@inlined
def _water_filling_gain(gamma: float, price: float) -> float:
    """Return φ, the maximum of ln(1 + gamma·x) − price·x over x ≥ 0."""
    if gamma <= price:
        return 0.0
    snr = (gamma - price) / price
    return math.log1p(snr) - snr / (1.0 + snr)


@subroutine
def watt_prices(gain: FloatArray, box: FloatArray) -> FloatArray:
    """Return p, the (K, M) price of a watt: ν, plus the price of the interference that it causes the other users."""
    users, _, beams = gain.shape
    priced = priced_modes(box, users)
    harm = np.zeros((users, beams))
    for k in range(users):
        for n in range(priced):
            mu = box[PRICE, k * priced + n]
            for m in range(beams):
                harm[k, m] += mu * gain[k, n, m]
    price = sum_of_others(harm)
    nu = box[PRICE, -1]
    for k in range(users):
        for m in range(beams):
            price[k, m] += nu
    return price


@inlined
def fill_corner(kappa: FloatArray, box: FloatArray, k: int, priced: int, corner: int) -> None:
    """Write user k's levels at a corner of the box. Bit n of `corner` says whether level n is at its upper end."""
    for n in range(len(kappa)):
        kappa[n] = box[corner >> n & 1, k * priced + n] if n < priced else 1.0


@inlined
def priced_modes(box: FloatArray, users: int) -> int:
    """Return how many levels of each user have a column in the box."""
    return (box.shape[1] - 1) // users
