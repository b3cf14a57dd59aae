"""The wide mix: problems of every kind that an agent may meet. About half are like the paper's in each respect."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from remimo_baselines.training.random_sites import draw_panel, draw_users
from remimo_env import Panel, PowerModel, Problem, draw_omega, sound
from remimo_env.channels.coupling import RAY_OFFSETS
from remimo_env.channels.scenarios import DEFAULT_SIZES, SCENARIOS
from remimo_env.channels.sounding import DEFAULT_SAMPLES
from remimo_env.model.units import FloatArray, dbm_to_w

Sizes = tuple[int, int, int]
Rng = np.random.Generator

# (N, M). The cluster model keeps the tables of eight such pairs.
_ARRAYS = ((1, 4), (2, 8), (8, 16), (2, 32), (1, 64), (3, 64), (4, 128), (4, 256))
_USERS = (1, 2, 3, 4, 4, 6, 8, 8, 9, 12, 16, 24)
_MOST_ENTRIES = 4096
# A ray is placed to within this part of a beam.
_STEPS_PER_BEAM = 16


def draw_sizes(rng: Rng) -> Sizes:
    """Draw (K, N, M). There may be more users than beams."""
    if rng.random() < 0.4:
        return DEFAULT_SIZES
    antennas, beams = _ARRAYS[rng.integers(len(_ARRAYS))]
    users = _USERS[rng.integers(len(_USERS))]
    return min(users, _MOST_ENTRIES // beams), antennas, beams


def draw_profiles(rng: Rng, sizes: Sizes, plain: bool = False) -> FloatArray:
    """Draw the (K, N, M) gains of a line of antennas, at any level. If `plain`, they are from clusters."""
    shares = _PLAIN_SHARES if plain else _PROFILE_SHARES
    draw = _PROFILES[rng.choice(len(_PROFILES), p=shares)]
    return draw(rng, sizes)


def draw_problem(rng: Rng, profiles: FloatArray, plain: bool = False, panel: Panel | None = None) -> Problem:
    """Draw the users' levels, the constants and the weights. If `plain`, all users have the paper's gain."""
    users = len(profiles)
    at_papers_level = plain or rng.random() < 0.55
    level_db = -120.0 if at_papers_level else rng.uniform(-175, -75)
    gain_db = np.full(users, level_db)
    unequal_chance = 0.35 if panel is None else 0.6
    if not plain and rng.random() < unequal_chance:
        gain_db += rng.uniform(0, 35) * rng.uniform(-1, 1, users)
    omega = profiles * (10 ** (gain_db / 10) / profiles.mean(axis=(1, 2)))[:, None, None]
    usual_budget = rng.random() < 0.7
    dbm = rng.uniform(20, 45) if usual_budget else rng.uniform(0, 60)
    usual_beta = rng.random() < 0.7
    beta = 0.5 if usual_beta else math.expm1(3.5 * rng.random() ** 2)
    if rng.random() < 0.85:
        model = PowerModel()
    else:
        inefficiency = rng.uniform(1, 8)
        circuit_powers_w = 10 ** rng.uniform(-2, 1, 2)
        model = PowerModel(inefficiency, *circuit_powers_w)
    weights: Any = None
    if rng.random() < 0.4:
        weights = np.exp(rng.uniform(0, 2) * rng.normal(size=users))
    return Problem(omega, dbm_to_w(dbm), beta, power_model=model, user_weights=weights, panel=panel)


def draw_batch(rng: Rng, count: int) -> list[Problem]:
    """Draw problems of one size."""
    sizes = draw_sizes(rng)
    return [draw_problem(rng, draw_profiles(rng, sizes)) for _ in range(count)]


def draw_plain_batch(rng: Rng, count: int) -> list[Problem]:
    """Draw problems of the paper's sizes and gain, on smooth or on spiky profiles."""
    return [draw_problem(rng, draw_profiles(rng, DEFAULT_SIZES, plain=True), plain=True) for _ in range(count)]


def draw_sounded_batch(rng: Rng, count: int, on_panel: bool = False) -> list[tuple[Problem, Problem]]:
    """Draw problems of one size, as they are seen and as they are.

    Estimates are hardest to learn in strong noise, so half of the batches are the default task's at its weaker pilots,
    on smooth or on spiky profiles.
    """
    plain = rng.random() < 0.5
    panel = draw_panel(rng) if on_panel else None
    sizes: Sizes = DEFAULT_SIZES if plain else draw_sizes(rng)
    if panel is None:
        problems = [draw_problem(rng, draw_profiles(rng, sizes, plain), plain) for _ in range(count)]
    else:
        users = min(sizes[0], _MOST_ENTRIES // 2 // panel.beams)
        if plain or rng.random() < 0.9:
            profiles = draw_users(rng, panel, count * users, sizes[1])
        else:  # Beams that the panel does not explain, as with measured channels or the wrong panel.
            profiles = rng.choice(_UNSTRUCTURED)(rng, (count * users, sizes[1], panel.beams))
        problems = [draw_problem(rng, each, plain, panel) for each in np.split(profiles, count)]
    pairs = []
    for problem in problems:
        if plain:
            snr_db = rng.triangular(-12, -12, 12)
            samples = DEFAULT_SAMPLES
        else:
            snr_db = rng.triangular(-18, -5, 45)
            samples = round(2 ** rng.triangular(-0.5, 2, 7))
        pairs.append((_measured(rng, problem, snr_db, samples), problem))
    return pairs


def _measured(rng: Rng, problem: Problem, snr_db: float, samples: int) -> Problem:
    gain = np.median(problem.omega.mean(axis=(1, 2)))
    return sound(problem, 10 ** (snr_db / 10) * problem.noise_w / gain, samples, rng)


def _clusters(rng: Rng, sizes: Sizes) -> FloatArray:
    """The built-in scenarios, whose profiles are smooth but for a direct ray."""
    scenario = list(SCENARIOS)[rng.choice(len(SCENARIOS), p=(0.7, 0.08, 0.22))]
    return draw_omega(scenario, *sizes, seed=rng)


def _rays(rng: Rng, sizes: Sizes) -> FloatArray:
    """Clusters of single rays, each with one direction at either end, as a simulator or a ray tracer gives them."""
    users, antennas, beams = sizes
    clusters = rng.choice([2, 5, 10, 15, 20])
    rays = rng.choice([1, 5, 20, 20, 20])
    shape = (users, clusters, rays)
    per_user = (users, 1, 1)
    power = 10 ** (rng.uniform(0.3, 0.8) * rng.normal(size=(users, clusters, 1))) * np.ones(shape)
    user_draws = rng.random(users)
    has_direct_ray = user_draws < rng.random()
    power[:, 0, 0] += has_direct_ray * power.sum(axis=(1, 2)) * 10 ** rng.normal(0.7, 0.6, users)

    def sines(centre_deg: float, spread_deg: float, ray_spread_deg: float) -> FloatArray:
        spread = spread_deg * 10 ** (0.3 * rng.normal(size=per_user)) * rng.normal(size=(users, clusters, 1))
        offsets = ray_spread_deg * rng.permuted(np.broadcast_to(RAY_OFFSETS, (users, clusters, 20)), axis=2)[..., :rays]
        return np.sin(np.radians(rng.uniform(-centre_deg, centre_deg, per_user) + spread + offsets)).reshape(users, -1)

    leaving = sines(60, 10 ** rng.uniform(0.4, 1.5), 10 ** rng.uniform(-0.2, 1))
    arriving = sines(180, 10 ** rng.uniform(1, 1.9), rng.uniform(2, 22))
    phases = (np.pi * arriving[:, None] * np.arange(antennas)[:, None]).astype(np.float32)
    steering = (np.cos(phases) + 1j * np.sin(phases)) * np.sqrt(power.reshape(users, 1, -1), dtype=np.float32)
    modes = np.linalg.eigh(steering @ steering.conj().swapaxes(1, 2))[1][..., ::-1]
    leakage = _leakage(beams)[(leaving / 2 * beams * _STEPS_PER_BEAM).astype(int)]
    omega = np.abs(modes.conj().swapaxes(1, 2) @ steering) ** 2 @ leakage
    return _sampled(rng, omega.astype(float), 10 ** rng.uniform(1, 4))


@lru_cache(maxsize=len(_ARRAYS))
def _leakage(beams: int) -> np.ndarray:
    """Return the power that a ray puts on each beam, for a grid of directions."""
    places = (np.arange(beams * _STEPS_PER_BEAM) + 0.5) / _STEPS_PER_BEAM
    return (np.abs(np.fft.fft(np.exp(2j * np.pi * np.outer(places, np.arange(beams)) / beams))) ** 2).astype(np.float32)


def _flat(rng: Rng, sizes: Sizes) -> FloatArray:
    """Uncorrelated fading: exactly flat, or estimated from one to thousands of samples."""
    if rng.random() < 0.1:
        return np.ones(sizes)
    return _sampled(rng, np.ones(sizes), 10 ** rng.uniform(0, 3.5))


def _correlated(rng: Rng, sizes: Sizes) -> FloatArray:
    """Exponential correlation at both ends, about one direction for all users or one for each."""
    users, antennas, beams = sizes
    rho = rng.uniform(0.2, 0.98)
    direction_count = users if rng.random() < 0.7 else 1
    directions = rng.random((direction_count, 1, 1))
    spectrum = 1 / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * (np.arange(beams) / beams - directions)))
    omega = np.broadcast_to(spectrum * rng.uniform(0.2, 1) ** np.arange(antennas)[:, None], sizes)
    if rng.random() < 0.4:
        return omega
    return _sampled(rng, omega, 10 ** rng.uniform(1, 3.5))


def _unordered(rng: Rng, sizes: Sizes) -> FloatArray:
    """Beams whose neighbours say nothing of them, from mild to very spiky, and with exact zeros."""
    users, _, beams = sizes
    omega = np.exp(
        rng.uniform(0, 3) * rng.normal(size=(users, 1, beams)) + rng.uniform(0, 1.5) * rng.normal(size=sizes)
    )
    share = rng.choice([1, 1, 0.5, 0.1])
    return omega * (omega >= np.quantile(omega, 1 - share, axis=(1, 2), keepdims=True))


def _sampled(rng: Rng, omega: FloatArray, samples: float) -> FloatArray:
    return omega * rng.gamma(samples, 1 / samples, omega.shape)


_PROFILES: tuple[Callable[[Rng, Sizes], FloatArray], ...] = (_clusters, _rays, _flat, _correlated, _unordered)
_PROFILE_SHARES = (0.47, 0.3, 0.09, 0.09, 0.05)
_PLAIN_SHARES = (0.62, 0.38, 0, 0, 0)
_UNSTRUCTURED: Any = (_flat, _correlated, _unordered)
