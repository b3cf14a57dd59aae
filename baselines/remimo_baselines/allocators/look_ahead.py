"""`look-ahead`: fairness weights from a forecast of the episode's end.

The fair RE rises with each user's rate in proportion to 1 / (1 + its summed rates at the end). The environment's
weights put the sums so far in their place, as if the episode ended now. Early on that is too strict: a user in a bad
place can wait for a better one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.features import TINY
from remimo_env import Problem
from remimo_env.model.fairness import Step
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# All three were tuned on episodes of `problem_set`, where the optimum is flat.
# The steps to come count this much, because their weights will even out a part of today's differences.
_FUTURE = 1.5
# A user whose beams are less crowded than the others', by some part, gains this many times that part of its rate.
_ROOM = 2.0
# And it does so for about this many steps, until it has moved on.
_STAY = 8.0


@dataclass(frozen=True)
class LookAhead:
    """Gives `allocator` each step of an episode with the forecast's weights, and any other problem as it is."""

    allocator: Any

    def reset(self) -> None:
        """Pass the start of an episode on."""
        if hasattr(self.allocator, "reset"):
            self.allocator.reset()

    def check_problem(self, problem: Problem) -> None:
        """Raise ValueError if `allocator` cannot serve problems of this kind."""
        if hasattr(self.allocator, "check_problem"):
            self.allocator.check_problem(problem)

    def __call__(self, problem: Problem) -> ArrayLike:
        """Return the (K, M) allocation in watts."""
        # The first step does not tell how many follow.
        if not isinstance(problem, Step) or problem.history.elapsed == 0:
            return self.allocator(problem)
        logs = np.log1p(_forecast(problem))
        return self.allocator(replace(problem, user_weights=np.exp(logs.mean() - logs) * (problem.user_weights > 0)))


def _forecast(step: Step) -> FloatArray:
    """Return (K,) each user's summed rates at the end: its pathloss stays, and its place among the beams does not."""
    done, had, capacities = step.history.step, summed_rates(step), lone_capacities(step)
    later = max(done / step.history.elapsed - done - 1, 0)
    rates = had.sum() / (done + 1) * capacities / (capacities.sum() + TINY)
    gains = kernel_inputs(step)[0].sum(axis=1)
    # By the profiles, since interference reaches a user through its own channel, however weak that is.
    room = exclusivities(gains / (gains.sum(axis=1, keepdims=True) + TINY))
    luck = np.maximum(_ROOM * (room / (room.mean() + TINY) - 1), -1)
    return np.maximum(had + rates * (_FUTURE * later - _STAY * np.expm1(-(later + 1) / _STAY) * luck), 0)


def exclusivities(gains: FloatArray) -> FloatArray:
    """Return (K,) how far users have their beams to themselves, from 0 to 1, given (K, M) gains."""
    return (gains**2 / (gains.sum(axis=0) + TINY)).sum(axis=1) / (gains.sum(axis=1) + TINY)


def summed_rates(step: Step) -> FloatArray:
    """Return (K,) what each user has had so far, which the weights tell. A user without weight counts as none."""
    weights = np.where(step.user_weights > 0, step.user_weights, np.inf)
    return np.maximum(step.history.rate_level / weights - 1, 0)


def lone_capacities(problem: Problem) -> FloatArray:
    """Return (K,) ln(1 + SNR), where a user gathers all of its gain with an equal part of the budget."""
    return np.log1p(kernel_inputs(problem)[0].sum(axis=(1, 2)) * (problem.p_max_w / problem.users))
