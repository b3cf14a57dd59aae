"""Problems to benchmark on, from any channels: exact, measured, or in episodes."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from types import EllipsisType
from typing import Any

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, ProblemSet, drop_case, episode_case, sounded_case
from remimo_baselines.evaluation.problems.suites import SUITES, load_suite
from remimo_env import Site
from remimo_env.channels.files.formats import SUFFIXES
from remimo_env.channels.samples import Samples
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, SCENARIOS
from remimo_env.channels.sites.reading import SITES
from remimo_env.channels.sounding import DEFAULT_SAMPLES
from remimo_env.channels.sources import Channels, LoadedChannels, load_channels
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.settings import MobileSettings, Settings
from remimo_env.model.checks import check_count, check_name, check_number, check_range
from remimo_env.model.problem import DEFAULT_BETA

BUDGETS_DBM = (20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
PILOTS_DBM = (5.0, 10.0, 15.0, 20.0, 25.0)
SCENARIO_DROPS = 20
# A set of episodes has fewer drops. At the default budgets and pilots, one such drop takes `mm` 1,500 decisions.
SCENARIO_EPISODES = 5
# A run keeps its result rows in memory, about 0.5 kB each.
_MAX_PROBLEMS = 10**6
_TITLES = "To give the set a name in reports, write title="

Levels = float | Sequence[float]


def problem_set(
    name: Channels | None = None,
    *,
    title: str | None = None,
    drops: int | None = None,
    p_max_dbm: Levels = BUDGETS_DBM,
    beta: float = DEFAULT_BETA,
    seed: int = 0,
    pilot_dbm: Levels | EllipsisType | None = ...,
    sounding_samples: int | None = None,
    steps: int | None = None,
    speed_kmh: float | tuple[float, float] | None = None,
    step_s: float | None = None,
    ground: str | None = None,
    **settings: Any,
) -> ProblemSet:
    """Return every drop of some channels at every budget and pilot power, for `benchmark` or to iterate over.

    The set consists of episodes if the channels are tracks, or if `steps`, `speed_kmh` or `step_s` is given.

    Args:
        name: A suite, or any channels: a scenario, a site, a file or an array. `channels=` gives those too.
            The cases of a complex array, as from `load_samples`, keep their samples.
        title: What reports call the set. Without it, they name the channels.
        drops: How many drops to take. Left out, a file or an array gives all of its drops, and a scenario, a site or a
            pool gives 20, or 5 for episodes. A file or an array gives its first ones.
        p_max_dbm: The budgets.
        beta: One value for all problems.
        seed: Seed of the drawn drops and of the measurements' noise. No training run or `env.reset` meets them.
        pilot_dbm: The pilot powers at which allocators see a measurement in place of the true Ω, or None.
            Left out, they are 5, 10, 15, 20 and 25 dBm for episodes or with `sounding_samples`, and else None.
        sounding_samples: The fades that a measurement averages over.
        steps: The length of an episode. This and the next two are as in `ReMimoMobile-v0`.
        speed_kmh: The users' speed, or the range that each user's is drawn from.
        step_s: The time between steps.
        ground: Where the users of a site stand: "held-out", which is the default, "training" or "all". Routes
            cross all of it, and a benchmark holds them out by their seeds.
        settings: The environment's other keywords, such as `channels`, `users` and `panel`.
    """
    motion = {"steps": steps, "speed_kmh": speed_kmh, "step_s": step_s}
    motion = {key: value for key, value in motion.items() if value is not None}
    if isinstance(name, str) and name in SUITES and "channels" not in settings:
        are_defaults = p_max_dbm is BUDGETS_DBM and pilot_dbm is ... and (beta, seed) == (DEFAULT_BETA, 0)
        if not are_defaults or settings or motion or (title, drops, sounding_samples, ground) != (None,) * 4:
            raise ValueError(f"the suite {name} is frozen, and takes no other argument")
        return load_suite(name)

    if title is not None and not isinstance(title, str):
        raise ValueError(f"title must be text, got {title!r}")
    channels = _named_channels(name, settings)
    moving = bool(motion) or _holds_tracks(channels.content)
    if ground is None and isinstance(channels.content, Site):
        ground = "all" if moving else "held-out"
    budgets = _levels("p_max_dbm", p_max_dbm)
    pilots = _pilots(pilot_dbm, sounding_samples, moving)
    beta = check_number("beta", beta)
    seed = check_count("seed", seed, least=0)
    samples = DEFAULT_SAMPLES
    if sounding_samples is not None:
        samples = check_count("sounding_samples", sounding_samples)
    keywords = settings | motion | {"channels": channels._replace(ground=ground)}
    keywords |= {"p_max_dbm": (budgets[0], budgets[-1]), "beta": beta}
    posing: Settings
    if moving:
        pilot_range = (pilots[0], pilots[-1]) if pilots else None
        posing = MobileSettings.of(keywords | {"pilot_dbm": pilot_range, "sounding_samples": samples})
    else:
        posing = Settings.of(keywords)

    source = posing.source
    if drops is None:
        drops = source.count or (SCENARIO_EPISODES if moving else SCENARIO_DROPS)
    drops = check_count("drops", drops)
    pilot_levels: list[Any] = pilots or [None]
    levels = list(product(budgets, pilot_levels))
    check_count("the number of problems", drops * len(levels), limit=_MAX_PROBLEMS)
    kept_drops = source.drops_with_signal(drops)  # The others have no reference to take a share of.
    if len(kept_drops) < drops:
        warnings.warn(f"{drops - len(kept_drops)} of {drops} drops are all zero, and are left out", stacklevel=2)

    identity = identify(posing) | {"drops": drops, "p_max_dbm": budgets, "beta": beta, "seed": seed}
    if ground:
        identity["ground"] = ground
    if source.panel:
        identity["panel"] = asdict(source.panel)
    if pilots:
        identity |= {"task": "sounded", "pilot_dbm": pilots, "sounding_samples": samples}
    if isinstance(posing, MobileSettings):
        identity |= {"task": "mobile", "steps": source.steps}
        if isinstance(channels.content, str | Site):
            identity |= {"speed_kmh": list(check_range("speed_kmh", posing.speed_kmh)), "step_s": float(posing.step_s)}
    channels_name = source.name if title else ""
    title = title or source.name
    if title.strip().lower() in SUITES:
        title += " (not the suite)"

    case = partial(_case, posing, channels.samples, kept_drops, levels, seed, samples)
    for number in 0, len(levels) - 1:  # A mistake in the extreme levels should show now.
        case(number)
    return ProblemSet(title, len(kept_drops) * len(levels), case, identity, channels_name, channels.samples)


def _case(
    posing: Settings,
    own_samples: Samples | None,
    drops: Sequence[int],
    levels: Sequence[tuple[float, Any]],
    seed: int,
    samples: int,
    number: int,
) -> Case:
    """Return one drop at one budget and pilot power. The levels change fastest."""
    drop = drops[number // len(levels)]
    p_max_dbm, pilot_dbm = levels[number % len(levels)]
    rng = stream_rng(Stream.BENCHMARK, seed, drop)
    if isinstance(posing, MobileSettings):
        own = replace(posing, channels=posing.source.for_drop(drop, rng), p_max_dbm=p_max_dbm, pilot_dbm=pilot_dbm)
        return episode_case(number, drop, own, rng)
    exact = drop_case(number, drop, posing, p_max_dbm, rng)
    if own_samples is not None and exact.given_rows is not None:
        exact = exact._replace(own_samples=own_samples.of(exact.given_rows))
    if pilot_dbm is None:
        return exact
    return sounded_case(exact, pilot_dbm, samples, stream_rng(Stream.SOUNDING, seed, drop))


def identify(settings: Settings) -> dict[str, Any]:
    """Return plain values that determine the channels and the constants."""
    source = settings.source
    constants = asdict(settings.space.constants)
    del constants["panel"]  # It changes no score.
    return {"channels": source.identity(), "sizes": tuple(source.sizes), **constants}


def _named_channels(name: Any, settings: dict[str, Any]) -> LoadedChannels:
    """Read the channels that the first argument of `problem_set` or its keyword `channels` stands for."""
    if name is None:
        return load_channels(settings.get("channels", DEFAULT_SCENARIO), settings.get("panel"))
    if "channels" in settings:
        raise ValueError(f"give the channels either as the first argument or as channels=, not as both. {_TITLES}")
    if isinstance(name, str) and not os.path.exists(name) and not name.lower().endswith(SUFFIXES):
        try:
            check_name("name", name, (*SUITES, *SCENARIOS, *SITES))
        except ValueError as error:
            raise ValueError(f"{error}, or give a file or a folder that exists. {_TITLES}") from None
    return load_channels(name, settings.get("panel"))


def _holds_tracks(channels: Any) -> bool:
    """Tell (episodes, steps, K, N, M) gains, even in nested lists, whose users may differ in size."""
    depth = 0
    while isinstance(channels, list | tuple) and channels:
        channels = channels[0]
        depth = depth + 1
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
