"""One user's term of the bound at given levels and prices, with the fixed point v that makes it least."""

import math
from typing import NamedTuple

import numpy as np

from remimo_baselines.proof.bound import PRICE, fill_corner, priced_modes
from remimo_env.model.de import cholesky, solve_factored
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, subroutine
from remimo_env.runtime.simd import dot_rows

_MAX_STEPS = 30
# A product of cost shares is turned into its logarithm before it can underflow.
_SMALL_PRODUCT = 1e-150


class Corners(NamedTuple):
    """The users' terms at each of the C corners of their levels. The total power is user K, with two corners."""

    surplus: FloatArray
    """(K + 1, C) nats."""
    mix: FloatArray
    """(K + 1, C) each corner's share of a smoothed maximum, as if the user shared its time between them."""
    cost: FloatArray
    """(K, M) the price of a watt over its user's weight."""
    kappa: FloatArray
    """(K, C, N)."""
    v: FloatArray
    """(K, C, N)."""
    cost_share: FloatArray
    """(K, C, M) the price of a beam's first watt over its worth, or 1 if that watt does not pay."""
    factors: FloatArray
    """(K, C, N, N) factored Hessians in ln v."""
    scratch: FloatArray
    """(2N + 2, M)."""
    step: FloatArray
    """(N,) working space."""


@subroutine
def corners_of(gain: FloatArray, box: FloatArray, v: FloatArray) -> Corners:
    """Return the corners of a box, which are not yet evaluated. They go on from the fixed points `v`, in place."""
    users, modes, beams = gain.shape
    count = v.shape[1]
    kappa = np.empty(v.shape)
    for k in range(users):
        for corner in range(count):
            fill_corner(kappa[k, corner], box, k, priced_modes(box, users), corner)
    return Corners(
        np.zeros((users + 1, max(count, 2))),
        np.zeros((users + 1, max(count, 2))),
        np.empty((users, beams)),
        kappa,
        v,
        np.empty((users, count, beams)),
        np.empty((users, count, modes, modes)),
        np.empty((2 * modes + 2, beams)),
        np.empty(modes),
    )


@subroutine
def surplus_at(
    gain: FloatArray, weight: float, box: FloatArray, corners: Corners, k: int, corner: int, tolerance: float
) -> float:
    """Return user k's term at a corner's κ: the most that its rate can exceed its power's cost by, plus μ·(κ − 1).

    Newton's method in ln v goes on from the corner's last v, until less than `tolerance` is left to gain.
    """
    kappa = corners.kappa[k, corner]
    v = corners.v[k, corner]
    hessian = corners.factors[k, corner]
    cost_share = corners.cost_share[k, corner]
    step = corners.step
    for steps_left in range(_MAX_STEPS, -1, -1):
        _newton_system(gain[k], corners.cost[k], kappa, v, cost_share, corners.scratch, hessian, step)
        solve_factored(hessian, step)
        if _decrement(hessian, step) <= tolerance or steps_left == 0:
            break
        longest = 0.0
        for n in range(len(v)):
            longest = max(longest, abs(step[n]))
        length = math.log1p(longest) / longest  # The damping is that of the DE's own fixed point.
        for n in range(len(v)):
            v[n] *= math.exp(length * step[n])
    surplus = weight * _rate_less_cost(cost_share, v)
    priced = priced_modes(box, len(gain))
    for n in range(priced):
        surplus += box[PRICE, k * priced + n] * (kappa[n] - 1.0)
    return surplus


@inlined
def _rate_less_cost(cost_share: FloatArray, v: FloatArray) -> float:
    """Sum x − 1 − ln x over both arrays. One logarithm of a product serves many beams."""
    nats = 0.0
    product = 1.0
    for m in range(len(cost_share)):
        nats += cost_share[m] - 1.0
        product *= cost_share[m]
        if product < _SMALL_PRODUCT:
            nats -= math.log(product)
            product = 1.0
    for n in range(len(v)):
        nats += v[n] - 1.0 - math.log(v[n])
    return nats - math.log(product)


@inlined
def _newton_system(
    gain: FloatArray,
    cost: FloatArray,
    kappa: FloatArray,
    v: FloatArray,
    cost_share: FloatArray,
    scratch: FloatArray,
    hessian: FloatArray,
    descent: FloatArray,
) -> None:
    """Fill `cost_share`, the factored `hessian` and minus the gradient, for one user's (N, M) gains."""
    modes, beams = gain.shape
    # The rows of `scratch` are each mode's part of γ, the same times `bends`, and then the two rows below.
    slopes = 2 * modes
    bends = slopes + 1
    for m in range(beams):
        cost_share[m] = 0.0
    for n in range(modes):
        u = v[n] / kappa[n]
        for m in range(beams):
            scratch[n, m] = gain[n, m] * u
            cost_share[m] += scratch[n, m]
    for m in range(beams):
        pays = cost_share[m] > cost[m]
        per_gamma = 1.0 / cost_share[m] if pays else 0.0
        cost_share[m] = cost[m] * per_gamma if pays else 1.0
        scratch[slopes, m] = (1.0 - cost_share[m]) * per_gamma
        scratch[bends, m] = (2.0 * cost_share[m] - 1.0) * per_gamma * per_gamma
    for n in range(modes):
        for m in range(beams):
            scratch[modes + n, m] = scratch[n, m] * scratch[bends, m]
        load = v[n] + dot_rows(scratch, n, scratch, slopes, beams)
        for i in range(n + 1):
            hessian[n, i] = dot_rows(scratch, modes + n, scratch, i, beams)
        hessian[n, n] += load
        descent[n] = 1.0 - load
    cholesky(hessian, v)


@inlined
def _decrement(factored: FloatArray, step: FloatArray) -> float:
    """Return what a Newton step gains on a quadratic: half of step·H·step, for the factor of H."""
    summed = 0.0
    for i in range(len(step)):
        entry = 0.0
        for n in range(i, len(step)):
            entry += factored[n, i] * step[n]
        summed += entry * entry
    return summed / 2
