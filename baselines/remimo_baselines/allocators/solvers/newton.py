"""A Newton step on the entries that have power, by conjugate gradients on the exact Hessian of the RE.

A user's rate is a minimum over its fixed point (see `remimo_env.model.de`), so the Hessian of the sum rate
is a diagonal plus 2N rank-one terms per user. It is applied in that form, and never built.
"""

from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.ascent import spends_budget
from remimo_env.model.arrays import overwrite, scale
from remimo_env.model.de import State, gather_snr, newton_system, solve_factored
from remimo_env.model.objective import Objective, break_even, consumed_w, re_per_nat, re_value
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import inlined_kernel, kernel, subroutine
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
# This limit keeps the two (K·N, A) arrays of `Curvature` under 256 MB. A larger problem goes without Newton steps.
MAX_ENTRIES = 2**24


class Curvature(NamedTuple):
    """The gradient and Hessian of the weighted sum rate on the A entries that have power."""

    slope: FloatArray
    """(A,) the gradient."""
    diagonal: FloatArray
    """(A,) concavity of an entry's own rate at a frozen fixed point."""
    interference: FloatArray
    """(K·N, A) d ln κ / d power."""
    coupling: FloatArray
    """(K·N, A) how each entry moves the fixed-point equations."""
    factors: FloatArray
    """(K, N, N) factored Hessians of the fixed points."""
    user_weights: FloatArray
    penalties: FloatArray
    """(J, A) rows whose outer products add to the concavity. The RE itself has none."""


@inlined_kernel
def newton_step(
    gain: FloatArray, objective: Objective, p_max_w: float, state: State, power: FloatArray, value: float
) -> float:
    """Improve `power`, whose RE is `value`, if a Newton step can. Return the RE, with `state` solved for `power`."""
    powered, watts = support(power)
    if len(powered) == 0 or len(powered) * state.v.size > MAX_ENTRIES:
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
    if len(powered) * state.v.size > MAX_ENTRIES:
        return direction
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
    users, modes, beams = gain.shape
    _, kappa, v = state
    slope = np.zeros(len(powered))
    diagonal = np.empty(len(powered))
    interference = np.zeros((users * modes, len(powered)))
    coupling = np.empty((users * modes, len(powered)))
    factors = np.empty((users, modes, modes))
    snr = np.empty((modes, beams))
    scratch = np.empty((modes + 1, beams))
    unused = np.empty(modes)
    owner = np.empty_like(powered)
    beam = np.empty_like(powered)
    for e in range(len(powered)):
        owner[e], beam[e] = divmod(powered[e], beams)
    for k in range(users):
        gathered = gather_snr(gain, power, kappa, k, snr)
        newton_system(snr, gathered, v[k], scratch, factors[k], unused)
        for n in range(modes):
            row = k * modes + n
            whitening = 1.0 / kappa[k, n]
            v_n = v[k, n]
            for e in range(len(powered)):
                whitened = gain[k, n, beam[e]] * whitening
                coupling[row, e] = whitened * v_n
                if owner[e] != k:
                    interference[row, e] = whitened
                    slope[e] -= user_weights[k] * whitened * (1.0 - v_n)
    for e in range(len(powered)):
        gamma = 0.0
        for row in range(owner[e] * modes, (owner[e] + 1) * modes):
            gamma += coupling[row, e]
        saturation = 1.0 / (1.0 + gamma * power[owner[e], beam[e]])
        for row in range(owner[e] * modes, (owner[e] + 1) * modes):
            coupling[row, e] *= saturation**2
        slope[e] += user_weights[owner[e]] * gamma * saturation
        diagonal[e] = user_weights[owner[e]] * (gamma * saturation) ** 2
    return Curvature(slope, diagonal, interference, coupling, factors, user_weights, np.empty((0, len(powered))))


@subroutine
def _concavity_times(curvature: Curvature, direction: FloatArray) -> FloatArray:
    """Return minus the Hessian of the weighted sum rate, times `direction`."""
    _, diagonal, interference, coupling, factors, user_weights, penalties = curvature
    users, modes, _ = factors.shape
    product = np.empty(len(direction))
    as_row = direction.reshape(1, len(direction))
    shift = np.empty(modes)
    for e in range(len(direction)):
        product[e] = diagonal[e] * direction[e]
    for k in range(users):
        for n in range(modes):
            shift[n] = dot_rows(coupling, k * modes + n, as_row, 0, len(direction))
        solve_factored(factors[k], shift)
        for n in range(modes):
            row = k * modes + n
            shift_n = user_weights[k] * shift[n]
            added_interference = user_weights[k] * dot_rows(interference, row, as_row, 0, len(direction))
            for e in range(len(direction)):
                product[e] += shift_n * coupling[row, e] - added_interference * interference[row, e]
    for row in range(len(penalties)):
        along = dot_rows(penalties, row, as_row, 0, len(direction))
        for e in range(len(direction)):
            product[e] += along * penalties[row, e]
    return product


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
