"""`look-ahead`: fairness weights from a forecast of the episode's end.

The fair RE rises with each user's rate in proportion to 1 / (1 + its summed rates at the end). The environment's
weights put the sums so far in their place, as if the episode ended now. Early on that is too strict: a user in a bad
place can wait for a better one.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.features import TINY
from remimo_env import Problem
from remimo_env.model.checks import check_number
from remimo_env.model.fairness import History, Step
from remimo_env.model.problem import kernel_inputs, reweighted
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel
from remimo_env.runtime.simd import total

# All three were tuned on episodes of `problem_set`, where the optimum is flat.
# The steps to come count this much, because their weights will even out a part of today's differences.
_FUTURE = 1.5
# A user whose beams are less crowded than the others', by some part, gains this many times that part of its rate.
_EXCLUSIVITY_GAIN = 2.0
# And it does so for about this many steps, until it has moved on.
_STAY = 8.0


class WeightSetter:
    """The base of an allocator that only sets the users' weights. Its `allocator` shares out the beams."""

    allocator: Any

    def reset(self) -> None:
        """Let `allocator` forget the last episode."""
        if hasattr(self.allocator, "reset"):
            self.allocator.reset()

    def check_problem(self, problem: Problem) -> None:
        """Raise ValueError if `allocator` cannot serve problems of this kind."""
        if hasattr(self.allocator, "check_problem"):
            self.allocator.check_problem(problem)


@dataclass(frozen=True)
class LookAhead(WeightSetter):
    """Gives `allocator` each step of an episode with the forecast's weights, and any other problem as it is.

    Args:
        allocator: Shares out the beams.
        reversion: From 0 to 1, how far each user's ln(1 + SNR) is expected to move to the mean of all users and steps
            so far. In a city, a user in a shadow soon comes out of it.
    """

    allocator: Any
    reversion: float = 0.0
    _mean_capacities: list[float] = field(default_factory=list, init=False, repr=False, compare=False)
    """Of each step so far."""

    def __post_init__(self) -> None:
        if check_number("reversion", self.reversion) > 1:
            raise ValueError(f"reversion must be from 0 to 1, got {self.reversion:g}")

    def reset(self) -> None:
        """Forget the last episode."""
        self._mean_capacities.clear()
        super().reset()

    def __call__(self, problem: Problem) -> ArrayLike:
        """Return the (K, M) allocation in watts."""
        if not isinstance(problem, Step):
            return self.allocator(problem)
        capacities = lone_capacities(problem)
        if self.reversion:
            self._mean_capacities[problem.history.step :] = [capacities.mean()]
            capacities += self.reversion * (np.mean(self._mean_capacities) - capacities)
        if problem.history.elapsed == 0:  # The first step does not tell how many follow.
            return self.allocator(problem)
        gains, _ = kernel_inputs(problem)
        exclusivity = exclusivities(beam_profiles(gains.sum(axis=1)))
        log_weights = forecast_log_weights(problem.history, summed_rates(problem), capacities, exclusivity)
        return self.allocator(with_weights(problem, log_weights))


def with_weights(step: Step, log_weights: FloatArray) -> Step:
    """Return a step with other weights. A user who had none still has none."""
    return reweighted(step, np.exp(log_weights) * (step.user_weights > 0))


def forecast_log_weights(
    history: History, had: FloatArray, capacities: FloatArray, exclusivity: FloatArray
) -> FloatArray:
    """Return the logarithms of the environment's weights at the forecast end of the episode.

    Args:
        history: Of a step after the first.
        had: (K,) the `summed_rates`.
        capacities: (K,) the rates to come are in proportion to these.
        exclusivity: (K,) the `exclusivities` of the `beam_profiles`. Users whose beams are not crowded get more in the
            next few steps. Profiles count, and not gains, since interference reaches a user through its own channel.
    """
    done = history.step
    later_steps = max(done / history.elapsed - done - 1, 0.0)
    return _final_log_weights(had, capacities, exclusivity, done, later_steps)


@kernel
def _final_log_weights(
    had: FloatArray, capacities: FloatArray, exclusivity: FloatArray, done: int, later_steps: float
) -> FloatArray:
    users = len(had)
    rate_per_capacity = total(had) / (done + 1) / (total(capacities) + TINY)
    mean_exclusivity = total(exclusivity) / users + TINY
    lucky_steps = -_STAY * math.expm1(-(later_steps + 1) / _STAY)
    log_weights = np.empty(users)
    for user in range(users):
        luck = max(_EXCLUSIVITY_GAIN * (exclusivity[user] / mean_exclusivity - 1), -1.0)
        to_come = rate_per_capacity * capacities[user] * (_FUTURE * later_steps + lucky_steps * luck)
        log_weights[user] = -math.log1p(max(had[user] + to_come, 0.0))
    mean = total(log_weights) / users
    for user in range(users):
        log_weights[user] -= mean
    return log_weights


@kernel
def beam_profiles(gains: FloatArray) -> FloatArray:
    """Return (K, M) each beam's share of its user's gain."""
    users, beams = gains.shape
    profiles = np.empty((users, beams))
    for user in range(users):
        of_all_beams = total(gains[user]) + TINY
        for beam in range(beams):
            profiles[user, beam] = gains[user, beam] / of_all_beams
    return profiles


@kernel
def exclusivities(gains: FloatArray) -> FloatArray:
    """Return (K,) how far users have their beams to themselves, from 0 to 1, given (K, M) gains."""
    users, beams = gains.shape
    of_all_users = np.zeros(beams)
    for user in range(users):
        for beam in range(beams):
            of_all_users[beam] += gains[user, beam]
    exclusivity = np.empty(users)
    for user in range(users):
        owned = 0.0
        for beam in range(beams):
            owned += gains[user, beam] ** 2 / (of_all_users[beam] + TINY)
        exclusivity[user] = owned / (total(gains[user]) + TINY)
    return exclusivity


def summed_rates(step: Step) -> FloatArray:
    """Return (K,) what each user has had so far, which the weights tell. A user without weight counts as none."""
    return _rates_from_weights(step.user_weights, step.history.rate_level)


@kernel
def _rates_from_weights(weights: FloatArray, rate_level: float) -> FloatArray:
    rates = np.zeros(len(weights))
    for user in range(len(weights)):
        if weights[user] > 0:
            rates[user] = max(rate_level / weights[user] - 1, 0.0)
    return rates


def lone_capacities(problem: Problem) -> FloatArray:
    """Return (K,) ln(1 + SNR), where a user gathers all of its gain with an equal part of the budget."""
    return np.log1p(kernel_inputs(problem)[0].sum(axis=(1, 2)) * (problem.p_max_w / problem.users))
