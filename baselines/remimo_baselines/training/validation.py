"""The problems that training is watched on, and never run on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.files import Agent
from remimo_baselines.allocators.solvers.mm import MM
from remimo_env import evaluate
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.distribution import ProblemDistribution

_PROBLEMS = 96
# One in this many of the given drops, or of a pool's users, is held out.
_HELD_OUT = 10


def split(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings for training and for validation. Given drops or users are divided; a scenario has no end."""
    distribution = ProblemDistribution(**settings)
    if distribution.given is None:
        return dict(settings), dict(settings)
    if distribution.pool is None:
        given, least, what = distribution.given, 1, "drops"
    else:
        given, least, what = distribution.pool[:, None], distribution.sizes[0], "users with a channel"
    if len(given) < 2 * least:
        raise ValueError(f"training needs at least {2 * least} {what}, so that {least} can be held out for validation")
    held = max(least, len(given) // _HELD_OUT)
    return {**settings, "channels": given[:-held]}, {**settings, "channels": given[-held:]}


class Validation:
    """Scores agents as their mean share of `mm`. The problems are the same for every training seed."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        distribution, rng = ProblemDistribution(**settings), stream_rng(Stream.VALIDATION, 0)
        drawn = (distribution.draw(rng) for _ in range(_PROBLEMS))
        self._cases = [(problem, MM().solve(problem).re_history[-1]) for problem in drawn if problem.omega.any()]
        if not self._cases:
            raise ValueError("the last drops, which are held out for validation, are all zero")

    def score(self, agent: Agent) -> float:
        """Return the mean share."""
        return float(np.mean([evaluate(problem, agent(problem)).re / re for problem, re in self._cases]))
