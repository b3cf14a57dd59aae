"""`best`: a deterministic search over local optima.

Local optima differ mainly in who is served, and random restarts hardly change that. So each move drops, favours or
swaps users, one or two at a time, and `fast` climbs from there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from remimo_baselines.allocators.solvers.fast import OPENING_STEPS, Fast, climb, compete
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_env import Problem
from remimo_env.model.checks import check_count
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# One unit of effort allows this many moves per user.
_MOVES_PER_USER = 10
# A candidate is climbed only far enough to rank it.
_RANKING_TOLERANCE = 1e-2
_RANKING_ITERATIONS = 20
# Optima whose RE is this close are taken to be the same one.
_SAME_OPTIMUM = 2e-5
# A user that a move favours starts with this many times the others' power.
_BOOST = 30.0


@dataclass(frozen=True)
class Best(Solver):
    """A best-first search. It starts from the results of `mm` and `fast`, so it is never worse than either.

    Args:
        effort: Scales the number of moves. More effort continues the same search, so it is never worse.
    """

    effort: int = 1

    def __post_init__(self) -> None:
        check_count("effort", self.effort)

    def solve(self, problem: Problem) -> Solution:
        """Return the best optimum found. Its history has one entry per improvement."""
        starts = sorted((MM().solve(problem), Fast().solve(problem)), key=_value)
        best = starts[-1]
        history = [_value(start) for start in starts]
        if _value(best) > 0:
            max_moves = self.effort * _MOVES_PER_USER * problem.users
            for value, power in islice(_Search(problem, starts), max_moves):
                if value > _value(best):
                    best = max(best, Fast().solve(problem, power), key=_value)
                    history.append(_value(best))
        return Solution(best.power_w, np.array(history), best.converged, best.kkt_residual)


class _Search:
    """Yields local optima, each one move away from the best optimum that still has a move left."""

    def __init__(self, problem: Problem, starts: list[Solution]) -> None:
        self._gain, self._objective = kernel_inputs(problem)
        self._p_max_w = problem.p_max_w
        # A user is worth serving only if it has a channel and a positive weight.
        self._servable = self._gain.any(axis=(1, 2)) & (problem.user_weights > 0)
        self._seen_values: list[float] = []
        # This maps the RE of each optimum to the moves from it that have not been tried.
        self._moves_left: dict[float, Iterator[FloatArray]] = {}
        for start in reversed(starts):
            self._add(_value(start), start.power_w)

    def __iter__(self) -> Iterator[tuple[float, FloatArray]]:
        while self._moves_left:
            parent = max(self._moves_left)
            power = next(self._moves_left[parent], None)
            if power is None:
                del self._moves_left[parent]
                continue
            value = self._climb(self._gain, power)
            self._add(value, power)
            yield value, power

    def _add(self, value: float, power: FloatArray) -> None:
        if value > 0 and all(abs(value - seen) > _SAME_OPTIMUM * value for seen in self._seen_values):
            self._seen_values.append(value)
            self._moves_left[value] = self._moves(power)

    def _moves(self, power: FloatArray) -> Iterator[FloatArray]:
        """Yield starting points: drop a user, favour a user, and swap a served user for one that is not."""
        served = power.sum(axis=1) > 0
        weakest_first = [k for k in np.argsort(power.sum(axis=1), kind="stable") if served[k]]
        if len(weakest_first) > 1:
            for k in weakest_first:
                yield self._without(power, k)
        for k in np.flatnonzero(self._servable):
            yield self._reopen(power.sum(), served, {k: _BOOST})
        for k, j in product(weakest_first, np.flatnonzero(self._servable & ~served)):
            yield self._reopen(power.sum(), served, {k: 0, j: 1})

    def _without(self, power: FloatArray, user: int) -> FloatArray:
        """Climb as if one user had no channel, so that the others take over its beams before it may return."""
        gain = self._gain.copy()
        start = power.copy()
        gain[user] = 0
        start[user] = 0
        self._climb(gain, start)
        return start

    def _reopen(self, total_w: float, served: np.ndarray, changes: dict[np.intp, float]) -> FloatArray:
        """Let the served users, with the changed shares, compete for the beams again from flat power."""
        shares = served.astype(float)
        shares[list(changes)] = list(changes.values())
        beams = self._gain.shape[2]
        start = np.outer(shares, np.full(beams, total_w / (beams * shares.sum())))
        competing_gain = self._gain * (shares > 0)[:, None, None]
        compete(competing_gain, self._objective, self._p_max_w, start, OPENING_STEPS)
        return start

    def _climb(self, gain: FloatArray, power: FloatArray) -> float:
        """Improve `power` in place, just far enough to rank it. Return its RE."""
        history, _ = climb(gain, self._objective, self._p_max_w, power, _RANKING_TOLERANCE, _RANKING_ITERATIONS)
        return history[-1]


def _value(solution: Solution) -> float:
    return float(solution.re_history[-1])
