"""The paper's Algorithm 2: generalised water-filling for one MM step and one total power (Proposition 4).

With γ, Γ̃ and the penalty d frozen, it maximises the concave function

    Σ_km w_k ln(1 + γ_km x_km) + Σ_kn w_k ln(Γ̃_kn + κ_kn(x)) − Σ_km d_km x_km,    subject to Σ x ≤ P_T.

The users' weights w are all 1 in the paper. The search departs from the printed one in six details:

- It sweeps until convergence for each level μ, with secant steps inside the bracket. After the paper's single sweep,
  the total power is no function of μ, and the bisection closes on a wrong one.
- It updates each entry as soon as that is solved. Updated together, entries that cause the same interference overshoot.
- It sweeps in a shuffled, but repeatable, order. A fixed one crawls when many entries cause the same interference.
- It starts from the last level, below the bound K (N + M) / P_T, and not afresh below the μ_max of (49).
- It asks for Σ x ≤ P_T, as the paper's Appendix C does. The multiplier of an equality can be negative.
- An entry's Newton step is on the reciprocal, and stops at zero. A plain one can cross the pole at −1/γ.
"""

import math
from typing import NamedTuple

import numpy as np

from remimo_env.channels.streams import Keys, uniform
from remimo_env.model.de import State, beam_sums, sum_of_others
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import inlined, inlined_kernel, kernel, subroutine
from remimo_env.runtime.simd import total

_MAX_LEVELS = 100
_MAX_SWEEPS = 50
_MAX_NEWTON_STEPS = 50
# Bisection takes over from a secant step that leaves more than this part of the error.
_SLOW_PROGRESS = 0.9
# The first upper bound on the level is loose, so bisection looks at most this factor ahead.
_MAX_STRIDE = 8.0
# A bracket on the level that is this narrow, relative to its upper end, is at the limit of rounding.
_ROUNDING = 1e-14


class Subproblem(NamedTuple):
    """One MM step's frozen terms, and the point `x` that the water-filling has reached."""

    gain: FloatArray
    user_weights: FloatArray
    gamma: FloatArray
    penalty: FloatArray
    x: FloatArray
    received: FloatArray
    """(K, N) Γ̃ + κ(x)."""


@kernel
def freeze(gain: FloatArray, user_weights: FloatArray, power: FloatArray, state: State) -> Subproblem:
    """Set up the subproblem (42) at `power`, which `state` was solved for."""
    _, kappa, v = state
    received = np.empty(v.shape)
    for k in range(v.shape[0]):
        for n in range(v.shape[1]):
            received[k, n] = kappa[k, n] / v[k, n]
    penalty = _log_slope(gain, user_weights, kappa)
    gamma = beam_sums(gain, v, kappa)
    return Subproblem(gain, user_weights, gamma, penalty, power.copy(), received)


@subroutine
def _log_slope(gain: FloatArray, user_weights: FloatArray, received: FloatArray) -> FloatArray:
    """Differentiate Σ w·ln(received) with respect to each entry, through the interference that it causes: (36)."""
    by_mode = np.empty(received.shape)
    for k in range(received.shape[0]):
        for n in range(received.shape[1]):
            by_mode[k, n] = user_weights[k]
    return sum_of_others(beam_sums(gain, by_mode, received))


@subroutine
def surrogate(subproblem: Subproblem) -> float:
    """Return the objective of (42) at its `x`, in nats."""
    _, user_weights, gamma, penalty, x, received = subproblem
    value = 0.0
    for k in range(x.shape[0]):
        for n in range(received.shape[1]):
            value += user_weights[k] * math.log(received[k, n])
        for m in range(x.shape[1]):
            if x[k, m] > 0.0:
                value += user_weights[k] * math.log1p(gamma[k, m] * x[k, m]) - penalty[k, m] * x[k, m]
    return value


@inlined_kernel
def water_fill(subproblem: Subproblem, total_w: float, level: float, tolerance: float) -> float:
    """Solve (43) and (44) for `total_w`, starting from the water level `level`. Return the level μ = dSE/dP_T."""
    users, modes, beams = subproblem.gain.shape
    # Each logarithm in the objective adds less than 1 to μ·P_T. `low` is negative until zero has been tried.
    low, high = -1.0, users * (modes + beams) / total_w
    level = min(level, high)
    last_level = np.nan
    last_excess = np.nan
    for _ in range(_MAX_LEVELS):
        watts_per_level = _ascend(subproblem, level, 2.0 * total_w, tolerance)
        excess = total(subproblem.x) - total_w
        if excess > 0.0:
            low = level
        else:
            high = level
        total_is_met = abs(excess) <= tolerance * total_w
        bracket_is_closed = high - max(low, 0.0) <= _ROUNDING * high
        if total_is_met or bracket_is_closed:
            break
        if math.isnan(last_level):  # A secant needs two points, so the first step is Newton's.
            guess = level + excess / watts_per_level
        else:
            guess = secant(last_level, last_excess, level, excess)
        too_slow = abs(excess) > _SLOW_PROGRESS * abs(last_excess)
        if not low < guess < high or too_slow:
            if low >= 0.0:
                farthest = high if level == 0.0 else _MAX_STRIDE * level
                guess = 0.5 * (low + min(high, farthest))
            else:
                guess = 0.0
        last_level = level
        last_excess = excess
        level = max(guess, 0.0)
    return level


@subroutine
def secant(x0: float, f0: float, x1: float, f1: float) -> float:
    """Return the root of the line through two points. It is NaN or infinite if there is none."""
    return x1 - f1 * (x1 - x0) / (f1 - f0)


@subroutine
def _ascend(subproblem: Subproblem, level: float, most_w: float, tolerance: float) -> float:
    """Sweep the coordinates to convergence at one level. Return an estimate of −d(Σ x)/d(level)."""
    gain, user_weights, gamma, penalty, x, received = subproblem
    order = np.empty(x.size, np.int64)
    key = np.zeros(1, np.uint64)
    watts_per_level = 0.0
    for _ in range(_MAX_SWEEPS):
        moved_w = 0.0
        total_w = 0.0
        watts_per_level = 0.0
        count = _shuffled_candidates(subproblem, level, key, order)
        for entry in order[:count]:
            k, m = divmod(entry, x.shape[1])
            cost = penalty[k, m] + level
            own = (gamma[k, m], cost, x[k, m])
            new_w, curvature = _solve_entry(gain, user_weights, received, k, m, own, most_w, tolerance)
            moved_w += abs(new_w - x[k, m])
            total_w += new_w
            # An entry that sits on a bound does not respond to the level.
            between_bounds = 0.0 < new_w < most_w
            watts_per_level += 1.0 / curvature if between_bounds else 0.0
            _add_interference(gain, received, k, m, new_w - x[k, m])
            x[k, m] = new_w
        if moved_w <= tolerance * total_w:
            break
    return watts_per_level


@subroutine
def _shuffled_candidates(subproblem: Subproblem, level: float, key: Keys, order: IntArray) -> int:
    """List the entries that have power, or whose υ of (45) is above the level. Return their number.

    The list is written to `order`, shuffled. In a fixed order, entries that cause the same interference need thousands
    of sweeps instead of ten.
    """
    gain, user_weights, gamma, penalty, x, received = subproblem
    shared = _log_slope(gain, user_weights, received)
    count = 0
    for k in range(x.shape[0]):
        for m in range(x.shape[1]):
            if x[k, m] > 0.0 or user_weights[k] * gamma[k, m] + shared[k, m] - penalty[k, m] > level:
                place = int(uniform(key) * (count + 1))
                # The new entry takes a random place, and the entry that was there moves to the end.
                order[count] = order[place]
                order[place] = k * x.shape[1] + m
                count += 1
    return count


@inlined
def _solve_entry(
    gain: FloatArray,
    user_weights: FloatArray,
    received: FloatArray,
    k: int,
    m: int,
    own: tuple[float, float, float],
    most_w: float,
    tolerance: float,
) -> tuple[float, float]:
    """Find the root of ν, (47), for an entry with its `own` γ, cost and power. Return it, and the curvature (48)."""
    gamma, cost, old_w = own
    new_w = old_w
    curvature = 1.0
    for _ in range(_MAX_NEWTON_STEPS):
        term = gamma / (1.0 + gamma * new_w)
        benefit = user_weights[k] * term
        curvature = user_weights[k] * term * term
        for j in range(gain.shape[0]):
            if j != k:
                terms = 0.0
                squares = 0.0
                for n in range(gain.shape[1]):
                    term = gain[j, n, m] / max(received[j, n] + gain[j, n, m] * (new_w - old_w), 1.0)
                    terms += term
                    squares += term * term
                benefit += user_weights[j] * terms
                curvature += user_weights[j] * squares
        if curvature == 0.0:
            new_w = 0.0
            curvature = 1.0
            break
        # This is Newton's step on 1/benefit, which is concave and nearly linear. A step that would cross the pole
        # stops at zero, and from there the steps rise to the root without passing it.
        last_w = new_w
        step_w = (benefit - cost) / curvature * benefit / cost
        new_w = min(max(new_w + step_w, 0.0), most_w)
        if (new_w - last_w) ** 2 <= tolerance * new_w**2:
            break
    return new_w, curvature


@inlined
def _add_interference(gain: FloatArray, received: FloatArray, k: int, m: int, added_w: float) -> None:
    """Add to `received` what the other users hear when user `k` gets `added_w` more on beam `m`."""
    for j in range(gain.shape[0]):
        if j != k:
            for n in range(gain.shape[1]):
                received[j, n] = max(received[j, n] + gain[j, n, m] * added_w, 1.0)
