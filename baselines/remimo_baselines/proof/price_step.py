"""The gradient and the Hessian of `tuning.py`'s smoothed excess in the prices, and the Newton step that they give."""

import numpy as np

from remimo_baselines.proof.bound import HIGH, LOW, PRICE, priced_modes
from remimo_baselines.proof.corners import Corners
from remimo_env.model.de import cholesky, solve_factored
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, subroutine


@inlined
def price_step(
    gain: FloatArray, user_weights: FloatArray, box: FloatArray, corners: Corners, softness: float, step: FloatArray
) -> float:
    """Write the relative change of each price into `step`, and return the fall that the gradient predicts for it."""
    users = len(gain)
    columns = box.shape[1]
    gradient = np.zeros(columns)
    hessian = np.zeros((columns, columns))
    for k in range(users):
        slopes = _add_user(hessian, gain, user_weights[k], box, corners, k)
        _add_mix(gradient, hessian, slopes, corners.mix[k], softness)
    slopes = np.zeros((2, columns))
    slopes[LOW, -1] = box[LOW, -1]
    slopes[HIGH, -1] = box[HIGH, -1]
    _add_mix(gradient, hessian, slopes, corners.mix[users], softness)
    # In relative changes, and in units of the softness, each price's barrier adds −1 to the slope and 1 to the bend.
    for j in range(columns):
        for i in range(j + 1):
            hessian[j, i] *= box[PRICE, j] * box[PRICE, i] / softness
        hessian[j, j] += 1.0
        gradient[j] = gradient[j] * box[PRICE, j] / softness - 1.0
        step[j] = -gradient[j]
    cholesky(hessian, np.ones(columns))
    solve_factored(hessian, step)
    fall = 0.0
    for j in range(columns):
        fall -= softness * gradient[j] * step[j]
    return fall


@inlined
def _add_user(
    hessian: FloatArray, gain: FloatArray, weight: float, box: FloatArray, corners: Corners, k: int
) -> FloatArray:
    """Add the mixed Hessians of user k's corners, and return their (C, L + 1) gradients."""
    users, count, modes = corners.v.shape
    beams = gain.shape[2]
    columns = box.shape[1]
    priced = priced_modes(box, users)
    slopes = np.zeros((count, columns))
    for corner in range(count):
        for n in range(priced):
            slopes[corner, k * priced + n] = corners.kappa[k, corner, n] - 1.0
    if weight == 0.0:
        return slopes
    # A row of `pulls` is how the prices change the equation of one mode's fixed point at one corner.
    pulls = np.zeros((count * modes, columns))
    # `caused` is what one of this user's watts on a beam adds to each level, and to the total power.
    caused = np.ones((1, columns))
    for m in range(beams):
        if not _pays_somewhere(corners, k, m):
            continue
        for other in range(users):
            for n in range(priced):
                caused[0, other * priced + n] = 0.0 if other == k else gain[other, n, m]
        per_cost = 1.0 / corners.cost[k, m]
        bend = 0.0
        for corner in range(count):
            cost_share = corners.cost_share[k, corner, m]
            if cost_share < 1.0:
                bend += corners.mix[k, corner] * per_cost**2
                _add_row(slopes, corner, (cost_share - 1.0) * per_cost, caused, 0)
                for n in range(modes):
                    own_gain = gain[k, n, m] * corners.v[k, corner, n] / corners.kappa[k, corner, n]
                    _add_row(pulls, corner * modes + n, own_gain * (cost_share * per_cost) ** 2, caused, 0)
        _add_square(hessian, bend / weight, caused, 0)
    # Each fixed point gives way to the prices, which takes pullsᵀ·H⁻¹·pulls off the Hessian. H is factored already.
    for corner in range(count):
        for n in range(modes):
            row = corner * modes + n
            for i in range(n):
                ratio = corners.factors[k, corner, n, i] / corners.factors[k, corner, i, i]
                _add_row(pulls, row, -ratio, pulls, corner * modes + i)
            pivot = corners.factors[k, corner, n, n]
            _add_square(hessian, -corners.mix[k, corner] / (weight * pivot**2), pulls, row)
    return slopes


@inlined
def _pays_somewhere(corners: Corners, k: int, m: int) -> bool:
    least = 1.0
    for corner in range(corners.cost_share.shape[1]):
        least = min(least, corners.cost_share[k, corner, m])
    return least < 1.0


@subroutine
def _add_mix(gradient: FloatArray, hessian: FloatArray, slopes: FloatArray, mix: FloatArray, softness: float) -> None:
    """Add a smoothed maximum's gradient, and the bend from its changing mix. This overwrites the corners' `slopes`."""
    count = len(slopes)
    squares = 0.0
    for corner in range(count):
        squares += mix[corner] ** 2
    for j in range(len(gradient)):
        centre = 0.0
        for corner in range(count):
            gradient[j] += mix[corner] * slopes[corner, j]
            centre += mix[corner] ** 2 * slopes[corner, j]
        centre /= squares
        for corner in range(count):
            slopes[corner, j] -= centre
    for corner in range(count):
        _add_square(hessian, mix[corner] ** 2 / softness, slopes, corner)


@inlined
def _add_row(target: FloatArray, row: int, size: float, source: FloatArray, source_row: int) -> None:
    for j in range(target.shape[1]):
        target[row, j] += size * source[source_row, j]


@inlined
def _add_square(hessian: FloatArray, size: float, vectors: FloatArray, row: int) -> None:
    """Add `size` times the outer product of a row with itself to the lower triangle."""
    for j in range(len(hessian)):
        entry = size * vectors[row, j]
        for i in range(j + 1):
            hessian[j, i] += entry * vectors[row, i]
