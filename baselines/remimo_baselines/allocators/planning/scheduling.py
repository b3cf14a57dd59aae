"""The form of `Scheduler`: a few features of each user in, and the users' weights out.

Users' trained models depend on every number here. The offsets centre the features of the default episodes. The scales
keep a tanh network near its linear range, and make the lead, which matters most, the largest: it then fits less noise.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from remimo_baselines.allocators.planning.look_ahead import exclusivities, lone_capacities, summed_rates
from remimo_env import Problem
from remimo_env.envs.actions import checked_actions
from remimo_env.model.fairness import Step, utility
from remimo_env.model.objective import Objective, paper_objective
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array

_USER_FEATURES = 3
_EPISODE_FEATURES = 6
_BOUND = 4.0


class Scheduling:
    """A user's weight is e to its action. Good ones lie within e^±0.6, and a wider range makes exploring cost more.

    The users keep their order. Sorted by what they have had, they teach an MLP a weight for each rank, and that is
    worse than the environment's weights.
    """

    def __init__(self, users: int, allocator: Any) -> None:
        self.users = users
        self.allocator = allocator
        self.observation_space = Box(-_BOUND, _BOUND, (users * _USER_FEATURES + _EPISODE_FEATURES,))
        self.action_space = Box(-1, 1, (users,))

    def observe(self, problem: Problem) -> Float32Array:
        """Return the features. An episode's first step also resets the allocator."""
        if not isinstance(problem, Step) or problem.users != self.users:
            raise ValueError(
                f"this scheduler sets the weights of {self.users} users over an episode; "
                f"score it on such episodes, as of problem_set(users={self.users}, steps=50)"
            )
        if problem.history.step == 0 and hasattr(self.allocator, "reset"):
            self.allocator.reset()
        return _features(problem).clip(-_BOUND, _BOUND).astype(np.float32)

    def power_w(self, problem: Problem, action: ArrayLike) -> ArrayLike:
        logs = checked_actions(action, (self.users,)).astype(float).clip(-1, 1)
        # With a geometric mean of 1, as the environment's own weights have.
        return self.allocator(replace(problem, user_weights=np.exp(logs - logs.mean())))


def _features(step: Step) -> np.ndarray:
    history = step.history
    had = 1 + summed_rates(step)
    capacities = lone_capacities(step)
    exclusivity = exclusivities(kernel_inputs(step)[0].sum(axis=1))
    # A user's total at the end over the mean, if from now on all get the mean rate so far.
    lead = np.log1p(history.elapsed * (had / had.mean() - 1))
    users = np.stack([2 * lead, exclusivity / 2, capacities / 6], axis=1)
    # These two tell a critic the rewards to come: their level, and what evening out the users can still add.
    re = utility_so_far(step, had.mean()) / max(history.step, 1)
    fair_re = utility_so_far(step, history.rate_level) / max(history.step, 1)
    episode = [
        (history.elapsed - 0.5) / 2,
        math.log(step.p_max_w) / 10,
        (capacities.mean() - 9) / 20,
        exclusivity.mean() - 0.4,
        (1 - history.elapsed) * re / 2 - 0.15,
        10 * history.elapsed * (re - fair_re) - 0.15,
    ]
    return np.append(users - users.mean(axis=0), episode)


def utility_so_far(step: Step, level: float) -> float:
    """Return the sum of the rewards so far, if the geometric mean of 1 + the users' summed rates were `level`."""
    return utility(plain_objective(step), math.log(level), step.history.power_share * step.p_max_w)


def plain_objective(problem: Problem) -> Objective:
    """Return the RE without the users' weights."""
    model = problem.power_model
    circuit_w = model.circuit_w(problem.beams)
    ones = np.ones(problem.users)
    return paper_objective(model.amplifier_inefficiency, circuit_w, problem.p_max_w, problem.beta, ones)
