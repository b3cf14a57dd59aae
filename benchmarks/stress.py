"""The channels that the agents and the estimators are tried on, besides the suites."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from remimo_baselines.evaluation.problems.sets import BUDGETS_DBM, PILOTS_DBM
from remimo_env import PowerModel, Problem, draw_omega, estimate_omega, sound
from remimo_env.model.units import FloatArray, dbm_to_w

Rng = np.random.Generator
Change = Callable[[Problem, Rng], Problem]


def channels(draw: Callable[[Rng], FloatArray]) -> Change:
    """Give the problem other channels."""
    return lambda problem, rng: replace(problem, omega=draw(rng))


def scenario(*sizes: int, gain_db: Any = -120, **keywords: Any) -> Change:
    """Give it a drop of the default scenario, at one gain or at one for each user."""
    scale = 10 ** (np.reshape(gain_db, (-1, 1, 1)) / 10 + 12)
    return channels(lambda rng: scale * draw_omega("suburban-macro", *sizes, seed=rng, **keywords))


def constants(**values: Any) -> Change:
    """Give it other constants."""
    return lambda problem, rng: replace(problem, **values)


def rayleigh(users: int, antennas: int, beams: int, correlation: float) -> Change:
    """Give it an Ω that is estimated from 100 fades, with exponential correlation at the base station."""
    root = np.linalg.cholesky(toeplitz(correlation ** np.arange(beams))).T / np.sqrt(2)
    return channels(
        lambda rng: estimate_omega(rng.normal(size=(users, 100, antennas, beams, 2)) @ [1e-6, 1e-6j] @ root)
    )


def weights(decades: float) -> Change:
    """Give it user weights that are log-uniform over this range."""
    return lambda problem, rng: replace(problem, user_weights=10 ** (decades * (rng.random(problem.users) - 0.5)))


FLAT = channels(lambda rng: np.full((4, 2, 32), 1e-12))
FOR_AGENTS = {
    "Uncorrelated fading, 4 × 2 × 32": rayleigh(4, 2, 32, 0),
    "Exponential correlation 0.5, 8 × 1 × 64": rayleigh(8, 1, 64, 0.5),
    **{f"Gain of −{-db} dB": scenario(gain_db=db) for db in (-170, -80)},
    "Distance pathloss": scenario(pathloss="distance"),
    "Users 60 dB apart": scenario(gain_db=np.linspace(-150, -90, 8)),
    "More users than beams, 16 × 2 × 8": scenario(16, 2, 8),
    "Weights over six decades": weights(6),
    "Far outside: 64 × 4 × 512": scenario(64, 4, 512),
    "Far outside: 128 × 1 × 16": scenario(128, 1, 16),
    "Far outside: 4 × 32 × 64": scenario(4, 32, 64),
    "Far outside: gain of −40 dB": scenario(gain_db=-40),
    "Far outside: 1 mW of circuit power": constants(power_model=PowerModel(5, 0, 1e-3)),
}
# Each with the pilot power, or None for the usual ones in turn, and the number of samples.
FOR_ESTIMATORS = {
    "4 × 2 × 32": (scenario(4, 2, 32), None, 4),
    "16 × 4 × 256": (scenario(16, 4, 256), None, 4),
    "8 × 1 × 64": (scenario(8, 1, 64), None, 4),
    "Distance pathloss": (scenario(pathloss="distance"), None, 4),
    "Flat profiles, 4 × 2 × 32": (FLAT, None, 4),
    "Beams in a random order": (channels(lambda rng: rng.permutation(draw_omega(seed=rng), axis=2)), None, 4),
    "1 sample": (constants(), None, 1),
    "64 samples": (constants(), None, 64),
    "Pilot of 45 dBm": (constants(), 45, 4),
    "Far outside: pilot of −15 dBm": (constants(), -15, 4),
    "Far outside: pilot of 80 dBm, 10,000 samples": (constants(), 80, 10_000),
    "Far outside: 4 × 32 × 64": (scenario(4, 32, 64), None, 4),
    "Far outside: 8 × 4 × 1,024": (scenario(8, 4, 1024), None, 4),
}


def problems(change: Change, count: int) -> list[Problem]:
    """Return default problems, at the usual budgets in turn, after the change."""
    rng = np.random.default_rng(0)
    return [change(Problem(draw_omega(seed=rng), dbm_to_w(dbm)), rng) for dbm in np.resize(BUDGETS_DBM, count)]


def measured(true: list[Problem], pilot_dbm: float | None, samples: int) -> list[Problem]:
    """Return the problems as a base station sees them."""
    pilots_dbm = np.resize(PILOTS_DBM if pilot_dbm is None else pilot_dbm, len(true))
    return [sound(problem, dbm_to_w(pilots_dbm[seed]), samples, seed) for seed, problem in enumerate(true)]
