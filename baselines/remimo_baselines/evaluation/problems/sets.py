"""Problems to benchmark on, from any channels: exact, measured, or in episodes."""

import hashlib
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import product
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, ProblemSet, episode_case, sounded_case
from remimo_baselines.evaluation.problems.suites import SUITES, load_suite
from remimo_env.channels.files import load_omega
from remimo_env.channels.files.containers import SUFFIXES
from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.sounding import DEFAULT_SAMPLES
from remimo_env.channels.sources import names_scenario, pick_different
from remimo_env.channels.statistics import check_audible
from remimo_env.channels.streams import Stream, next_keys, stream_rng
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.envs.episodes import EpisodeDistribution
from remimo_env.envs.settings import ProblemDistribution
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.model.units import FloatArray, dbm_to_w

BUDGETS_DBM = (20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
PILOTS_DBM = (5.0, 10.0, 15.0, 20.0, 25.0)
# Episodes are fewer: at all default budgets and pilots, each drop of them takes `mm` 1,500 decisions.
SCENARIO_DROPS, SCENARIO_EPISODES = 20, 5
# A run keeps its result rows in memory, about 0.5 kB each.
_MAX_PROBLEMS = 10**6

Levels = float | Sequence[float]


class _Drops(NamedTuple):
    """Where a set's drops come from, and how one of them is posed."""

    name: str
    given: FloatArray | None
    """The drops or tracks, unless they are drawn."""
    usual_count: int
    pose: Callable[[int, int, float, float | None], Case]
    """From the case's number, the drop, the budget and the pilot power."""
    identity: dict[str, Any]


def problem_set(
    name: str | os.PathLike[str] | None = None,
    *,
    drops: int | None = None,
    p_max_dbm: Levels = BUDGETS_DBM,
    beta: float = DEFAULT_BETA,
    seed: int = 0,
    pilot_dbm: Levels | EllipsisType | None = ...,
    sounding_samples: int | None = None,
    steps: int | None = None,
    speed_kmh: float | tuple[float, float] | None = None,
    step_s: float | None = None,
    **settings: Any,
) -> ProblemSet:
    """Return every drop of some channels at every budget and pilot power, for `benchmark` or to iterate over.

    The set consists of episodes if the channels are tracks, or if `steps`, `speed_kmh` or `step_s` is given.

    Args:
        name: A suite, a scenario or a channel file. With `channels`, or if it is none of these, only what reports
            call the set.
        drops: How many: a file's or array's first ones, or else all. A scenario or a pool gives 20 unless told,
            or 5 for episodes.
        p_max_dbm: The budgets.
        beta: One value for all problems.
        seed: Seed of the drawn drops and of the measurements' noise. No training run or `env.reset` meets them.
        pilot_dbm: The pilot powers at which allocators see a measurement in place of the true Ω, or None.
            Left out, they are 5, 10, 15, 20 and 25 dBm for episodes or with `sounding_samples`, and else None.
        sounding_samples: The fades that a measurement averages over.
        steps: The length of an episode. This and the next two are as in `ReMimoMobile-v0`.
        speed_kmh: The users' speed, or the range that each user's is drawn from.
        step_s: The time between steps.
        settings: The environment's other keywords, such as `channels`, `users` and `noise_w`.
    """
    motion = {"steps": steps, "speed_kmh": speed_kmh, "step_s": step_s}
    motion = {key: value for key, value in motion.items() if value is not None}
    if name is not None and "channels" not in settings:
        if name in SUITES:
            same = p_max_dbm is BUDGETS_DBM and pilot_dbm is ... and (beta, seed) == (DEFAULT_BETA, 0)
            if not same or settings or motion or (drops, sounding_samples) != (None, None):
                raise ValueError(f"the suite {name} is frozen, and takes no other argument")
            return load_suite(str(name))
        if _names_channels(name):
            name, settings["channels"] = None, name
    channels: Any = settings.get("channels")
    if isinstance(channels, str | os.PathLike) and not names_scenario(channels):
        name, settings["channels"] = name or os.path.basename(channels), load_omega(channels)
    moving = bool(motion) or _holds_tracks(settings.get("channels"))
    budgets, pilots = _levels("p_max_dbm", p_max_dbm), _pilots(pilot_dbm, sounding_samples, moving)
    beta, seed = check_number("beta", beta), check_count("seed", seed, least=0)
    samples = check_count("sounding_samples", DEFAULT_SAMPLES if sounding_samples is None else sounding_samples)
    keywords = settings | motion | {"p_max_dbm": (budgets[0], budgets[-1]), "beta": beta}
    source = (_episodes if moving else _single_problems)(keywords, pilots, samples, seed)

    if drops is None:
        drops = source.usual_count if source.given is None else len(source.given)
    count = check_count("drops", drops)
    levels: list[Any] = list(product(budgets, pilots) if pilots else product(budgets, [None]))
    check_count("the number of problems", count * len(levels), limit=_MAX_PROBLEMS)
    if source.given is not None and count > len(source.given):
        raise ValueError(f"drops is {count}, but the channels have only {len(source.given)}")
    kept = range(count) if source.given is None else _audible_drops(source.given[:count])

    def case(number: int) -> Case:
        return source.pose(number, kept[number // len(levels)], *levels[number % len(levels)])

    identity = source.identity | {"drops": count, "p_max_dbm": budgets, "beta": beta, "seed": seed}
    if pilots:
        identity |= {"pilot_dbm": pilots, "sounding_samples": samples}
    problems = ProblemSet(str(name or source.name), len(kept) * len(levels), case, identity)
    for number in 0, len(levels) - 1:  # The extreme levels, so that a mistake in them shows now.
        case(number)
    return problems


def identify(source: ProblemDistribution) -> dict[str, Any]:
    """Return plain values that determine a distribution's channels and constants."""
    channels = source.name
    if source.given is not None:
        channels = f"sha256:{hashlib.sha256(np.ascontiguousarray(source.given).data).hexdigest()}"
    return {"channels": channels, "sizes": source.sizes, **asdict(source.constants)}


def _single_problems(keywords: dict[str, Any], pilots: list[float], samples: int, seed: int) -> _Drops:
    source = ProblemDistribution(**keywords)
    drops = source.drops

    def pose(number: int, drop: int, dbm: float, pilot_dbm: float | None) -> Case:
        omega = source.draw(stream_rng(Stream.BENCHMARK, seed, drop)).omega if drops is None else drops[drop]
        case = Case(number, drop, dbm, source.constants.problem(omega, dbm_to_w(dbm), keywords["beta"]))
        if pilot_dbm is None:
            return case
        return sounded_case(case, pilot_dbm, samples, stream_rng(Stream.SOUNDING, seed, drop))

    identity = identify(source) | {"task": "sounded"} if pilots else identify(source)
    return _Drops(source.name, drops, SCENARIO_DROPS, pose, identity)


def _episodes(keywords: dict[str, Any], pilots: list[float], samples: int, seed: int) -> _Drops:
    keywords = keywords | {"sounding_samples": samples}
    source = EpisodeDistribution(**keywords, pilot_dbm=(pilots[0], pilots[-1]) if pilots else None)

    tracks = None if source.given is None else source.given[:, : source.steps]
    from_pool = tracks is not None and tracks.shape[2] != source.sizes[0]

    def pose(number: int, drop: int, dbm: float, pilot_dbm: float | None) -> Case:
        rng = stream_rng(Stream.BENCHMARK, seed, drop)
        posed = keywords | {"p_max_dbm": dbm, "pilot_dbm": pilot_dbm}
        if tracks is not None:  # A case takes only its own track along to a worker.
            rows = pick_different(next_keys([rng]), source.sizes[0], len(tracks)) if from_pool else [drop]
            posed["channels"] = np.concatenate(tracks[rows], axis=1)[None]
        return episode_case(number, drop, posed, rng)

    identity = identify(source) | {"task": "mobile", "steps": source.steps}
    if source.given is None:
        speeds = np.resize(keywords.get("speed_kmh", DEFAULT_SPEED_KMH), 2).astype(float).tolist()
        identity |= {"speed_kmh": speeds, "step_s": float(keywords.get("step_s", DEFAULT_STEP_S))}
    return _Drops(source.name, None if from_pool else tracks, SCENARIO_EPISODES, pose, identity)


def _names_channels(name: str | os.PathLike[str]) -> bool:
    return not isinstance(name, str) or name in (*SCENARIOS, *TR38901_SCENARIOS) or name.lower().endswith(SUFFIXES)


def _holds_tracks(channels: Any) -> bool:
    """Tell (episodes, steps, K, N, M) gains, even in nested lists, whose users may differ in size."""
    depth = 0
    while isinstance(channels, list | tuple) and channels:
        channels, depth = channels[0], depth + 1
    return depth + getattr(channels, "ndim", 0) == 5


def _levels(name: str, values: Levels) -> list[float]:
    levels = sorted({check_number(name, dbm, signed=True) for dbm in np.ravel(values).tolist()})
    check_count(f"the number of values of {name}", len(levels))
    return levels


def _pilots(pilot_dbm: Levels | EllipsisType | None, sounding_samples: int | None, moving: bool) -> list[float]:
    """Return the pilot powers, of which exact statistics have none."""
    if isinstance(pilot_dbm, EllipsisType):
        return list(PILOTS_DBM) if moving or sounding_samples is not None else []
    if pilot_dbm is None and sounding_samples is not None:
        raise ValueError("sounding_samples needs a pilot power: without one, nothing is measured")
    return [] if pilot_dbm is None else _levels("pilot_dbm", pilot_dbm)


def _audible_drops(drops: FloatArray) -> Sequence[int]:
    """Return the drops in which anyone has a channel. The others have no reference to take a share of."""
    check_audible(drops)
    kept = np.flatnonzero(drops.any(axis=tuple(range(1, drops.ndim)))).tolist()
    if len(kept) < len(drops):
        warnings.warn(f"{len(drops) - len(kept)} of {len(drops)} drops are all zero, and are left out", stacklevel=3)
    return kept
