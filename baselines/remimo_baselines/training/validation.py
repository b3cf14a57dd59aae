"""The problems that training is watched on, and never run on."""

from collections.abc import Callable
from functools import partial

import numpy as np

from remimo_baselines.allocators.agents.files import Agent
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.training.tasks import Task, Trial, open_task, settings_of
from remimo_env import Problem, evaluate
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import Settings
from remimo_env.model.units import FloatArray

_PROBLEMS, _EPISODES = 96, 10


class Validation:
    """Scores agents as their mean share of `mm` with the true Ω. The problems are the same for every training seed."""

    def __init__(self, settings: Task) -> None:
        # The wide mix has equal users, between whom `mm` would stay on a saddle point. In episodes it is too slow.
        reference = _mm_after_fast if settings.get("wide") or "steps" in settings else MM()
        cases: list[Callable[[Agent, bool], float]]
        if "steps" in settings:
            distribution = settings_of(settings)
            cases = [partial(_play_episode, distribution, number) for number in range(_EPISODES)]
        else:
            draw, rng = open_task(settings), stream_rng(Stream.VALIDATION, 0)
            cases = [partial(_play_once, draw(rng, 1)[0]) for _ in range(_PROBLEMS)]
        self._cases = [(play, value) for play in cases if (value := play(reference, True)) > 0]
        if not self._cases:
            raise ValueError("the last drops, which are held out for validation, are all zero")

    def score(self, agent: Agent) -> float:
        """Return the mean share."""
        return float(np.mean([play(agent, False) / reference for play, reference in self._cases]))


def _mm_after_fast(problem: Problem) -> FloatArray:
    return MM().solve(problem, Fast()(problem)).power_w


def _play_once(trial: Trial, agent: Agent, knows_omega: bool) -> float:
    return evaluate(trial.true_problem, agent(trial.true_problem if knows_omega else trial.problem)).re


def _play_episode(distribution: Settings, number: int, agent: Agent, knows_omega: bool) -> float:
    episode = Episode(distribution, stream_rng(Stream.VALIDATION, 0, number))
    if hasattr(agent, "reset"):
        agent.reset()
    while not episode.done:
        episode.step(agent(episode.true_problem if knows_omega else episode.problem))
    return episode.fair_re
