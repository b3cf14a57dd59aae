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
_MAX_TRIES, _BACKTRACK = 6, 0.4
# Where the model is not concave, the step is this part of the allocation's own length.
_UNCURVED_STEP = 0.1
# Keeps the preconditioner finite for an entry with no gain, in units of SE per squared total power.
_LEAST_CURVATURE = 1e-6
# The two (K·N, entries) arrays below stay under 256 MB; a larger support goes without Newton steps.
_MAX_ENTRIES = 2**24


class Curvature(NamedTuple):
    """The gradient and Hessian of the weighted sum rate on A powered entries."""

    slope: FloatArray
    """(A,)."""
    diagonal: FloatArray
    """(A,) concavity of an entry's own rate at a frozen fixed point."""
    interference: FloatArray
    """(K·N, A) d ln κ / d power."""
    coupling: FloatArray
    """(K·N, A) how each entry moves the fixed-point equations."""
    factors: FloatArray
    """(K, N, N) factored Hessians of the fixed points."""
    user_weights: FloatArray


@inlined_kernel
def newton_step(
    gain: FloatArray, objective: Objective, p_max_w: float, state: State, power: FloatArray, value: float
) -> float:
    """Improve `power`, whose RE is `value`, if a Newton step can. Return the RE; `state` follows `power`."""
    on, watts = _support(power)
    if len(on) == 0 or len(on) * state.v.size > _MAX_ENTRIES:
        return value
    curvature = _curvature(gain, objective.user_weights, power, state, on)
    nats, total_w = inner(objective.user_weights, state.rates), total(watts)
    needed = break_even(objective, total_w, nats)
    on_budget = spends_budget(total_w, p_max_w) and inner(watts, curvature.slope) > needed * total_w
    step = _conjugate_gradients(curvature, objective, nats, watts, on_budget)
    trial = np.zeros(power.shape)
    flat = np.ravel(trial)
    for _ in range(_MAX_TRIES):
        for e in range(len(on)):
            flat[on[e]] = max(watts[e] + step[e], 0.0)
        if on_budget or total(trial) > p_max_w:
            scale(trial, p_max_w / total(trial))
        reached = re_value(gain, trial, objective, state)
        if reached > value:
            overwrite(power, trial)
            return reached
        scale(step, _BACKTRACK)
    re_value(gain, power, objective, state)
    return value


def newton_direction(
    gain: FloatArray, objective: Objective, p_max_w: float, state: State, power: FloatArray, slope: FloatArray
) -> FloatArray:
    """Return the (K, M) Newton step from an optimum if the gradient of the RE there were `slope`."""
    (on, watts), direction = _support(power), np.zeros_like(power)
    if len(on) * state.v.size <= _MAX_ENTRIES:
        nats, total_w = float(objective.user_weights @ state.rates), watts.sum()
        in_nats = slope.ravel()[on] / re_per_nat(objective, total_w) + break_even(objective, total_w, nats)
        curvature = _curvature(gain, objective.user_weights, power, state, on)._replace(slope=in_nats)
        direction.ravel()[on] = _conjugate_gradients(curvature, objective, nats, watts, spends_budget(total_w, p_max_w))
    return direction


@kernel
def _support(power: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the flat indices and the watts of the entries that have power."""
    flat, on, watts, count = np.ravel(power), np.empty(power.size, np.int64), np.empty(power.size), 0
    for entry in range(len(flat)):
        on[count], watts[count] = entry, flat[entry]
        count += flat[entry] > 0.0
    return on[:count], watts[:count]


@kernel
def _curvature(gain: FloatArray, user_weights: FloatArray, power: FloatArray, state: State, on: IntArray) -> Curvature:
    users, modes, beams = gain.shape
    _, kappa, v = state
    slope, diagonal = np.zeros(len(on)), np.empty(len(on))
    interference, coupling = np.zeros((users * modes, len(on))), np.empty((users * modes, len(on)))
    factors = np.empty((users, modes, modes))
    snr, scratch, unused = np.empty((modes, beams)), np.empty((modes + 1, beams)), np.empty(modes)
    owner, beam = np.empty_like(on), np.empty_like(on)
    for e in range(len(on)):
        owner[e], beam[e] = divmod(on[e], beams)
    for k in range(users):
        newton_system(snr, gather_snr(gain, power, kappa, k, snr), v[k], scratch, factors[k], unused)
        for n in range(modes):
            row, whitening, v_n = k * modes + n, 1.0 / kappa[k, n], v[k, n]
            for e in range(len(on)):
                whitened = gain[k, n, beam[e]] * whitening
                coupling[row, e] = whitened * v_n
                if owner[e] != k:
                    interference[row, e] = whitened
                    slope[e] -= user_weights[k] * whitened * (1.0 - v_n)
    for e in range(len(on)):
        gamma = 0.0
        for row in range(owner[e] * modes, (owner[e] + 1) * modes):
            gamma += coupling[row, e]
        saturation = 1.0 / (1.0 + gamma * power[owner[e], beam[e]])
        for row in range(owner[e] * modes, (owner[e] + 1) * modes):
            coupling[row, e] *= saturation**2
        slope[e] += user_weights[owner[e]] * gamma * saturation
        diagonal[e] = user_weights[owner[e]] * (gamma * saturation) ** 2
    return Curvature(slope, diagonal, interference, coupling, factors, user_weights)


@subroutine
def _concavity_times(curvature: Curvature, direction: FloatArray) -> FloatArray:
    """Multiply by minus the Hessian of the weighted sum rate."""
    _, diagonal, interference, coupling, factors, user_weights = curvature
    users, modes, _ = factors.shape
    product, as_row, shift = np.empty(len(direction)), direction.reshape(1, len(direction)), np.empty(modes)
    for e in range(len(direction)):
        product[e] = diagonal[e] * direction[e]
    for k in range(users):
        for n in range(modes):
            shift[n] = dot_rows(coupling, k * modes + n, as_row, 0, len(direction))
        solve_factored(factors[k], shift)
        for n in range(modes):
            row, shift_n = k * modes + n, user_weights[k] * shift[n]
            added_interference = user_weights[k] * dot_rows(interference, row, as_row, 0, len(direction))
            for e in range(len(direction)):
                product[e] += shift_n * coupling[row, e] - added_interference * interference[row, e]
    return product


@kernel
def _conjugate_gradients(
    curvature: Curvature, objective: Objective, nats: float, watts: FloatArray, on_budget: bool
) -> FloatArray:
    """Maximise the quadratic model of the RE, in nats. On the budget, the step keeps the total power."""
    slope, count, total_w = curvature.slope, len(watts), total(watts)
    # The first two derivatives of `re_per_nat` with respect to the total power, relative to its value.
    first = -break_even(objective, total_w, 1.0)
    second = -2.0 * first * objective.inefficiency / consumed_w(objective, total_w)
    step, direction, residual, preconditioner = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    for e in range(count):
        residual[e] = slope[e] + first * nats
        preconditioner[e] = 1.0 / (curvature.diagonal[e] + _LEAST_CURVATURE * nats / total_w**2)
    initial = last = np.inf
    for iteration in range(_MAX_CG_STEPS):
        level, size = inner(preconditioner, residual) / total(preconditioner) if on_budget else 0.0, 0.0
        for e in range(count):
            residual[e] -= level
            size += preconditioner[e] * residual[e] ** 2
        initial = size if iteration == 0 else initial
        if not size > _CG_TOLERANCE * initial:
            break
        for e in range(count):
            direction[e] = preconditioner[e] * residual[e] + size / last * direction[e]
        product, added_w, added_nats = (
            _concavity_times(curvature, direction),
            total(direction),
            inner(slope, direction),
        )
        for e in range(count):
            product[e] -= first * (added_w * slope[e] + added_nats) + second * nats * added_w
        concavity = inner(direction, product)
        length = size / concavity
        if concavity <= 0.0:  # The model has no maximum this way.
            length = _UNCURVED_STEP * np.sqrt(inner(watts, watts) / inner(direction, direction))
        for e in range(count):
            step[e] += length * direction[e]
            residual[e] -= length * product[e]
        if concavity <= 0.0:
            break
        last = size
    return step
