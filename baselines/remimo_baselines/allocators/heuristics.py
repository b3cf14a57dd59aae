"""Heuristics. Each fixes the shape of the allocation by a rule, and then takes the total with the highest RE."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from remimo_baselines.allocators.solvers.ascent import line_search
from remimo_baselines.allocators.solvers.pricing import priced_water_fill
from remimo_env import Problem
from remimo_env.model.checks import check_count
from remimo_env.model.de import gains_and_prices, new_state
from remimo_env.model.objective import break_even_at, re_slope, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# The total power is scanned downwards from the budget in steps of this many dB.
_SCAN_STEP_DB = 15 / math.log(10)
_MAX_SCAN_STEPS = 60
# The best total of the scan is then refined to within this many dB.
_REFINED_DB = 0.2 / math.log(10)
# `greedy` adds one beam a round, and one more per this many that it has, so that large arrays stay quick.
_GROWTH_DIVISOR = 16
# `greedy` stops after this many rounds without a better RE.
_PATIENCE = 3
_WATER_FILLING_ROUNDS = 3


def uniform(problem: Problem) -> FloatArray:
    """Give every user the same power on every beam."""
    return _scaled(problem, np.ones((problem.users, problem.beams)))


@dataclass(frozen=True)
class Random:
    """Draw the shares uniformly from the simplex. The draw depends on the seed and the problem alone."""

    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, least=0)

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        rng = np.random.default_rng([self.seed, zlib.crc32(problem.omega.data)])
        return _scaled(problem, rng.exponential(size=(problem.users, problem.beams)))


def proportional(problem: Problem) -> FloatArray:
    """Give each user and beam power in proportion to its gain."""
    return _scaled(problem, problem.omega.sum(axis=1))


def strongest_user(problem: Problem) -> FloatArray:
    """Give each beam to the user with the most gain times weight on it, and water-fill over the beams."""
    gain, objective = kernel_inputs(problem)
    gains = gain.sum(axis=1)
    weights = objective.user_weights
    owners = (weights[:, None] * gains).argmax(axis=0)
    owns_beam = np.arange(problem.users)[:, None] == owners
    gains *= owns_beam
    no_prices = np.zeros_like(gains)
    return _best_total(problem, lambda total_w: priced_water_fill(gains, weights, no_prices, 0.0, total_w))


def greedy(problem: Problem) -> FloatArray:
    """Assign beams one by one, by rate gained less rate taken from others; then water-fill at their prices."""
    gain, objective = kernel_inputs(problem)
    total_w = strongest_user(problem).sum()
    if total_w == 0:
        return np.zeros((problem.users, problem.beams))
    assigned = _assign_beams(problem, total_w)
    power = assigned * (total_w / assigned.sum())
    state = new_state(gain)
    value = re_value(gain, power, objective, state)
    for _ in range(_WATER_FILLING_ROUNDS):
        gamma, price = gains_and_prices(gain, objective.user_weights, state)
        level = break_even_at(objective, power, state)
        target = priced_water_fill(gamma * assigned, objective.user_weights, price, level, problem.p_max_w)
        slope = re_slope(gain, power, objective, state)
        value = line_search(gain, objective, state, power, value, slope, target)
    return _scaled(problem, power)


def _assign_beams(problem: Problem, total_w: float) -> np.ndarray:
    """Return a (K, M) mask with at most one user a beam. Of the masks tried, it has the best RE at equal powers."""
    gain, objective = kernel_inputs(problem)
    state = new_state(gain)
    assigned = np.zeros((problem.users, problem.beams), bool)
    best = assigned
    best_value = -1.0
    misses = 0
    re_value(gain, np.zeros(assigned.shape), objective, state)
    while misses < _PATIENCE:
        count = int(assigned.sum())
        if count >= problem.beams:
            break
        gamma, price = gains_and_prices(gain, objective.user_weights, state)
        each_w = total_w / (count + 1)
        merit = objective.user_weights[:, None] * np.log1p(gamma * each_w) - price * each_w
        merit[:, assigned.any(axis=0)] = -np.inf
        merit[objective.user_weights == 0] = -np.inf
        added = min(1 + count // _GROWTH_DIVISOR, problem.beams - count)
        beams = np.argsort(-merit.max(axis=0), kind="stable")[:added]
        assigned[merit[:, beams].argmax(axis=0), beams] = True
        value = re_value(gain, assigned * (total_w / (count + added)), objective, state)
        misses += 1
        if value > best_value:
            best = assigned.copy()
            best_value = value
            misses = 0
    return best


def _scaled(problem: Problem, shares: FloatArray) -> FloatArray:
    """Return an allocation in proportion to `shares`, at the total with the highest RE."""
    total_share = shares.sum()
    if total_share == 0:
        total_share = 1
    unit = shares / total_share
    return _best_total(problem, lambda total_w: total_w * unit)


def _best_total(problem: Problem, allocate: Callable[[float], FloatArray]) -> FloatArray:
    """Return `allocate(total_w)` for the total within the budget that has the highest RE."""
    from scipy.optimize import minimize_scalar

    gain, objective = kernel_inputs(problem)
    state = new_state(gain)

    def loss(backoff_db: float) -> float:
        return -re_value(gain, allocate(problem.p_max_w * 10 ** (-backoff_db / 10)), objective, state)

    losses = [loss(0)]
    if losses[0] == 0:
        return np.zeros((problem.users, problem.beams))
    # Far above the circuit power the RE can have a second peak, at the budget: scan past that region.
    past_db = 10 * math.log10(objective.inefficiency * problem.p_max_w / objective.circuit_w)
    for step in range(1, _MAX_SCAN_STEPS):
        losses.append(loss(step * _SCAN_STEP_DB))
        if losses[-1] >= losses[-2] and step * _SCAN_STEP_DB > past_db:
            break
    backoff = float(np.argmin(losses)) * _SCAN_STEP_DB
    if backoff > 0 or loss(_REFINED_DB) < losses[0]:
        bounds = (max(backoff - _SCAN_STEP_DB, 0), backoff + _SCAN_STEP_DB)
        refined = minimize_scalar(loss, bounds=bounds, options={"xatol": _REFINED_DB})
        if refined.fun < min(losses):
            backoff = refined.x
    return allocate(problem.p_max_w * 10 ** (-backoff / 10))
