"""What a run draws its problems from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.training import wide
from remimo_env import Problem
from remimo_env.envs.distribution import ProblemDistribution

Settings = Mapping[str, Any]
"""An environment's keywords, or `wide=True` for the wide mix."""


class Trial(NamedTuple):
    """One decision to learn from."""

    problem: Problem
    """What the agent sees."""
    true_problem: Problem


Draw = Callable[[np.random.Generator, int], list[Trial]]
"""Draws a number of trials of one size."""


def open_task(settings: Settings) -> Draw:
    """Return the function that draws one-step trials under these settings."""
    if settings.get("wide"):
        return _draw_wide
    distribution = ProblemDistribution(**settings)
    return lambda rng, count: [Trial(problem, problem) for problem in (distribution.draw(rng) for _ in range(count))]


def _draw_wide(rng: np.random.Generator, count: int) -> list[Trial]:
    sizes = wide.draw_sizes(rng)
    return [Trial(problem, problem) for problem in (wide.draw_problem(rng, sizes) for _ in range(count))]
