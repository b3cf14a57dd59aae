"""The unit of work. Every task is played as episodes, and a single problem is an episode of one step."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from remimo_env import Metrics, Problem, evaluate, sound
from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.samples import DEFAULT_FADES, Samples
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sources.given import GivenSource
from remimo_env.channels.streams import next_keys
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings, Settings
from remimo_env.model.checks import check_count
from remimo_env.model.monte_carlo import Fades, drawn_fades
from remimo_env.model.precoding import beam_basis
from remimo_env.model.units import ComplexArray, FloatArray, IntArray, dbm_to_w


class Playable(Protocol):
    """What the runner needs of an episode. The mean of its rewards is its score."""

    @property
    def steps(self) -> int: ...

    @property
    def problem(self) -> Problem: ...

    @property
    def true_problem(self) -> Problem: ...

    def step(self, power_w: FloatArray) -> tuple[float, Metrics[float]]: ...


@dataclass(frozen=True)
class OneStep:
    """An allocator sees `problem`, and is scored on `true_problem`."""

    problem: Problem
    true_problem: Problem
    steps: int = 1

    def step(self, power_w: FloatArray) -> tuple[float, Metrics[float]]:
        """Return the RE as the reward."""
        metrics = evaluate(self.true_problem, power_w)
        return metrics.re, metrics


class Case(NamedTuple):
    """One problem or episode of a set."""

    number: int
    drop: int
    p_max_dbm: float
    problem: Problem
    """What an allocator sees; of an episode, at the first step."""
    mm_re: float | None = None
    """Stored with a suite, as is the next."""
    best_re: float | None = None
    pilot_dbm: float | None = None
    episode: Callable[[], Playable] | None = None
    """Starts the same episode at each call. Without it, the case is `problem` alone."""
    links: Links | None = None
    """On a site, the paths to the users."""
    upper_re: float | None = None
    """No allocation has a higher RE. Only some suites store such a bound."""
    given_rows: IntArray | None = None
    """Which drop of a file or an array this is, or which users of a pool."""
    own_samples: Samples | None = None
    """The complex channels that its Ω was estimated from."""

    @property
    def true_problem(self) -> Problem:
        """What the answer to `problem` is scored on."""
        return self.start().true_problem

    def start(self) -> Playable:
        """Return the case at its first step."""
        return OneStep(self.problem, self.problem) if self.episode is None else self.episode()

    def samples(self, count: int | None = None, seed: int | None = 0) -> ComplexArray:
        """Return (K, N, M, S) true channels on the antennas, for `evaluate_precoders`.

        They are the samples that the channels came with, the paths of a file or a site at random phases, or else the
        model's fades. The last two have the user's eigenmodes in place of its antennas, which changes no rate.

        Args:
            count: How many to draw, or the most to take of given samples, evenly spread. Left out, it is all of the
                given ones, and else about 200.
            seed: Seed of what is drawn.
        """
        count = None if count is None else check_count("count", count)
        if self.own_samples is not None:
            check_entries(self.own_samples.shape(count))
            return self.own_samples.on_antennas(count, seed)[0]
        problem = self.true_problem
        check_entries((*problem.omega.shape, count or DEFAULT_FADES))
        fades = self.fades(count, seed)
        in_beams = np.stack([np.concatenate(list(fades(user))) for user in range(problem.users)])
        return np.moveaxis(in_beams @ beam_basis(problem.beams, problem.panel).conj().T, 1, 3)

    def fades(self, count: int | None = None, seed: int | None = 0) -> Fades:
        """Return the same channels as `samples`, but in the beams and user by user."""
        if not isinstance(self.start(), OneStep):
            raise ValueError("only a single problem has samples, and this is an episode")
        if self.own_samples is not None:
            return [[channels] for channels in self.own_samples.in_beams(count, seed)].__getitem__
        paths = self.links.matrices if self.links else None
        return drawn_fades(self.true_problem, count or DEFAULT_FADES, seed, paths)

    def seen_as(self, problem: Problem) -> "Case":
        """Return the case in which an allocator sees another problem than it is scored on."""
        return self._replace(problem=problem, episode=partial(OneStep, problem, self.problem))


def drop_case(number: int, drop: int, settings: Settings, p_max_dbm: float, rng: np.random.Generator) -> Case:
    """Return a benchmark's drop of these settings, which hold one β."""
    source = settings.source.for_drop(drop, rng)
    omega = np.empty((1, *source.sizes))
    source.fill(next_keys([rng]), omega)
    problem = settings.space.constants.problem(omega[0], dbm_to_w(p_max_dbm), settings.ranges[1, 0])
    rows = source.rows if isinstance(source, GivenSource) else None
    return Case(number, drop, p_max_dbm, problem, links=source.links, given_rows=rows)


def sounded_case(case: Case, pilot_dbm: float, samples: int, rng: np.random.Generator) -> Case:
    """Return the case in which an allocator sees only a measurement of the problem."""
    return case.seen_as(sound(case.problem, dbm_to_w(pilot_dbm), samples, rng))._replace(pilot_dbm=pilot_dbm)


def episode_case(number: int, drop: int, settings: MobileSettings, rng: np.random.Generator) -> Case:
    """Return an episode of `ReMimoMobile-v0` with these settings, which hold one budget and one pilot power."""
    start = partial(_draw_episode, settings, rng)
    levels = {name: getattr(settings, name) for name in ("p_max_dbm", "pilot_dbm")}
    return Case(number, drop, problem=start().problem, episode=start, **levels)


def _draw_episode(settings: MobileSettings, rng: np.random.Generator) -> Playable:
    return Episode(settings, deepcopy(rng))


@dataclass(frozen=True)
class ProblemSet:
    """Numbered cases. They are made one at a time, so that memory does not grow with their number."""

    name: str
    count: int
    case: Callable[[int], Case]
    identity: dict[str, Any]
    """Plain values that determine the problems."""
    channels_name: str = ""
    """What the channels are called, if the set has a name of its own."""
    samples: Samples | None = None
    """The complex channels of all its drops, if it came with any."""

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Case]:
        return map(self.case, range(self.count))

    def __getitem__(self, number: int) -> Case:
        return self.case(range(self.count)[number])
