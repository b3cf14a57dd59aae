"""Made-up sites and panels for the wide mix. Nothing here is traced, so every real city stays unseen."""

import numpy as np

from remimo_env import Panel
from remimo_env.channels.sites.links import Links
from remimo_env.model.panel import UNIT_64T64R
from remimo_env.model.units import FloatArray

Rng = np.random.Generator

_GRIDS = ((1, 8), (1, 32), (2, 2), (2, 4), (2, 8), (2, 16), (4, 4), (4, 8), (4, 16), (8, 4), (8, 8), (8, 16))
_CLUSTERS = 6
_RAYS = 4
_MOST_LANDMARKS = 12


def draw_panel(rng: Rng) -> Panel:
    """Draw a panel. Nearly half are the 64T64R unit."""
    if rng.random() < 0.45:
        return UNIT_64T64R
    rows, columns = _GRIDS[rng.integers(len(_GRIDS))]
    polarisations = int(rng.integers(1, 3))
    if rng.random() < 0.5:
        return Panel(rows, columns, polarisations)
    elements = int(rng.integers(1, 5))
    spacing = rng.uniform(0.5, 0.8)
    tilt_deg = rng.uniform(0, 12)
    return Panel(rows, columns, polarisations, elements, spacing, tilt_deg, "sector")


def draw_users(rng: Rng, panel: Panel, users: int, user_antennas: int) -> FloatArray:
    """Return the (K, N, M) gains of users on one fresh site: clusters of rays, of which the first may be direct."""
    direct = rng.random(users) < rng.uniform(0, 0.9)
    spread = np.ones((users, _CLUSTERS, _RAYS))
    spread[direct, 0] = 0.02  # The direct path, with the ground's reflection right beside it.
    centres = _cluster_directions(rng, users, direct)[:, :, None]
    departures = centres + spread[..., None] * _scatter(rng, users, (0.1, 5), (0.2, 12))
    centres = rng.uniform([40, -180], [100, 180], (users, _CLUSTERS, 1, 2))
    arrivals = centres + spread[..., None] * _scatter(rng, users, (1, 15), (2, 80))
    gains = np.sqrt(_powers(rng, direct))[..., None, None] * _polarisations(rng, spread)
    paths = (each.reshape(users, _CLUSTERS * _RAYS, *each.shape[3:]) for each in (gains, departures, arrivals))
    return Links(*paths, np.zeros(users), 0.0, panel, user_antennas, "equal").omega()  # type: ignore[call-arg,arg-type]


def _cluster_directions(rng: Rng, users: int, direct: np.ndarray) -> FloatArray:
    """Return (K, clusters, 2) zeniths and azimuths: near the user's own direction, or of a landmark that all share."""
    height_m = _log_uniform(rng, 5, 45)
    radius_m = _log_uniform(rng, 100, 600)
    below_deg = np.degrees(np.arctan(height_m / (radius_m * np.sqrt(rng.uniform(0.01, 1, (users, 1))))))
    across_sector = rng.uniform(-1, 1, (users, 1))
    half_width_deg = 60 if rng.random() < 0.85 else 180
    azimuth_deg = across_sector * half_width_deg
    own = np.stack([90 + below_deg, azimuth_deg], axis=2)
    shape = (users, _CLUSTERS)
    # Roofs and walls are higher than the user, so their paths leave nearer to the horizon.
    zeniths = 90 + below_deg * rng.uniform(0, 1.2, shape) + rng.laplace(0, _log_uniform(rng, 0.3, 6, (users, 1)), shape)
    near = np.stack([zeniths, azimuth_deg + rng.laplace(0, _log_uniform(rng, 1, 40, (users, 1)), shape)], axis=2)
    count = rng.integers(2, _MOST_LANDMARKS + 1)
    landmark_zeniths = 90 + _log_uniform(rng, 1, 15) * rng.normal(0.7, 0.8, count)
    landmarks = np.stack([landmark_zeniths, rng.normal(0, 45, count)], axis=1)
    shared = rng.random((*shape, 1)) < rng.uniform(0, 0.7)
    directions = np.where(shared, landmarks[rng.integers(count, size=shape)], near)
    directions[direct, 0] = own[direct, 0]
    return directions


def _scatter(rng: Rng, users: int, zenith_deg: tuple[float, float], azimuth_deg: tuple[float, float]) -> FloatArray:
    """Return the rays' offsets from their clusters, whose spreads lie in these ranges."""
    lows, highs = np.transpose([zenith_deg, azimuth_deg])
    spreads = _log_uniform(rng, lows, highs, (users, _CLUSTERS, 1, 2))
    return spreads * rng.laplace(0, 1, (users, _CLUSTERS, _RAYS, 2))


def _powers(rng: Rng, direct: np.ndarray) -> FloatArray:
    """Return each ray's power. A user has from one cluster to all, and a cluster from one ray to all."""
    users = len(direct)
    clusters_db = rng.uniform(3, 10) * rng.normal(size=(users, _CLUSTERS))
    clusters_db[direct, 0] = (clusters_db.max(axis=1) + rng.normal(8, 8, users))[direct]
    has_cluster = np.arange(_CLUSTERS) < rng.integers(1, _CLUSTERS + 3, (users, 1))
    clusters = 10 ** (clusters_db / 10) * has_cluster
    rays = rng.exponential(size=(users, _CLUSTERS, _RAYS)) ** 1.5
    has_ray = np.arange(_RAYS) < rng.integers(1, _RAYS + 2, (users, _CLUSTERS, 1))
    return clusters[..., None] * rays * has_ray


def _polarisations(rng: Rng, spread: FloatArray) -> np.ndarray:
    """Return each ray's 2 × 2 coupling. A surface weakens one polarisation, and a slanted one turns both."""
    before, after = spread * np.radians(_log_uniform(rng, 2, 45)) * rng.normal(size=(2, *spread.shape))
    ratio = 10 ** (spread * rng.uniform(2, 10) * rng.normal(-0.3, 1, (*spread.shape[:2], 1)) / 40)
    weakened = np.stack([ratio, np.exp(1j * spread * rng.normal(size=spread.shape)) / ratio], axis=-1)
    return _turn(after) * weakened[..., None, :] @ _turn(before)


def _turn(angles: FloatArray) -> FloatArray:
    cosine = np.cos(angles)
    sine = np.sin(angles)
    return np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(*angles.shape, 2, 2)


def _log_uniform(
    rng: Rng, low: float | FloatArray, high: float | FloatArray, shape: tuple[int, ...] = ()
) -> FloatArray:
    return np.exp(rng.uniform(np.log(low), np.log(high), shape))
