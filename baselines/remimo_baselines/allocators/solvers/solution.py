"""What a solver returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from remimo_env import Problem
from remimo_env.model.metrics import check_power
from remimo_env.model.units import FloatArray

# `tilted` gives the last user this share less power than the first.
_TILT = 0.01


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


class Solver(ABC):
    """An allocator that also offers its full result."""

    @abstractmethod
    def solve(self, problem: Problem) -> Solution:
        """Return the allocation, with its history and its optimality."""

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        return self.solve(problem).power_w


def starting_point(problem: Problem, start_w: ArrayLike | None = None, gain: FloatArray | None = None) -> FloatArray:
    """Return a copy of `start_w`, or else the budget spread evenly. Users with a weight of zero get nothing.

    A solver that works on other gains than the problem's gives them as `gain`.
    """
    shape = (problem.users, problem.beams)
    has_weight = problem.user_weights[:, None] > 0
    if start_w is None:
        power = np.zeros(shape)
    else:
        checked_w = check_power(start_w, shape, problem.p_max_w)
        power = has_weight * checked_w
    if gain is None:
        gain = problem.omega
    useful = has_weight & gain.any(axis=1)
    if not useful.any():
        return np.zeros(shape)
    if not power[useful].any():  # The start gives no user a rate, so uniform power replaces it.
        each_w = problem.p_max_w / (has_weight.sum() * problem.beams)
        return has_weight * np.full(shape, each_w)
    return power * min(1.0, problem.p_max_w / power.sum())


def tilted(power: FloatArray) -> FloatArray:
    """Give each user a little less than the one before. Equal users with equal power would stay on a saddle point."""
    return power * np.linspace(1, 1 - _TILT, len(power))[:, None]
