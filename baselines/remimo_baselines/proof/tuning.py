"""Newton's method on a box's prices. Poor prices cost the search time, and never make a bound wrong.

It minimises the excess: the bound on the weighted sum rate, less the sum rate that a target RE needs. That is a sum of
maxima over corners, one for each user and one for the total power. Logarithmic barriers of a small height, the
softness, smooth each maximum and keep the prices positive.

Negative prices on the levels would be valid too. They save 5% of the boxes, and cost more than that in steps.
"""

import math

import numpy as np

from remimo_baselines.proof.bound import HIGH, LOW, PRICE, priced_modes, watt_prices
from remimo_baselines.proof.corners import Corners, surplus_at
from remimo_baselines.proof.price_step import price_step
from remimo_env.model.objective import Objective, re_per_nat
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, subroutine

_MAX_EVALUATIONS = 40
# All barriers together are this share of the excess high, so they cannot hide that it could fall below zero.
_BARRIER_SHARE = 0.4
# Their height stays between these shares of the target's sum rate. Higher ones would end the steps far too soon.
_LEAST_BARRIER = 2e-4
_MOST_BARRIER = 0.05
# The softness is lowered once it is twice too high, and then by no more than this factor at a time.
_LEAST_SOFTENING = 0.2
# Newton's method ends when a step would gain less than this share of the barriers' height.
_LAST_GAIN = 0.3
# A price that is far too low gains little in each step, and about doubles. So a rise of this share never ends it.
_DOUBLING = 0.9
# A corner's fixed point is solved to this share of the softness.
_CORNER_TOLERANCE = 0.1
# A step takes at most this share off a price.
_MAX_FALL = 0.7
_SUFFICIENT_FALL = 0.01
_BACKTRACK_FACTOR = 0.3
_MAX_MIX_STEPS = 20
_MIX_TOLERANCE = 1e-6


@inlined
def tune(
    gain: FloatArray, objective: Objective, box: FloatArray, corners: Corners, target_re: float, parent_re: float
) -> None:
    """Improve the box's prices in place, until its bound is below the target or would stay above it.

    `parent_re` is the bound of the box that it was cut from.
    """
    users, count, _ = corners.v.shape
    columns = box.shape[1]
    barriers = users * (count - 1) + 1 + columns
    target_nats = target_re / re_per_nat(objective, box[LOW, -1])
    softness = _barrier_height(parent_re / target_re - 1.0) * target_nats / barriers
    start = box[PRICE].copy()
    step = np.zeros(columns)
    length = 0.0
    fall = 0.0
    last_value = np.inf
    for _ in range(_MAX_EVALUATIONS):
        for j in range(columns):
            box[PRICE, j] = start[j] * (1.0 + length * step[j])
        excess = _evaluate(gain, objective, box, corners, target_re, _CORNER_TOLERANCE * softness)
        if excess < 0.0:
            return
        value = _smoothed(box, corners, softness)
        if not value < last_value - _SUFFICIENT_FALL * length * fall:
            length *= _BACKTRACK_FACTOR
            continue
        wanted = _barrier_height(excess / target_nats) * target_nats / barriers
        if softness > 2.0 * wanted:
            softness = max(wanted, _LEAST_SOFTENING * softness)
            value = _smoothed(box, corners, softness)
        fall = price_step(gain, objective.user_weights, box, corners, softness, step)
        gains_little = not fall > _LAST_GAIN * softness * barriers
        if softness <= 2.0 * wanted and gains_little and step.max() < _DOUBLING:
            return
        last_value = value
        length = 1.0
        for j in range(columns):
            start[j] = box[PRICE, j]
            if length * step[j] < -_MAX_FALL:
                length = -_MAX_FALL / step[j]


@inlined
def _barrier_height(excess: float) -> float:
    """Return the height of all barriers together. It and the excess are shares of the target's sum rate."""
    return min(max(_BARRIER_SHARE * excess, _LEAST_BARRIER), _MOST_BARRIER)


@inlined
def _evaluate(
    gain: FloatArray, objective: Objective, box: FloatArray, corners: Corners, target_re: float, tolerance: float
) -> float:
    """Fill in the corners at the box's prices, and return the excess in nats."""
    users, count, _ = corners.v.shape
    price = watt_prices(gain, box)
    excess = 0.0
    for k in range(users):
        weight = objective.user_weights[k]
        per_weight = 1.0 / weight  # Without a weight, the cost is infinite.
        for m in range(price.shape[1]):
            corners.cost[k, m] = price[k, m] * per_weight
        highest = 0.0
        for corner in range(count):
            corners.surplus[k, corner] = surplus_at(gain, weight, box, corners, k, corner, tolerance)
            highest = max(highest, corners.surplus[k, corner])
        excess += highest
    for end in (LOW, HIGH):
        corners.surplus[users, end] = box[PRICE, -1] * box[end, -1] - target_re / re_per_nat(objective, box[end, -1])
    return excess + max(corners.surplus[users, LOW], corners.surplus[users, HIGH])


@subroutine
def _smoothed(box: FloatArray, corners: Corners, softness: float) -> float:
    """Return the excess with its barriers, and fill in the corners' mix.

    A maximum becomes the least value of ceiling − softness·Σ ln((ceiling − surplus) / softness).
    """
    surplus = corners.surplus
    mix = corners.mix
    users = len(corners.v)
    value = 0.0
    for k in range(users + 1):
        count = 2 if k == users else 2 ** priced_modes(box, users)
        ceiling = surplus[k, 0]
        for corner in range(count):
            ceiling = max(ceiling, surplus[k, corner])
        ceiling += softness
        for _ in range(_MAX_MIX_STEPS):
            summed = 0.0
            squares = 0.0
            for corner in range(count):
                mix[k, corner] = softness / (ceiling - surplus[k, corner])
                summed += mix[k, corner]
                squares += mix[k, corner] ** 2
            if summed < 1.0 + _MIX_TOLERANCE:
                break
            # 1 / summed is concave in the ceiling, so Newton's steps on it rise to the root without passing it.
            ceiling += softness * summed * (summed - 1.0) / squares
        value += ceiling
        for corner in range(count):
            value += softness * math.log(mix[k, corner])
    for j in range(box.shape[1]):
        value -= softness * math.log(box[PRICE, j])
    return value
