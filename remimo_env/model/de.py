"""The deterministic equivalent (DE) of the ergodic rate: the one implementation that everything calls.

The DE approximates a user's mean rate over the fading from the mean gains alone, without drawing any channel.
Start at `solve`, which turns an allocation into the users' rates. Numbers in brackets are the paper's equations.

The kernels assume unit noise, so `gain * power` is a signal-to-noise ratio. They work in nats.
With κ_n the noise plus interference on a user's eigenmode n, and a_nm = gain_nm · power_m / κ_n,
that user's rate, the paper's (25) less (23), is the minimum over v > 0 of

    F(v) = Σ_m ln(1 + Σ_n a_nm v_n) + Σ_n (v_n − 1 − ln v_n).

Its stationarity condition is the fixed point (28) and (29), with v the diagonal of the inverse of Φ̃.
F is convex in ln v, so Newton's method with a damped step reaches it from any start.
"""

import math
from typing import NamedTuple

import numpy as np

from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel, subroutine
from remimo_env.runtime.simd import dot_rows, sum_row

# Convergence is quadratic: after a step of this size in ln v, the error left is rounding.
LAST_STEP = 1e-7
# F is flat at its minimum, so its error is the square of v's. A caller that needs only the rates can stop at this step.
LAST_STEP_FOR_RATES = 1e-3
# Where F is flat, at very high SNR, rounding in the residual keeps the step above LAST_STEP.
_ROUNDING = 2e-15
# Random problems up to 300 dB SNR need fewer than 100 steps.
_MAX_STEPS = 300
# `_rate` multiplies many factors 1 + SNR. A product of this size is far enough from overflow for one more factor.
_MAX_GROWTH = 1e150
# Since 1 + x is at most exp(x), SNRs with a sum below this keep the whole product below _MAX_GROWTH.
_MAX_SUMMED_SNR = math.log(_MAX_GROWTH)
# `_rate` multiplies the factors in pairs only while there are more than this many.
_MAX_UNPAIRED = 8
# From this share of powered beams on, whole rows in vector instructions are quicker than picking those beams out.
_DENSE_SHARE = 0.3


class State(NamedTuple):
    """The DE at one allocation."""

    rates: FloatArray
    """(K,) nats."""
    kappa: FloatArray
    """(K, N) noise plus mean interference on each receive eigenmode."""
    v: FloatArray
    """(K, N) the fixed point, in (0, 1]. The next `solve` starts from it; zero means a cold start."""


@kernel
def new_state(gain: FloatArray) -> State:
    """Return a cold state for gains of this shape."""
    users, modes, _ = gain.shape
    return State(np.zeros(users), np.zeros((users, modes)), np.zeros((users, modes)))


@kernel
def sum_of_others(values: FloatArray) -> FloatArray:
    """Return, for each user, the sum of the (K, M) values over all other users.

    The function adds the earlier and the later users. The total less a user's own value would cancel at high SNR.
    """
    users, beams = values.shape
    others = np.zeros((users, beams))
    for k in range(1, users):
        for m in range(beams):
            others[k, m] = others[k - 1, m] + values[k - 1, m]
    later = np.zeros(beams)
    for k in range(users - 1, -1, -1):
        for m in range(beams):
            others[k, m] += later[m]
            later[m] += values[k, m]
    return others


@kernel
def solve(gain: FloatArray, power: FloatArray, state: State, last_step: float) -> None:
    """Update `state` to the (K, M) allocation `power`: (24) to (29).

    For each user, it finds the interference κ, then the SNRs a, then the fixed point v, and last the rate F(v).
    Newton's method ends after a step in ln v that is no larger than `last_step`.
    """
    users, modes, beams = gain.shape
    rates, kappa, v = state
    others = sum_of_others(power)
    snr = np.empty((modes, beams))
    scratch = np.empty((modes + 1, beams))
    hessian = np.empty((modes, modes))
    step = np.empty(modes)
    for k in range(users):
        own_gain = gain[k]
        for n in range(modes):
            kappa[k, n] = 1.0 + dot_rows(own_gain, n, others, k, beams)
        active = gather_snr(gain, power, kappa, k, snr)
        if active == 0:
            rates[k] = 0.0
            for n in range(modes):
                v[k, n] = 1.0
        else:
            _find_fixed_point(snr, active, v[k], scratch, hessian, step, last_step)
            rates[k] = _rate(snr, active, v[k], scratch)


@inlined
def gather_snr(gain: FloatArray, power: FloatArray, kappa: FloatArray, k: int, snr: FloatArray) -> int:
    """Put a_nm of user k's powered beams into the first columns of `snr`, and return the number of filled columns.

    If many beams are powered, every column is filled, and those of the other beams are zero.
    """
    beams = power.shape[1]
    active = 0
    for m in range(beams):
        active += power[k, m] > 0.0  # Counts without a branch.
    if active > _DENSE_SHARE * beams:
        for n in range(len(snr)):
            whitening = 1.0 / kappa[k, n]
            for m in range(beams):
                snr[n, m] = gain[k, n, m] * power[k, m] * whitening
        return beams
    column = 0
    m = 0
    while column < active:
        if power[k, m] > 0.0:
            for n in range(len(snr)):
                snr[n, column] = gain[k, n, m] * power[k, m] / kappa[k, n]
            column += 1
        m += 1
    return active


@inlined
def _find_fixed_point(
    snr: FloatArray,
    active: int,
    v: FloatArray,
    scratch: FloatArray,
    hessian: FloatArray,
    step: FloatArray,
    last_step: float,
) -> None:
    """Solve (28) and (29) for one user, by Newton's method on F."""
    modes = len(v)
    if not v[0] > 0.0:  # A cold start needs a first guess.
        for n in range(modes):
            if active > modes:
                v[n] = 1.0 / (1.0 + sum_row(snr, n, active))
            else:
                v[n] = 1.0
    for _ in range(_MAX_STEPS):
        if newton_system(snr, active, v, scratch, hessian, step) < _ROUNDING:
            return
        solve_factored(hessian, step)
        # Along a step whose entries span `spread`, the curvature of F grows by at most exp(spread).
        # This length minimises the resulting upper bound, so F falls without a line search.
        highest = 0.0
        lowest = 0.0
        for n in range(modes):
            highest = max(highest, step[n])
            lowest = min(lowest, step[n])
        spread = highest - lowest
        length = math.log1p(spread) / spread if spread > last_step else 1.0
        for n in range(modes):
            v[n] *= math.exp(length * step[n])
        if spread <= last_step:
            return


@inlined
def newton_system(
    snr: FloatArray, active: int, v: FloatArray, scratch: FloatArray, hessian: FloatArray, descent: FloatArray
) -> float:
    """Set up the equations of a Newton step in ln v, and return the largest magnitude in the gradient of F.

    `descent` receives minus the gradient, and `hessian` the factored Hessian. `scratch` is (N + 1, M) working space.
    """
    modes = len(v)
    _beam_snr(snr, active, v, scratch)
    for j in range(active):
        scratch[modes, j] = 1.0 / (1.0 + scratch[modes, j])
    residual = 0.0
    for n in range(modes):
        v_n = v[n]
        for j in range(active):
            scratch[n, j] = snr[n, j] * v_n * scratch[modes, j]
        load = v_n * (1.0 + dot_rows(snr, n, scratch, modes, active))
        for i in range(n + 1):
            hessian[n, i] = -dot_rows(scratch, n, scratch, i, active)
        hessian[n, n] += load
        descent[n] = 1.0 - load
        residual = max(residual, abs(descent[n]))
    cholesky(hessian, v)
    return residual


@inlined
def cholesky(hessian: FloatArray, least_diagonal: FloatArray) -> None:
    """Overwrite the lower triangle of `hessian` with its Cholesky factor. The Hessian is at least that diagonal.

    At 4 by 4, a call to LAPACK would cost more than the whole Newton step.
    """
    for n in range(len(hessian)):
        for i in range(n + 1):
            entry = hessian[n, i]
            for j in range(i):
                entry -= hessian[n, j] * hessian[i, j]
            if i < n:
                hessian[n, i] = entry / hessian[i, i]
            else:
                # Only rounding can take a pivot below its least value.
                hessian[n, i] = math.sqrt(max(entry, least_diagonal[n], _ROUNDING))


@inlined
def solve_factored(factor: FloatArray, x: FloatArray) -> None:
    """Overwrite `x` with H⁻¹x, for the Hessian that `newton_system` factored."""
    for n in range(len(x)):
        for j in range(n):
            x[n] -= factor[n, j] * x[j]
        x[n] /= factor[n, n]
    for n in range(len(x) - 1, -1, -1):
        for j in range(n + 1, len(x)):
            x[n] -= factor[j, n] * x[j]
        x[n] /= factor[n, n]


@inlined
def _beam_snr(snr: FloatArray, active: int, v: FloatArray, scratch: FloatArray) -> None:
    """Write Σ_n a_nm v_n, which is γ·λ of (25), into the last row of `scratch`."""
    modes = len(v)
    for j in range(active):
        scratch[modes, j] = 0.0
    for n in range(modes):
        v_n = v[n]
        for j in range(active):
            scratch[modes, j] += snr[n, j] * v_n


@inlined
def _rate(snr: FloatArray, active: int, v: FloatArray, scratch: FloatArray) -> float:
    """Evaluate F at `v`.

    The sum of ln(1 + snr) over the beams is taken as the logarithm of a product, so one logarithm serves many beams.
    The product is held as `growth` = Π(1 + snr) − 1, which keeps its precision at low SNR.
    """
    _beam_snr(snr, active, v, scratch)
    row = len(v)
    if sum_row(scratch, row, active) < _MAX_SUMMED_SNR:
        # The product cannot overflow, so its factors can be multiplied in pairs, in vector instructions.
        while active > _MAX_UNPAIRED and active % 2 == 0:
            active //= 2
            upper = np.uint64(active)  # Unsigned, or the check for a negative index would stop the vectorising.
            for j in range(upper):
                scratch[row - 1, j] = scratch[row, j] + scratch[row, upper + j] * (1.0 + scratch[row, j])
            for j in range(upper):
                scratch[row, j] = scratch[row - 1, j]
    rate = 0.0
    growth = 0.0
    for j in range(active):
        growth = scratch[row, j] + growth * (1.0 + scratch[row, j])
        if growth > _MAX_GROWTH:
            rate += math.log(growth)
            growth = 0.0
    rate += math.log1p(growth)
    for n in range(len(v)):
        rate += max(v[n] - 1.0 - math.log(v[n]), 0.0)
    return rate


@subroutine
def beam_sums(gain: FloatArray, numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Sum the gains over the receive eigenmodes, weighted by a ratio of (K, N) arrays, giving (K, M): Ξ of (31)."""
    users, modes, beams = gain.shape
    sums = np.zeros((users, beams))
    for k in range(users):
        for n in range(modes):
            weight = numerator[k, n] / denominator[k, n]
            for m in range(beams):
                sums[k, m] += gain[k, n, m] * weight
    return sums


@kernel
def gains_and_prices(gain: FloatArray, user_weights: FloatArray, state: State) -> tuple[FloatArray, FloatArray]:
    """Return the (K, M) effective SNR per watt, which is γ of (26), and the (K, M) price of a watt.

    The price is the weighted nats that the other users lose to that watt's interference.
    """
    _, kappa, v = state
    used = np.empty(v.shape)
    for k in range(v.shape[0]):
        for n in range(v.shape[1]):
            used[k, n] = user_weights[k] * max(1.0 - v[k, n], 0.0)
    gamma = beam_sums(gain, v, kappa)
    price = sum_of_others(beam_sums(gain, used, kappa))
    return gamma, price


@subroutine
def benefits(gamma: FloatArray, user_weights: FloatArray, power: FloatArray) -> FloatArray:
    """Return the weighted nats that one more watt on each entry brings its own user: the first term of (47)."""
    benefit = np.empty(power.shape)
    for k in range(power.shape[0]):
        for m in range(power.shape[1]):
            benefit[k, m] = user_weights[k] * gamma[k, m] / (1.0 + gamma[k, m] * power[k, m])
    return benefit
