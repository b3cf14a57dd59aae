"""Steps of episodes as decisions, with the effect of a try on the rewards that follow."""

from collections.abc import Callable
from functools import partial

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, read_once
from remimo_baselines.allocators.estimators.tracking import RunningMeans
from remimo_baselines.training.tasks import Decision, Episodes
from remimo_env import Problem
from remimo_env.envs.episodes import Episode
from remimo_env.model.fairness import utility
from remimo_env.model.objective import Objective
from remimo_env.model.units import FloatArray

# Steps are shuffled over about this many, so that one update does not see one episode alone.
_SHUFFLED_STEPS = 400
# Each waiting step holds three arrays of the size of Ω. At this many entries, they take about 400 MB.
_MOST_ENTRIES = 2**24


class EpisodeDecisions:
    """Plays episodes with the current policy, and hands their steps out in a random order.

    A try changes the later rewards only through the users' summed rates and the mean power. So its discounted return
    is computed with the later steps' rates as they were played, which takes their luck out of the comparison.

    Args:
        task: The episodes.
        decide: The current policy's allocation for a problem and the evidence on it.
    """

    def __init__(self, task: Episodes, decide: Callable[[Problem, Evidence | None], FloatArray]) -> None:
        self._discount = task.discount
        self._remembers = task.memory
        self._settings = task.settings
        self._decide = decide
        self._waiting: list[Decision] = []
        self._kept = min(_SHUFFLED_STEPS, _MOST_ENTRIES // int(np.prod(self._settings.source.sizes)))

    def __call__(self, rng: np.random.Generator, count: int) -> list[Decision]:
        """Return `count` steps."""
        while len(self._waiting) < max(self._kept, count):
            self._waiting += self._play(rng)
        return [self._waiting.pop(rng.integers(len(self._waiting))) for _ in range(count)]

    def _play(self, rng: np.random.Generator) -> list[Decision]:
        episode = Episode(self._settings, rng)
        means = RunningMeans()
        decisions = []
        rates = np.empty((episode.steps, episode.problem.users))
        total_w = np.empty(episode.steps)
        for step in range(episode.steps):
            seen = episode.problem
            evidence = means.add(seen) if self._remembers else read_once(seen)
            returns = partial(discounted_returns, episode.objective, rates, total_w, step, self._discount)
            decisions.append(Decision(seen, episode.true_problem, evidence, returns))
            _, metrics = episode.step(self._decide(seen, evidence))
            rates[step] = metrics.rates
            total_w[step] = metrics.transmit_power_w
        return decisions


def discounted_returns(
    objective: Objective,
    played_rates: FloatArray,
    played_w: FloatArray,
    step: int,
    discount: float,
    rates: FloatArray,
    total_w: FloatArray,
) -> FloatArray:
    """Return the discounted sum of the rewards from `step` on, for tries that replace that step of a played episode."""
    counts = np.arange(1, len(played_w) + 1)
    summed_rates = played_rates.cumsum(axis=0)
    summed_w = played_w.cumsum()
    if step == 0:
        before: float | FloatArray = 0.0
    else:
        before = utility(objective, np.log1p(summed_rates[step - 1]).mean(), summed_w[step - 1] / step)
    # With a discount of zero, only this step's reward counts.
    end = None if discount else step + 1
    later = slice(step, end)
    tried_rates = np.maximum(summed_rates[later] + (rates - played_rates[step])[:, None], 0)
    tried_mean_w = (summed_w[later] + (total_w - played_w[step])[:, None]) / counts[later]
    utilities = utility(objective, np.log1p(tried_rates).mean(axis=2), tried_mean_w)
    rewards = np.diff(utilities, prepend=before)
    discounts = discount ** np.arange(utilities.shape[1])
    return rewards @ discounts
