"""How each task's suites turn what they store into cases."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, drop_case, episode_case, sounded_case
from remimo_env import PowerModel, Problem
from remimo_env.channels.sites.reading import load_site, shipped_path
from remimo_env.channels.sources import LoadedChannels, named_site
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.settings import MobileSettings, Settings
from remimo_env.model.units import dbm_to_w

Stored = Mapping[str, Any]
Pose = Callable[[int], Case]


def stored_drops(stored: Stored, arrays: Mapping[str, np.ndarray]) -> Pose:
    """Pose each stored drop at its budget."""

    def case(number: int) -> Case:
        dbm = float(arrays["p_max_dbm"][number])
        return Case(number, number, dbm, Problem(arrays["omega"][number], dbm_to_w(dbm), **_constants(stored)))

    return case


def seeded_drops(stored: Stored) -> Pose:
    """Draw each drop from its seed."""
    settings = Settings.of(stored["environment"] | _constants(stored))

    def case(number: int) -> Case:
        rng = stream_rng(Stream.SUITE, stored["seed"], number)
        return drop_case(number, number, settings, _in_turn(stored["p_max_dbm"], number), rng)

    return case


def sounded_drops(stored: Stored, base: Pose) -> Pose:
    """Measure each problem of another suite."""

    def case(number: int) -> Case:
        rng = stream_rng(Stream.SUITE, stored["seed"], number)
        return sounded_case(base(number), _in_turn(stored["pilot_dbm"], number), stored["sounding_samples"], rng)

    return case


def site_drops(stored: Stored) -> Pose:
    """Draw each drop's users from a shipped site's held-out ground, and measure them."""
    channels = _shipped_site(stored, "held-out")
    settings = Settings.of(stored["environment"] | _constants(stored) | {"channels": channels})

    def case(number: int) -> Case:
        rng = stream_rng(Stream.SUITE, stored["seed"], number)
        exact = drop_case(number, number, settings, _in_turn(stored["p_max_dbm"], number), rng)
        return sounded_case(exact, _in_turn(stored["pilot_dbm"], number), stored["sounding_samples"], rng)

    return case


def seeded_episodes(stored: Stored) -> Pose:
    """Draw each episode from its seed."""

    def case(number: int) -> Case:
        levels = {name: _in_turn(stored[name], number) for name in ("p_max_dbm", "pilot_dbm")}
        settings = MobileSettings.of(stored["environment"] | _constants(stored) | levels)
        return episode_case(number, number, settings, stream_rng(Stream.SUITE, stored["seed"], number))

    return case


def site_routes(stored: Stored) -> Pose:
    """Draw each episode's routes through a shipped site from its seed."""
    channels = _shipped_site(stored, "all")
    settings = MobileSettings.of(stored["environment"] | _constants(stored) | {"channels": channels})

    def case(number: int) -> Case:
        rng = stream_rng(Stream.SUITE, stored["seed"], number)
        levels = {name: _in_turn(stored[name], number) for name in ("p_max_dbm", "pilot_dbm")}
        own = replace(settings, channels=settings.source.for_drop(number, rng), **levels)  # type: ignore[arg-type]
        return episode_case(number, number, own, rng)

    return case


def fingerprint(case: Case) -> list[float]:
    """Return two numbers that change with any step's true and measured channels, but hardly with their rounding."""
    episode = case.start()
    sums = np.zeros(2)
    pattern = 1 + np.sin(np.arange(case.problem.omega.size))
    for _ in range(episode.steps):
        sums += [np.vdot(pattern, problem.omega) for problem in (episode.true_problem, episode.problem)]
        episode.step(np.zeros((case.problem.users, case.problem.beams)))
    return sums.tolist()


def checksum(arrays: Mapping[str, np.ndarray], stored: Stored) -> str:
    """Hash stored channels, their budgets and their reference values."""
    digest = hashlib.sha256(arrays["omega"].astype("<f4").tobytes())
    for values in arrays["p_max_dbm"], stored["mm_re"], stored["best_re"]:
        digest.update(np.asarray(values, "<f8").tobytes())
    return digest.hexdigest()


def _shipped_site(stored: Stored, ground: str) -> LoadedChannels:
    return named_site(stored["site"], load_site(shipped_path(stored["site"])))._replace(ground=ground)


def _constants(stored: Stored) -> dict[str, Any]:
    return stored["constants"] | {"power_model": PowerModel(**stored["constants"]["power_model"])}


def _in_turn(levels: list[float], number: int) -> float:
    """Five pilots share no factor with six or three budgets, so taking both in turn meets all pairs equally often."""
    return levels[number % len(levels)]
