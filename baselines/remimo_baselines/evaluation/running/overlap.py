"""Find agents that would be scored on what they have learned from, since such a score is too high."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from remimo_baselines.allocators.estimators.site_denoiser import SiteDenoiser
from remimo_baselines.allocators.planning.look_ahead import WeightSetter
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.tasks import are_routes
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.workers import Workers
from remimo_env.model.units import FloatArray

_SAMPLED_PROBLEMS = 64
# A few held-out users have the very beams of a training user, because one edge of a roof sends the only path to both.
_MOST_TWINS = 0.1
_REMEDY = "Score it on drops that it has not met. On a site, those are the held-out ground's: --ground held-out"


def overlaps(workers: Workers, problems: ProblemSet) -> list[str | None]:
    """Return for each entry why it must not be scored on these problems, or else None.

    Routes are always allowed: they cross all of a site's ground, and are held out by their seeds.
    """
    channels = problems.identity.get("channels", "")
    # A scenario never draws a drop twice, and a site has one checksum for its training and its held-out ground.
    is_held_out = problems.identity.get("ground") == "held-out" or are_routes(problems.identity)
    may_have_met = channels.startswith("sha256:") and not is_held_out
    drops = []
    if problems.identity.get("task") != "mobile" and any(workers.ask_each(_has_memory)):
        numbers = np.unique(np.linspace(0, len(problems) - 1, _SAMPLED_PROBLEMS).round().astype(int))
        drops = [problems[number].true_problem.omega for number in numbers.tolist()]
    return workers.ask_each(_overlap, channels if may_have_met else None, drops)


def _overlap(loaded: LoadedEntry, channels: str | None, drops: Sequence[FloatArray]) -> str | None:
    for agent in _layers(loaded.allocator):
        trained_on = getattr(agent, "trained_on", None)  # `load_agent` sets it. A user's object may have any such name.
        if isinstance(trained_on, tuple) and channels in trained_on:
            return f"it was trained on these very channels, so its score would be too high. {_REMEDY}"
        if drops and isinstance(agent, SiteDenoiser):
            share = np.mean([agent.remembers(omega) for omega in drops])
            if share > _MOST_TWINS:
                return f"about {share:.0%} of these users are in its memory, so its score would be too high. {_REMEDY}"
    return None


def _has_memory(loaded: LoadedEntry) -> bool:
    return any(isinstance(agent, SiteDenoiser) for agent in _layers(loaded.allocator))


def _layers(allocator: Any) -> Iterator[Any]:
    """Yield an allocator, and the one inside it if it is `look-ahead` or `planner`."""
    yield allocator
    if isinstance(allocator, WeightSetter):
        yield from _layers(allocator.allocator)
