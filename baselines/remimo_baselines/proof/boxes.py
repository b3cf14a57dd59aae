"""The first box, the halves of a box, and what the search learns from one. `bound.py` says how a box is laid out."""

import math

import numpy as np

from remimo_baselines.proof.bound import HIGH, LOW, PRICE, priced_modes, upper_re
from remimo_baselines.proof.corners import Corners, corners_of, surplus_at
from remimo_baselines.proof.tuning import tune
from remimo_env.model.objective import Objective, consumed_w, re_per_nat
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel

# One box must take well under a second, or the search could not stop on time. So at most this many levels are priced,
# and the corners times the work on each stay below the second number. No gap closes at such sizes anyway.
_MAX_LEVELS = 64
_MAX_WORK = 2**22
# A level is cut this far up its range, on a logarithmic scale.
_CUT = 0.45
# A cut of the total power helps all users at once, so its error counts this many times.
_POWER_PRIORITY = 3.0
# The errors are measured to this share of the target's sum rate.
_ERROR_TOLERANCE = 1e-5


def first_box(gain: FloatArray, p_max_w: float, nats: float) -> FloatArray:
    """Return a box that holds every allocation, with prices that suit a weighted sum rate of about `nats`."""
    users, modes, beams = gain.shape
    most_corners = max(_MAX_WORK // (users * modes**2 * beams), 1)
    priced = min(modes, _MAX_LEVELS // users, int(math.log2(most_corners)))
    # No level exceeds 1 + the budget times its strongest gain. One more keeps a silent level's two ends apart.
    highest = 2 + p_max_w * gain[:, :priced].max(axis=2).ravel()
    mu = nats / (users * modes) / highest
    return np.array([[*np.ones_like(highest), 0], [*highest, p_max_w], [*mu, nats / p_max_w]])


@kernel
def half_of(objective: Objective, box: FloatArray, column: int, moved_end: int) -> FloatArray:
    """Cut a box across a column, and return the half whose LOW or HIGH end is the cut."""
    half = box.copy()
    low = box[LOW, column]
    high = box[HIGH, column]
    if column == box.shape[1] - 1:
        # This is where the consumed power is the geometric mean of its two ends.
        growth = math.sqrt(consumed_w(objective, high) / consumed_w(objective, low))
        half[moved_end, column] = low + (high - low) / (1.0 + growth)
    else:
        half[moved_end, column] = low * (high / low) ** _CUT
        half[PRICE, column] *= _chord(half[LOW, column], half[HIGH, column]) / _chord(low, high)
    return half


@inlined
def _chord(low: float, high: float) -> float:
    """Return about the mean slope of ln κ, which a level's best price follows."""
    return 3.0 / (2.0 * math.sqrt(low * high) + 0.5 * (low + high))


@kernel
def examine(
    gain: FloatArray,
    objective: Objective,
    box: FloatArray,
    target_re: float,
    parent_re: float,
    v: FloatArray,
    power: FloatArray,
) -> tuple[float, int]:
    """Tune a box's prices and the fixed points `v` in place. Return its bound, and the column to cut.

    If the bound is above the target, `power` receives the (K, M) watts that those prices call for.
    """
    corners = corners_of(gain, box, v)
    tune(gain, objective, box, corners, target_re, parent_re)
    bound = upper_re(gain, objective, box, v)
    if bound <= target_re:
        return bound, 0
    _fill_mixed_power(power, corners)
    return bound, _loosest_column(gain, objective, box, corners, target_re)


@inlined
def _fill_mixed_power(power: FloatArray, corners: Corners) -> None:
    power.fill(0.0)
    for k in range(len(power)):
        for corner in range(corners.v.shape[1]):
            for m in range(power.shape[1]):
                power[k, m] += corners.mix[k, corner] * (1.0 - corners.cost_share[k, corner, m])
        for m in range(power.shape[1]):
            power[k, m] /= corners.cost[k, m]


@inlined
def _loosest_column(gain: FloatArray, objective: Objective, box: FloatArray, corners: Corners, target_re: float) -> int:
    """Return the column in which the bound gains most by mixing the two ends, where a true allocation lies between."""
    users = len(gain)
    priced = priced_modes(box, users)
    share = corners.mix[users, HIGH]
    low_nats = target_re / re_per_nat(objective, box[LOW, -1])
    high_nats = target_re / re_per_nat(objective, box[HIGH, -1])
    between_nats = target_re / re_per_nat(objective, (1.0 - share) * box[LOW, -1] + share * box[HIGH, -1])
    largest = _POWER_PRIORITY * (between_nats - (1.0 - share) * low_nats - share * high_nats)
    loosest = users * priced
    for k in range(users):
        for n in range(priced):
            error = _mixing_gain(gain, objective.user_weights[k], box, corners, k, n, _ERROR_TOLERANCE * low_nats)
            if error > largest:
                largest = error
                loosest = k * priced + n
    return loosest


@inlined
def _mixing_gain(
    gain: FloatArray, weight: float, box: FloatArray, corners: Corners, k: int, n: int, tolerance: float
) -> float:
    """Return the nats that user k gains by mixing the two ends of its level n, against staying at their mean."""
    _, mix, _, kappa, _, _, _, _, _ = corners
    gained = 0.0
    for lower in range(kappa.shape[1]):
        upper = lower | 1 << n
        if upper != lower:
            both = mix[k, lower] + mix[k, upper]
            low = kappa[k, lower, n]
            kappa[k, lower, n] = (mix[k, lower] * low + mix[k, upper] * kappa[k, upper, n]) / both
            gained -= both * surplus_at(gain, weight, box, corners, k, lower, tolerance)
            gained += mix[k, lower] * corners.surplus[k, lower] + mix[k, upper] * corners.surplus[k, upper]
            kappa[k, lower, n] = low
    return gained
