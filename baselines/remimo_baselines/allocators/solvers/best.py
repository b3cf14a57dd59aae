"""`best`: a deterministic search over local optima, with the steps of `fast`.

Local optima differ mainly in who is served, and random restarts hardly change that. So the search starts from shared
power and from single users. Each move then drops, favours or swaps a user of the best optimum so far, and climbs again.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from remimo_baselines.allocators.solvers import starts
from remimo_baselines.allocators.solvers.fast import OPENING_STEPS, Fast, climb, compete
from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_env import Problem
from remimo_env.model.checks import check_count
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# At most this many users are each tried alone. Among equal users, such starts mostly lead to the same optimum.
_SINGLE_USERS = 8
_SINGLE_EQUAL_USERS = 2
# An effort of 1 has the first number of moves, and each further unit adds the second for each user.
_FIRST_MOVES = 8
_MOVES_PER_USER = 12
# A candidate is climbed only far enough to rank it.
_RANKING_TOLERANCE = 2e-2
_RANKING_ITERATIONS = 20
# Optima whose RE is this close are taken to be the same one.
_SAME_OPTIMUM = 2e-5
# A user that a move favours starts with this many times the others' power.
_BOOST = 30.0


@dataclass(frozen=True)
class Best(Solver):
    """A best-first search from many starts. One of them is the result of `fast`, so it is never worse than that.

    Args:
        effort: Scales the number of moves. More effort continues the same search, so it is never worse.
    """

    effort: int = 1

    def __post_init__(self) -> None:
        check_count("effort", self.effort)

    def solve(self, problem: Problem) -> Solution:
        """Return the best optimum found. Its history has one entry per improvement."""
        best = Fast().solve(problem)
        history = [best.re_history[-1]]
        if history[-1] > 0:
            moves = _FIRST_MOVES + (self.effort - 1) * _MOVES_PER_USER * problem.users
            for value, power in _Search(problem, best).optima(moves):
                if value > history[-1]:
                    best = Fast().solve(problem, power)
                    history.append(best.re_history[-1])
        return Solution(best.power_w, np.array(history), best.converged, best.kkt_residual)


class _Search:
    """Finds local optima roughly, and remembers which moves from them are left."""

    def __init__(self, problem: Problem, first: Solution) -> None:
        self._problem = problem
        self._gain, self._objective = kernel_inputs(problem)
        self._seen_values: list[float] = []
        # This maps the RE of each optimum to the moves from it that have not been tried.
        self._moves_left: dict[float, Iterator[FloatArray]] = {}
        self._add(first.re_history[-1], first.power_w)

    def optima(self, moves: int) -> Iterator[tuple[float, FloatArray]]:
        """Yield the RE and the watts of the best optimum above the starts, and then of the one above each move."""
        yield max(map(self._visit, self._starts()), key=lambda optimum: optimum[0])
        yield from map(self._visit, islice(self._best_first(), moves))

    def _starts(self) -> Iterator[FloatArray]:
        """Yield single users, and shared power at the RE's first peak if the budget is far above that."""
        problem = self._problem
        total_w = problem.p_max_w
        first_peak_w = starts.first_peak_w(self._objective)
        if total_w > 2 * first_peak_w:
            yield starts.strongest_alone(problem, self._gain, total_w)
            total_w = first_peak_w
            yield self._reopen(total_w, np.sign(problem.user_weights), {})
        count = _SINGLE_USERS if starts.are_unequal(problem, self._gain) else _SINGLE_EQUAL_USERS
        for user in starts.best_alone(problem, self._gain, total_w)[:count]:
            yield starts.alone(self._gain, user, total_w)

    def _best_first(self) -> Iterator[FloatArray]:
        """Yield a move from the best optimum that still has one, again and again."""
        while self._moves_left:
            parent = max(self._moves_left)
            power = next(self._moves_left[parent], None)
            if power is None:
                del self._moves_left[parent]
            else:
                yield power

    def _visit(self, power: FloatArray) -> tuple[float, FloatArray]:
        value = self._climb(self._gain, power)
        self._add(value, power)
        return value, power

    def _add(self, value: float, power: FloatArray) -> None:
        if value > 0 and all(abs(value - seen) > _SAME_OPTIMUM * value for seen in self._seen_values):
            self._seen_values.append(value)
            self._moves_left[value] = self._moves(power)

    def _moves(self, power: FloatArray) -> Iterator[FloatArray]:
        """Yield starting points: drop a user, favour a user, and swap a served user for one that is not."""
        user_w = power.sum(axis=1)
        served = user_w > 0
        weakest_first = [k for k in np.argsort(user_w, kind="stable").tolist() if served[k]]
        if len(weakest_first) > 1:
            for k in weakest_first:
                yield self._without(power, k)
        servable = starts.best_alone(self._problem, self._gain, user_w.sum())
        for k in servable:
            yield self._reopen(user_w.sum(), served, {k: _BOOST})
        for k, j in product(weakest_first, servable):
            if not served[j]:
                yield self._reopen(user_w.sum(), served, {k: 0, j: 1})

    def _without(self, power: FloatArray, user: int) -> FloatArray:
        """Climb as if one user had no channel, so that the others take over its beams before it may return."""
        gain = self._gain.copy()
        start = power.copy()
        gain[user] = 0
        start[user] = 0
        self._climb(gain, start)
        return start

    def _reopen(self, total_w: float, served: np.ndarray, changes: dict[int, float]) -> FloatArray:
        """Let the served users, with the changed shares, compete for the beams again from flat power."""
        shares = served.astype(float)
        shares[list(changes)] = list(changes.values())
        beams = self._gain.shape[2]
        start = starts.tilted(np.outer(shares, np.full(beams, total_w / (beams * shares.sum()))))
        competing_gain = self._gain * (shares > 0)[:, None, None]
        compete(competing_gain, self._objective, self._problem.p_max_w, start, OPENING_STEPS)
        return start

    def _climb(self, gain: FloatArray, power: FloatArray) -> float:
        """Improve `power` in place, just far enough to rank it. Return its RE."""
        p_max_w = self._problem.p_max_w
        history, _ = climb(gain, self._objective, p_max_w, power, _RANKING_TOLERANCE, _RANKING_ITERATIONS)
        return history[-1]
