"""Where the figures start `mm`: from uniform power, and in a sweep also from the neighbouring points' solutions."""

from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.allocators.solvers.solution import Solution
from remimo_env import Problem
from remimo_env.model.units import FloatArray

Place = tuple[int, ...]
"""A point's index along each setting that is swept."""

# A smaller relative gain is the same optimum, polished further.
_IMPROVEMENT = 1e-5


class PaperMM(MM):
    """`mm` as the paper ran it: one climb, from uniform power unless it is given a start."""

    def solve(self, problem: Problem, start_w: ArrayLike | None = None) -> Solution:
        """Return the result of that climb."""
        if start_w is None:
            start_w = np.full((problem.users, problem.beams), problem.p_max_w / (problem.users * problem.beams))
        return super().solve(problem, start_w)


def solve_with_warm_starts(points: Mapping[Place, tuple[MM, Problem]]) -> dict[Place, FloatArray]:
    """Return each point's watts: the best from uniform power and from the solutions at the neighbouring points.

    A point that improves is offered to its neighbours again, so in the end none can gain from another's solution.
    A poor local optimum at one point then does not bend the curve.
    """
    solutions = {place: solver.solve(problem) for place, (solver, problem) in points.items()}
    to_offer = deque(points)
    while to_offer:
        place = to_offer.popleft()
        for neighbour in _neighbours(place):
            if neighbour not in points:
                continue
            solver, problem = points[neighbour]
            warm = solver.solve(problem, _within_budget(solutions[place].power_w, problem.p_max_w))
            if warm.re_history[-1] > (1 + _IMPROVEMENT) * solutions[neighbour].re_history[-1]:
                solutions[neighbour] = warm
                if neighbour not in to_offer:
                    to_offer.append(neighbour)
    return {place: solution.power_w for place, solution in solutions.items()}


def _neighbours(place: Place) -> Iterator[Place]:
    for axis, index in enumerate(place):
        for step in (-1, 1):
            yield (*place[:axis], index + step, *place[axis + 1 :])


def _within_budget(power_w: FloatArray, p_max_w: float) -> FloatArray:
    return power_w * (p_max_w / max(power_w.sum(), p_max_w))
