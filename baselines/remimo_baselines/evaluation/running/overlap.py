"""Warn if an agent is scored on the very users that it remembers from its training."""

import warnings
from collections.abc import Sequence

import numpy as np

from remimo_baselines.allocators.estimators.site_denoiser import SiteDenoiser
from remimo_baselines.allocators.planning.look_ahead import WeightSetter
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.workers import Workers
from remimo_env.model.fairness import Step
from remimo_env.model.units import FloatArray

_SAMPLED_PROBLEMS = 64
# A few held-out users have the very beams of a training user, because one edge of a roof sends the only path to both.
_MOST_TWINS = 0.1


def warn_of_remembered_users(workers: Workers, entries: Sequence[Entry], problems: ProblemSet) -> None:
    """Compare the users of a sample of the problems with the memory of each entry that has one."""
    if not any(workers.ask_each(_has_memory)):
        return
    numbers = np.unique(np.linspace(0, len(problems) - 1, _SAMPLED_PROBLEMS).round().astype(int))
    drops = [problems[number].true_problem.omega for number in numbers.tolist()]
    remedy = "For clean problems from a site, use its held-out ground: --ground held-out"
    if isinstance(problems[0].problem, Step):
        remedy = "Routes cross all of a site's ground, so only another site gives clean episodes"
    for entry, share in zip(entries, workers.ask_each(_share_remembered, drops), strict=True):
        if share > _MOST_TWINS:
            warnings.warn(
                f"about {share:.0%} of these problems' users are in the memory of {entry.name}, so its score is too "
                f"high. {remedy}",
                stacklevel=3,
            )


def _site_agent(loaded: LoadedEntry) -> SiteDenoiser | None:
    """Return the entry's agent with a memory, which may be the allocator inside `look-ahead` or `planner`."""
    allocator = loaded.allocator
    while isinstance(allocator, WeightSetter):
        allocator = allocator.allocator
    return allocator if isinstance(allocator, SiteDenoiser) else None


def _has_memory(loaded: LoadedEntry) -> bool:
    return _site_agent(loaded) is not None


def _share_remembered(loaded: LoadedEntry, drops: Sequence[FloatArray]) -> float:
    agent = _site_agent(loaded)
    if agent is None:
        return 0.0
    return float(np.mean([agent.remembers(omega) for omega in drops]))
