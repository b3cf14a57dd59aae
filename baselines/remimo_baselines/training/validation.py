"""The problems that training is watched on, and never run on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from remimo_baselines.allocators.agents.kinds import Agent
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.evaluation.problems.cases import Case, OneStep, Playable
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_baselines.training.tasks import Drops, Episodes, TrainingTask
from remimo_env import Problem
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import Settings
from remimo_env.model.units import FloatArray

_PROBLEMS = 96
_EPISODES = 10


class Validation:
    """Scores agents as their mean share of `mm` with the true Ω. The problems are the same for every training seed."""

    def __init__(self, task: TrainingTask) -> None:
        # The wide mix has equal users, between whom `mm` would stay on a saddle point. In episodes it is too slow.
        reference = MM() if isinstance(task, Drops) else _mm_after_fast
        starts: list[Callable[[], Playable]]
        if isinstance(task, Episodes):
            starts = [partial(_episode, task.settings, number) for number in range(_EPISODES)]
        else:
            rng = stream_rng(Stream.VALIDATION, 0)
            decisions = [task.draw(rng, 1)[0] for _ in range(_PROBLEMS)]
            starts = [partial(OneStep, decision.problem, decision.true_problem) for decision in decisions]
        cases = [Case(n, n, np.nan, start().problem, episode=start) for n, start in enumerate(starts)]
        scored = [(case, achieved_re(reference, case, sees_truth=True)) for case in cases]
        self._cases = [(case, reference_re) for case, reference_re in scored if reference_re > 0]
        if not self._cases:
            raise ValueError("the last drops, which are held out for validation, are all zero")

    def score(self, agent: Agent) -> float:
        """Return the mean share."""
        return float(np.mean([achieved_re(agent, case) / reference for case, reference in self._cases]))


def _mm_after_fast(problem: Problem) -> FloatArray:
    return MM().solve(problem, Fast()(problem)).power_w


def _episode(distribution: Settings, number: int) -> Playable:
    return Episode(distribution, stream_rng(Stream.VALIDATION, 0, number))
