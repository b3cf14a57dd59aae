"""A Newton step on the entries that have power, by conjugate gradients on the exact Hessian of the RE.

A user's rate is a minimum over its fixed point (see `remimo_env.model.de`), so the Hessian of the sum rate
is a diagonal plus 2N rank-one terms per user. It is never built. Entries on one beam interfere alike, so a product with
it costs one pass over the gains, however many entries have power.
"""

from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.ascent import spends_budget
from remimo_env.model.arrays import overwrite, scale
from remimo_env.model.de import (
    State,
    gains_and_prices,
    gather_snr,
    newton_system,
    solve_factored,
)
from remimo_env.model.objective import Objective, break_even, consumed_w, re_per_nat, re_value
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import inlined, inlined_kernel, kernel, subroutine
from remimo_env.runtime.simd import dot_rows, inner, total

_MAX_CG_STEPS = 30
# Conjugate gradients stop when the squared residual has fallen by this factor.
_CG_TOLERANCE = 1e-4
# A step that does not raise the RE is shortened by the factor below, for at most this many tries.
_MAX_TRIES = 6
_BACKTRACK_FACTOR = 0.4
# Where the model is not concave, the step is this part of the allocation's own length.
_UNCURVED_STEP = 0.1
# This keeps the preconditioner finite for an entry with no gain. Its unit is SE per squared total power.
_LEAST_CURVATURE = 1e-6


class Curvature(NamedTuple):
    """The gradient and Hessian of the weighted sum rate on the A entries that have power, which lie on B beams."""

    slope: FloatArray
    """(A,) the gradient."""
    diagonal: FloatArray
    """(A,) concavity of an entry's own rate at a frozen fixed point."""
    own_slope: FloatArray
    """(A,) what a watt on an entry adds to its own user's rate."""
    saturation: FloatArray
    """(A,) 1 / (1 + γ·power)."""
    first: IntArray
    """(K + 1,) user k has the entries from first[k] up to first[k + 1]."""
    column: IntArray
    """(A,) each entry's place among the B beams."""
    gain: FloatArray
    """(K, N, B)."""
    state: State
    factors: FloatArray
    """(K, N, N) factored Hessians of the fixed points."""
    user_weights: FloatArray
    rate_penalties: FloatArray
    """(K,) concavity of a further term in each user's rate. The RE itself has none."""


@inlined_kernel
def newton_step(
    gain: FloatArray, objective: Objective, p_max_w: float, state: State, power: FloatArray, value: float
) -> float:
    """Improve `power`, whose RE is `value`, if a Newton step can. Return the RE, with `state` solved for `power`."""
    powered, watts = support(power)
    if len(powered) == 0:
        return value
    curvature = curvature_at(gain, objective.user_weights, power, state, powered)
    nats = inner(objective.user_weights, state.rates)
    total_w = total(watts)
    needed = break_even(objective, total_w, nats)
    # The step keeps the total power if the budget is spent and more power would still pay.
    on_budget = spends_budget(total_w, p_max_w) and inner(watts, curvature.slope) > needed * total_w
    step = conjugate_gradients(curvature, objective, nats, watts, on_budget)
    trial = np.zeros(power.shape)
    # Writing to this flat view changes `trial`.
    flat = np.ravel(trial)
    for _ in range(_MAX_TRIES):
        for e in range(len(powered)):
            flat[powered[e]] = max(watts[e] + step[e], 0.0)
        if on_budget or total(trial) > p_max_w:
            scale(trial, p_max_w / total(trial))
        reached = re_value(gain, trial, objective, state)
        if reached > value:
            overwrite(power, trial)
            return reached
        scale(step, _BACKTRACK_FACTOR)
    re_value(gain, power, objective, state)
    return value


def newton_direction(
    gain: FloatArray, objective: Objective, p_max_w: float, state: State, power: FloatArray, slope: FloatArray
) -> FloatArray:
    """Return the (K, M) Newton step from an optimum if the gradient of the RE there were `slope`."""
    powered, watts = support(power)
    direction = np.zeros_like(power)
    nats = float(objective.user_weights @ state.rates)
    total_w = watts.sum()
    slope_in_nats = slope.ravel()[powered] / re_per_nat(objective, total_w) + break_even(objective, total_w, nats)
    curvature = curvature_at(gain, objective.user_weights, power, state, powered)._replace(slope=slope_in_nats)
    on_budget = spends_budget(total_w, p_max_w)
    direction.ravel()[powered] = conjugate_gradients(curvature, objective, nats, watts, on_budget)
    return direction


@kernel
def support(power: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the flat indices and the watts of the entries that have power."""
    flat = np.ravel(power)
    powered = np.empty(power.size, np.int64)
    watts = np.empty(power.size)
    count = 0
    for entry in range(len(flat)):
        # To avoid a branch, every entry is written, and the next one overwrites it unless it has power.
        powered[count] = entry
        watts[count] = flat[entry]
        count += 1 if flat[entry] > 0.0 else 0
    return powered[:count], watts[:count]


@kernel
def curvature_at(
    gain: FloatArray, user_weights: FloatArray, power: FloatArray, state: State, powered: IntArray
) -> Curvature:
    """Return the gradient and Hessian at `power`, for the entries whose flat indices are in `powered`."""
    first, column, lit_gain = _on_powered_beams(gain, powered)
    gamma, price = gains_and_prices(lit_gain, user_weights, state)
    watts = np.ravel(power)
    slope = np.empty(len(powered))
    diagonal = np.empty(len(powered))
    own_slope = np.empty(len(powered))
    saturation = np.empty(len(powered))
    for k in range(len(user_weights)):
        for e in range(first[k], first[k + 1]):
            saturation[e] = 1.0 / (1.0 + gamma[k, column[e]] * watts[powered[e]])
            own_slope[e] = gamma[k, column[e]] * saturation[e]
            slope[e] = user_weights[k] * own_slope[e] - price[k, column[e]]
            diagonal[e] = user_weights[k] * own_slope[e] ** 2
    factors = _fixed_point_factors(gain, power, state)
    no_penalties = np.zeros(len(user_weights))
    return Curvature(
        slope, diagonal, own_slope, saturation, first, column, lit_gain, state, factors, user_weights, no_penalties
    )


@subroutine
def _on_powered_beams(gain: FloatArray, powered: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Keep only the beams that carry power. Return `first`, `column` and `gain` of a `Curvature`."""
    users, modes, beams = gain.shape
    first = np.zeros(users + 1, np.int64)
    column = np.empty_like(powered)
    column_of_beam = np.full(beams, -1)
    beam_of_column = np.empty(beams, np.uint64)  # Unsigned, which saves the check for a negative index.
    count = 0
    for e in range(len(powered)):
        owner, beam = divmod(powered[e], beams)
        first[owner + 1] += 1
        if column_of_beam[beam] < 0:
            column_of_beam[beam] = count
            beam_of_column[count] = beam
            count += 1
        column[e] = column_of_beam[beam]
    lit_gain = np.empty((users, modes, count))
    for k in range(users):
        first[k + 1] += first[k]
        for n in range(modes):
            for b in range(count):
                lit_gain[k, n, b] = gain[k, n, beam_of_column[b]]
    return first, column, lit_gain


@subroutine
def _fixed_point_factors(gain: FloatArray, power: FloatArray, state: State) -> FloatArray:
    """Return the (K, N, N) factored Hessians of the users' fixed points."""
    users, modes, beams = gain.shape
    factors = np.empty((users, modes, modes))
    snr = np.empty((modes, beams))
    scratch = np.empty((modes + 1, beams))
    unused = np.empty(modes)
    for k in range(users):
        gathered = gather_snr(gain, power, state.kappa, k, snr)
        newton_system(snr, gathered, state.v[k], scratch, factors[k], unused)
    return factors


@subroutine
def _concavity_times(curvature: Curvature, direction: FloatArray) -> FloatArray:
    """Return minus the Hessian of the weighted sum rate, times `direction`."""
    _, diagonal, own_slope, saturation, first, column, gain, state, factors, user_weights, rate_penalties = curvature
    _, kappa, v = state
    users, modes, columns = gain.shape
    beam_w = np.zeros((2, columns))
    for e in range(len(direction)):
        beam_w[0, column[e]] += direction[e]
    product = np.empty(len(direction))
    through_interference = np.zeros(columns)
    interference = np.empty(modes)
    shift = np.empty(modes)
    for k in range(users):
        pull = rate_penalties[k] * _respond(curvature, k, direction, beam_w, interference, shift)
        solve_factored(factors[k], shift)
        for e in range(first[k], first[k + 1]):
            product[e] = diagonal[e] * direction[e] + pull * own_slope[e]
        for n in range(modes):
            per_signal = user_weights[k] * v[k, n] * shift[n] / kappa[k, n]
            per_interference = per_signal + (pull * (v[k, n] - 1.0) - user_weights[k] * interference[n]) / kappa[k, n]
            for b in range(columns):
                through_interference[b] += per_interference * gain[k, n, b]
            # The user's own entries are signal, so what the loop above counts for them is taken back.
            for e in range(first[k], first[k + 1]):
                product[e] += (saturation[e] ** 2 * per_signal - per_interference) * gain[k, n, column[e]]
    for e in range(len(direction)):
        product[e] += through_interference[column[e]]
    return product


@inlined
def _respond(
    curvature: Curvature, k: int, direction: FloatArray, beam_w: FloatArray, interference: FloatArray, push: FloatArray
) -> float:
    """Return what `direction`, whose sums over each beam are `beam_w[0]`, adds to user k's rate to first order.

    `beam_w[1]` receives the other users' sums, `interference` the (N,) changes of ln κ, and `push` those of the
    fixed-point equations.
    """
    _, _, own_slope, saturation, first, column, gain, state, _, _, _ = curvature
    own_gain = gain[k]
    columns = beam_w.shape[1]
    for b in range(columns):
        beam_w[1, b] = beam_w[0, b]
    rate = 0.0
    for e in range(first[k], first[k + 1]):
        beam_w[1, column[e]] -= direction[e]
        rate += own_slope[e] * direction[e]
    for n in range(len(own_gain)):
        heard = dot_rows(own_gain, n, beam_w, 1, columns)
        signal = 0.0
        for e in range(first[k], first[k + 1]):
            signal += own_gain[n, column[e]] * saturation[e] ** 2 * direction[e]
        interference[n] = heard / state.kappa[k, n]
        push[n] = state.v[k, n] * (heard + signal) / state.kappa[k, n]
        rate += (state.v[k, n] - 1.0) * interference[n]
    return rate


@kernel
def conjugate_gradients(
    curvature: Curvature, objective: Objective, nats: float, watts: FloatArray, on_budget: bool
) -> FloatArray:
    """Return the step that maximises the quadratic model of the RE, in nats. On the budget, it keeps the total."""
    slope = curvature.slope
    count = len(watts)
    total_w = total(watts)
    # These are the derivatives of `re_per_nat` with respect to the total power, relative to its value.
    first_derivative = -break_even(objective, total_w, 1.0)
    second_derivative = -2.0 * first_derivative * objective.inefficiency / consumed_w(objective, total_w)
    step = np.zeros(count)
    direction = np.zeros(count)
    residual = np.empty(count)
    preconditioner = np.empty(count)
    for e in range(count):
        residual[e] = slope[e] + first_derivative * nats
        preconditioner[e] = 1.0 / (curvature.diagonal[e] + _LEAST_CURVATURE * nats / total_w**2)
    initial_size = np.inf
    last_size = np.inf
    for iteration in range(_MAX_CG_STEPS):
        # On the budget, subtracting the residual's weighted mean keeps the total power of the step at zero.
        level = 0.0
        if on_budget:
            level = inner(preconditioner, residual) / total(preconditioner)
        size = 0.0  # This sums the squared residual, weighted by the preconditioner.
        for e in range(count):
            residual[e] -= level
            size += preconditioner[e] * residual[e] ** 2
        if iteration == 0:
            initial_size = size
        if not size > _CG_TOLERANCE * initial_size:  # Unlike `<=`, this also stops at NaN.
            break
        for e in range(count):
            direction[e] = preconditioner[e] * residual[e] + size / last_size * direction[e]
        product = _concavity_times(curvature, direction)
        added_w = total(direction)
        added_nats = inner(slope, direction)
        for e in range(count):
            product[e] -= first_derivative * (added_w * slope[e] + added_nats) + second_derivative * nats * added_w
        concavity = inner(direction, product)
        length = size / concavity
        if concavity <= 0.0:  # The model has no maximum in this direction.
            length = _UNCURVED_STEP * np.sqrt(inner(watts, watts) / inner(direction, direction))
        for e in range(count):
            step[e] += length * direction[e]
            residual[e] -= length * product[e]
        if concavity <= 0.0:
            break
        last_size = size
    return step
