"""What a run draws its decisions from, and the one-step tasks among that."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, read_once
from remimo_baselines.training import wide
from remimo_env import Problem
from remimo_env.envs.episodes import EpisodeDistribution
from remimo_env.envs.settings import ProblemDistribution, one_step_distribution
from remimo_env.model.metrics import metrics_from_rates
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

Settings = Mapping[str, Any]
"""An environment's keywords, or `wide=True` for the wide mix, with `sounded=True` to measure its problems.

With `steps` they are those of ReMimoMobile-v0, and may add `discount` and `memory`.
"""


class Trial(NamedTuple):
    """One decision to learn from."""

    problem: Problem
    """What the agent sees."""
    true_problem: Problem
    evidence: Evidence | None
    """What the agent knows of Ω, unless that is exact."""
    returns: Callable[[FloatArray, FloatArray], FloatArray]
    """The rewards of T tries, given their (T, K) rates and (T,) transmit powers."""


Draw = Callable[[np.random.Generator, int], list[Trial]]
"""Draws a number of trials of one size."""


def distribution_of(settings: Settings) -> ProblemDistribution:
    """Return the distribution of any settings but the wide mix."""
    if "steps" not in settings:
        return one_step_distribution(settings)
    return EpisodeDistribution(**{name: settings[name] for name in settings.keys() - {"discount", "memory"}})


def open_task(settings: Settings) -> Draw:
    """Return the function that draws one-step trials under these settings."""
    if settings.get("wide"):
        return partial(_draw_wide, settings.get("sounded", False))
    distribution = one_step_distribution(settings)
    return lambda rng, count: [_one_step(*distribution.draw_both(rng)) for _ in range(count)]


def _draw_wide(sounded: bool, rng: np.random.Generator, count: int) -> list[Trial]:
    if sounded:
        return [_one_step(*pair) for pair in wide.draw_sounded_batch(rng, count)]
    return [_one_step(problem, problem) for problem in wide.draw_batch(rng, count)]


def _one_step(seen: Problem, true: Problem) -> Trial:
    def returns(rates: FloatArray, total_w: FloatArray) -> FloatArray:
        return metrics_from_rates(kernel_inputs(true)[1], 1.0, rates, rates.sum(axis=1), total_w).re

    return Trial(seen, true, read_once(seen), returns)
