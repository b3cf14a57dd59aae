"""The problems that training is watched on, and never run on."""

from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.files import Agent
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.training.tasks import Settings, open_task
from remimo_env import evaluate
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.distribution import one_step_distribution

_PROBLEMS = 96
# One in this many of the given drops, or of a pool's users, is held out.
_HELD_OUT = 10


def split(settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings for training and for validation. Given drops or users are divided; a scenario has no end."""
    if settings.get("wide") or (distribution := one_step_distribution(settings)).given is None:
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

    def __init__(self, settings: Settings) -> None:
        draw, rng = open_task(settings), stream_rng(Stream.VALIDATION, 0)
        self._cases = []
        for trial in (draw(rng, 1)[0] for _ in range(_PROBLEMS)):
            # The wide mix has equal users, between whom `mm` would stay on a saddle point.
            start_w = Fast()(trial.true_problem) if settings.get("wide") else None
            if reference := MM().solve(trial.true_problem, start_w).re_history[-1]:
                self._cases.append((trial, reference))
        if not self._cases:
            raise ValueError("the last drops, which are held out for validation, are all zero")

    def score(self, agent: Agent) -> float:
        """Return the mean share."""
        return float(np.mean([evaluate(trial.true_problem, agent(trial.problem)).re / re for trial, re in self._cases]))
