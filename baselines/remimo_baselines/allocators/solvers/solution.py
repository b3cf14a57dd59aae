"""What a solver returns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from remimo_env import Problem
from remimo_env.model.units import FloatArray


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's full result."""

    power_w: FloatArray
    """(K, M) allocation."""
    re_history: FloatArray
    """The solver's objective at the start and after each iteration."""
    converged: bool
    """Whether the solver met its stopping test within its iteration limit."""
    kkt_residual: float
    """The relative first-order gain in RE from moving all of the power. It is zero at a KKT point."""

    @property
    def iterations(self) -> int:
        """How many iterations the solver took."""
        return len(self.re_history) - 1

    def followed_by(self, rest: "Solution") -> "Solution":
        """Join this climb to one that began at its end."""
        return replace(rest, re_history=np.concatenate([self.re_history[:-1], rest.re_history]))


class Solver(ABC):
    """An allocator that also offers its full result."""

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Return the allocation, with its history and its optimality."""

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        return self.solve(problem).power_w


def highest(solutions: Iterable[Solution]) -> Solution:
    """Return the first of the solutions with the highest objective."""
    return max(solutions, key=lambda solution: solution.re_history[-1])
