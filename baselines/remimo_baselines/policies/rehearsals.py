"""Try a replica on problems of its own environment, so that a wrapper fails at once and not in a benchmark."""

import random
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from typing import Any

import numpy as np

from remimo_baselines.allocators import heuristics
from remimo_baselines.generators import seeded
from remimo_baselines.policies.outcomes import Arrival
from remimo_baselines.policies.replica import Replica, as_numpy, each_array
from remimo_baselines.policies.snapshot import Snapshot
from remimo_env import Metrics, Problem, evaluate
from remimo_env.envs.batch import draw_problem
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings, Settings
from remimo_env.model.units import FloatArray

# Enough to catch a wrapper that acts on one step in ten, but for one time in a thousand.
_LEAST_STEPS = 64
_LONGEST_EPISODE = 256
# A prime, so that a wrapper that counts steps across episodes does not come round to where it began.
_SHORT_EPISODE = 7
# Statistics that are well settled move by less than this in a short episode.
_SAME = 1e-3


def check_replica(snapshot: Snapshot, settings: Settings) -> None:
    """Raise the error of a wrapper that cannot work outside the environment, or that remembers other episodes."""
    rng = np.random.default_rng(0)
    earlier = _draw_episode(settings, rng, _SHORT_EPISODE)
    later = _draw_episode(settings, rng, _SHORT_EPISODE)
    with _quietly():
        used = snapshot.copy()
        _play(used, earlier, action_seed=1)
    outcomes = []
    for replica in snapshot.copy(), used:
        with _quietly():
            outcomes.append(_play(_with_fresh_generators(replica), later, action_seed=2))
    for alone, after_another in zip(*outcomes, strict=True):
        if not np.allclose(alone, after_another, rtol=_SAME, atol=_SAME):
            raise ValueError(
                "it carries something from one episode to the next, and a benchmark's episodes stand alone. "
                "Clear that in its reset() or, for running statistics, update them only while self.training is True"
            )


def passes_through(replica: Replica, settings: Settings, scores_too: bool) -> bool:
    """Say whether observations and actions, and if asked rewards and infos, pass the wrappers as they are."""
    rng = np.random.default_rng(0)
    steps = 0
    with _quietly():
        while steps < _LEAST_STEPS:
            episode = _draw_episode(settings, rng, _LONGEST_EPISODE)
            if not _episode_passes_through(replica, episode, rng, scores_too):
                return False
            steps += len(episode) - 1
    return True


def _episode_passes_through(
    replica: Replica, episode: Sequence[Arrival], rng: np.random.Generator, scores_too: bool
) -> bool:
    form = replica.form
    posed = episode[0]
    shown = replica.reset(posed.problem)
    for arrival in episode[1:]:
        # Allocators send many entries at the bounds, so the actions have some there too.
        action = replica.checked(rng.uniform(-1.2, 1.2, form.action_space.shape).clip(-1, 1).astype(np.float32))
        if not _equal(shown, form.observe(posed.problem)) or not _equal(action, replica.arriving(action)):
            return False
        if arrival.ends:
            _end(replica, action, arrival)
            break
        shown, reward, info = replica.advance(action, arrival)
        if scores_too and not _scores_unchanged(reward, info, arrival):
            return False
        posed = arrival
    return True


def _scores_unchanged(reward: Any, info: Any, arrival: Arrival) -> bool:
    """Entries that a wrapper adds to the info do not count: a wrapper that needs them fails without them."""
    if isinstance(info, list):
        info = info[0]
    pairs = [(reward, arrival.reward), *((info[name], value) for name, value in (arrival.info or {}).items())]
    return all(_equal(np.ravel(outer)[: np.size(inner)], inner) for outer, inner in pairs)


def _play(replica: Replica, episode: Sequence[Arrival], action_seed: int) -> list[np.ndarray]:
    """Send random actions. Return each array that the policy would see, and each action that the environment would."""
    space = deepcopy(replica.action_space)
    space.seed(action_seed)
    arrays: list[np.ndarray] = []
    shown = replica.reset(episode[0].problem)
    for arrival in episode[1:]:
        action = replica.as_policys(space.sample())
        each_array(lambda part: arrays.append(as_numpy(part)), (shown, replica.arriving(action)))
        if arrival.ends:
            _end(replica, action, arrival)
        else:
            shown, _, _ = replica.advance(action, arrival)
    return arrays


def _end(replica: Replica, action: Any, arrival: Arrival) -> None:
    """An allocator never replays an episode's last step, so an error in it is no reason to refuse a wrapper."""
    with suppress(Exception):
        replica.advance(action, arrival)


def _draw_episode(settings: Settings, rng: np.random.Generator, most_steps: int) -> list[Arrival]:
    """Return an episode's first problem, and then what each of its steps leads to."""
    if not isinstance(settings, MobileSettings):
        seen, true = draw_problem(settings, rng)
        metrics = evaluate(true, _some_power_w(true, rng))
        return [Arrival(seen), Arrival(seen, metrics.re, _info(metrics), ends=True)]
    episode = Episode(settings, rng)
    steps = min(episode.steps, most_steps)
    arrivals = [Arrival(episode.problem)]
    while episode.played < steps:
        reward, metrics = episode.step(_some_power_w(episode.true_problem, rng))
        arrivals.append(Arrival(episode.problem, reward, _info(metrics), ends=episode.played == steps))
    return arrivals


def _some_power_w(problem: Problem, rng: np.random.Generator) -> FloatArray:
    """Return a good allocation, a poor one or none, so that the scores cover their whole range."""
    allocators = heuristics.greedy, heuristics.uniform, lambda _: np.zeros((problem.users, problem.beams))
    return allocators[rng.choice(3, p=[0.5, 0.3, 0.2])](problem)


def _info(metrics: Metrics[float]) -> dict[str, Any]:
    return {name: getattr(metrics, name) for name in ("se", "ee", "rates", "transmit_power_w")}


def _with_fresh_generators(replica: Replica) -> Replica:
    """The state of a wrapper's own random generator is no memory of an episode."""
    fresh = {
        np.random.Generator: np.random.default_rng(0),
        np.random.RandomState: np.random.RandomState(0),
        random.Random: random.Random(0),
    }
    return Snapshot(replica, by_type=fresh).copy()


@contextmanager
def _quietly() -> Iterator[None]:
    """Leave the caller's generators alone, and keep the wrappers' warnings about a mere rehearsal from it."""
    with seeded(np.random.SeedSequence(0)), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _equal(first: Any, second: Any) -> bool:
    return np.array_equal(np.ravel(first), np.ravel(second))
