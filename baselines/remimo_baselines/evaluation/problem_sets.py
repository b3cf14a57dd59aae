"""Problems to benchmark on, from any channels."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from remimo_baselines.evaluation.cases import Case, ProblemSet
from remimo_baselines.evaluation.suites import SUITES, load_suite
from remimo_env.channels.files.containers import SUFFIXES
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.statistics import check_audible
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.envs.distribution import ProblemDistribution
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.model.units import FloatArray, dbm_to_w

BUDGETS_DBM = (20.0, 25.0, 30.0, 35.0, 40.0, 45.0)
SCENARIO_DROPS = 20
# A run keeps its result rows in memory, about 0.5 kB each.
_MAX_PROBLEMS = 10**6


def problem_set(
    name: str | os.PathLike[str] | None = None,
    *,
    drops: int | None = None,
    p_max_dbm: float | Sequence[float] = BUDGETS_DBM,
    beta: float = DEFAULT_BETA,
    seed: int = 0,
    **settings: Any,
) -> ProblemSet:
    """Return every drop of some channels at every budget, for `benchmark`.

    Args:
        name: A suite, a scenario or a channel file. With `channels`, or if it is none of these, only what reports
            call the set.
        drops: How many: a file's or array's first ones, or else all; of a scenario or a pool, 20 unless given.
        p_max_dbm: The budgets.
        beta: One value for all problems.
        seed: Seed of a scenario's or a pool's drops. No training run or `env.reset` meets them.
        settings: The environment's other keywords, such as `channels`, `users` and `noise_w`.
    """
    if name is not None and "channels" not in settings:
        if name in SUITES:
            if settings or drops is not None or p_max_dbm is not BUDGETS_DBM or (beta, seed) != (DEFAULT_BETA, 0):
                raise ValueError(f"the suite {name} is frozen, and takes no other argument")
            return load_suite(str(name))
        if _names_channels(name):
            name, settings = None, settings | {"channels": name}
    budgets = sorted({check_number("p_max_dbm", dbm, signed=True) for dbm in np.ravel(p_max_dbm).tolist()})
    check_count("the number of budgets", len(budgets))
    beta, seed = check_number("beta", beta), check_count("seed", seed, least=0)
    source = ProblemDistribution(p_max_dbm=(budgets[0], budgets[-1]), beta=beta, **settings)
    available = None if source.drops is None else len(source.drops)
    count = check_count("drops", (available or SCENARIO_DROPS) if drops is None else drops)
    check_count("the number of problems", count * len(budgets), limit=_MAX_PROBLEMS)
    if available is not None and count > available:
        raise ValueError(f"drops is {count}, but the channels have only {available}")
    kept = range(count) if source.drops is None else _audible_drops(source.drops[:count])

    def case(number: int) -> Case:
        drop, budget = kept[number // len(budgets)], number % len(budgets)
        omega = (
            source.draw(stream_rng(Stream.BENCHMARK, seed, drop)).omega if source.drops is None else source.drops[drop]
        )
        return Case(number, drop, budgets[budget], source.constants.problem(omega, dbm_to_w(budgets[budget]), beta))

    identity = identify(source) | {"drops": count, "p_max_dbm": budgets, "beta": beta, "seed": seed}
    return ProblemSet(str(name or source.name), len(kept) * len(budgets), case, identity)


def _names_channels(name: str | os.PathLike[str]) -> bool:
    return not isinstance(name, str) or name in (*SCENARIOS, *TR38901_SCENARIOS) or name.lower().endswith(SUFFIXES)


def _audible_drops(drops: FloatArray) -> Sequence[int]:
    """Return the drops in which anyone has a channel. The others have no reference to take a share of."""
    check_audible(drops)
    kept = np.flatnonzero(drops.any(axis=(1, 2, 3))).tolist()
    if len(kept) < len(drops):
        warnings.warn(f"{len(drops) - len(kept)} of {len(drops)} drops are all zero, and are left out", stacklevel=3)
    return kept


def identify(source: ProblemDistribution) -> dict[str, Any]:
    """Return plain values that determine a distribution's channels and constants."""
    channels = (
        source.name
        if source.given is None
        else f"sha256:{hashlib.sha256(np.ascontiguousarray(source.given).data).hexdigest()}"
    )
    return {"channels": channels, "sizes": source.sizes, **asdict(source.constants)}
