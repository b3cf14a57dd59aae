"""Score many allocations at once, on all cores."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import real_array
from remimo_env.model.metrics import Metrics, check_power, metrics_from_rates
from remimo_env.model.objective import Objective, gradient, score
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.rounding import BUDGET_SLACK
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel
from remimo_env.runtime.threads import run_in_slices

Problems = Problem | Sequence[Problem]


class _Batch(NamedTuple):
    """B checked allocations in `power`, with their problems.

    The other fields have a leading axis over the problems. Its length is B, or 1 if all allocations share a problem.
    """

    gains: FloatArray
    objectives: Objective
    bandwidth_hz: FloatArray
    power: FloatArray


def evaluate_batch(problems: Problems, power_w: ArrayLike) -> Metrics[FloatArray]:
    """Score (B, K, M) allocations, each for its own one of B problems or all for a single problem."""
    gains, objectives, bandwidth_hz, power = _stack(problems, power_w)
    rates = np.empty(power.shape[:2])
    run_in_slices(lambda start, stop: _rates(gains, power, rates, start, stop), len(power), gains[0].size)
    se = rates.sum(axis=1)
    total_w = power.sum(axis=(1, 2))
    return metrics_from_rates(objectives, bandwidth_hz, rates, se, total_w)


def re_gradient_batch(problems: Problems, power_w: ArrayLike) -> FloatArray:
    """Return the (B, K, M) gradients of `evaluate_batch(problems, power_w).re`."""
    return re_and_gradient_batch(problems, power_w)[1]


def re_and_gradient_batch(problems: Problems, power_w: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return the (B,) RE and its (B, K, M) gradient, from one pass of the DE."""
    gains, objectives, _, power = _stack(problems, power_w)
    values = np.empty(len(power))
    slopes = np.empty_like(power)
    run_in_slices(
        lambda start, stop: _gradients(gains, objectives, power, values, slopes, start, stop),
        len(power),
        gains[0].size,
    )
    return values, slopes


def _stack(problems: Problems, power_w: Any) -> _Batch:
    """Check the problems and their allocations, and stack them into arrays for the kernels."""
    listed = [problems] if isinstance(problems, Problem) else list(problems)
    gains = stack_gains(listed)
    power = np.array(real_array("power_w", power_w), dtype=np.float64, order="C")
    shape = (listed[0].users, listed[0].beams)
    if power.shape[1:] != shape or power.size == 0:
        raise ValueError(f"power_w must have shape (batch, {shape[0]}, {shape[1]}), got {power.shape}")
    if not isinstance(problems, Problem) and len(power) != len(listed):
        raise ValueError(f"power_w holds {len(power)} allocations for {len(listed)} problems")
    # Find the infeasible allocations all at once. `check_power` then scales each back, or says what is wrong.
    budgets_w = np.array([problem.p_max_w for problem in listed])
    with np.errstate(invalid="ignore", over="ignore"):
        within_budget = power.sum(axis=(1, 2)) <= budgets_w * BUDGET_SLACK
    non_negative = power.min(axis=(1, 2)) >= 0
    feasible = within_budget & non_negative
    for index in np.flatnonzero(~feasible).tolist():
        try:
            power[index] = check_power(power_w[index], shape, listed[index % len(listed)].p_max_w)
        except ValueError as error:
            raise ValueError(f"allocation {index} of the batch: {error}") from None
    bandwidths_hz = np.array([problem.bandwidth_hz for problem in listed])
    return _Batch(gains, stack_objectives(listed), bandwidths_hz, power)


def stack_gains(problems: Sequence[Problem]) -> FloatArray:
    """Return (B, K, N, M) Ω over the noise, of problems of one size."""
    gains = [kernel_inputs(problem)[0] for problem in problems]
    sizes = {gain.shape for gain in gains}
    if len(sizes) != 1:
        raise ValueError(f"a batch needs at least one problem, and all of the same sizes, got {sorted(sizes)}")
    return np.stack(gains)


def stack_objectives(problems: Sequence[Problem]) -> Objective:
    """Return an objective whose every field has a leading axis over the problems."""
    objectives = [kernel_inputs(problem)[1] for problem in problems]
    values_by_field = zip(*objectives, strict=True)
    return Objective._make(np.array(values) for values in values_by_field)


@kernel
def _rates(gains: FloatArray, power: FloatArray, rates: FloatArray, start: int, stop: int) -> None:
    for b in range(start, stop):
        score(gains[b % len(gains)], power[b], np.inf, rates[b])


@kernel
def _gradients(
    gains: FloatArray,
    objectives: Any,
    power: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
    start: int,
    stop: int,
) -> None:
    for b in range(start, stop):
        i = b % len(gains)  # The allocation's problem: number b, or number 0 if there is only one.
        objective = Objective(
            objectives.ee_weight[i],
            objectives.se_weight[i],
            objectives.inefficiency[i],
            objectives.circuit_w[i],
            objectives.user_weights[i],
        )
        values[b], slope = gradient(gains[i], power[b], objective)
        overwrite(slopes[b], slope)
