"""One user's place in a suburban macro cell and the clusters that reach it, after WINNER II scenario C1."""

import math
from typing import NamedTuple

import numpy as np

from remimo_env.channels.streams import Keys, between, normal, uniform
from remimo_env.model.arrays import scale
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel, subroutine
from remimo_env.runtime.simd import total

HALF_SECTOR_DEG = 60.0
NEAREST_M = 50.0
FARTHEST_M = 500.0
_LOS_RANGE_M = 200.0
_HEIGHT_M = 25.0
_CARRIER_GHZ = 2.0
EQUAL_GAIN_DB = -120.0
_CLUSTER_SHADOWING_DB = 3.0
# The K-factor is the direct ray's power over that of all clusters.
_K_FACTOR_DB = 9.0
_K_FACTOR_STD_DB = 7.0
# The 3GPP sector element.
BEAMWIDTH_DEG = 65.0
FRONT_TO_BACK_DB = 30.0
# Larger spreads would wrap around the circle, where scaling the angles no longer widens them.
_MAX_SPREAD_DEG = 104.0

# The values of `los_mode`, which says when a user has line of sight.
NEVER_LOS = 0
ALWAYS_LOS = 1
LOS_BY_DISTANCE = 2


class Propagation(NamedTuple):
    """Large-scale statistics, from C1's table.

    A spread is the standard deviation of the azimuths, in degrees. Each user draws its own two, which are log-normal:
    (mean, standard deviation) of lg(degrees). The rays' spreads are those within one cluster. The delay scaling sets
    how fast the later clusters weaken.
    """

    clusters: int
    delay_scaling: float
    departure_spread: tuple[float, float]
    arrival_spread: tuple[float, float]
    ray_departure_spread_deg: float
    ray_arrival_spread_deg: float


NLOS = Propagation(14, 1.5, (0.90, 0.36), (1.65, 0.30), 2.0, 10.0)
LOS = Propagation(15, 2.4, (0.78, 0.12), (1.48, 0.20), 5.0, 5.0)


class Paths(NamedTuple):
    """A user's clusters. With line of sight, one more path follows them: the direct ray."""

    los: bool
    power: FloatArray
    """Linear gain of each path. Their sum is the mean entry of Ω."""
    departure_deg: FloatArray
    arrival_deg: FloatArray


class Place(NamedTuple):
    """Where a user is, and the standard normal numbers behind its large-scale parameters."""

    direction_deg: float
    facing_deg: float
    distance_m: float
    shadowing: float
    departure_spread: float
    arrival_spread: float
    k_factor: float


# The rows of the random numbers behind the clusters. Shadowing is standard normal, and the others uniform in (0, 1).
CLUSTER_ROWS = range(4)
DELAY = 0
SHADOWING = 1
DEPARTURE = 2
ARRIVAL = 3
MOST_CLUSTERS = max(NLOS.clusters, LOS.clusters)


@kernel
def draw_paths(key: Keys, los_mode: int, by_distance: bool) -> Paths:
    """Place a user uniformly in the sector, facing any way, and draw its paths.

    The order of the draws must stay, because ReMimo-v0 promises the same drop for the same seed.
    """
    direction_deg, facing_deg, distance_m = draw_place(key)
    in_sight = uniform(key) < los_probability(distance_m)
    shadowing = normal(key)
    los = los_mode == ALWAYS_LOS or (los_mode == LOS_BY_DISTANCE and in_sight)
    clusters = np.empty((4, LOS.clusters if los else NLOS.clusters))
    for cluster in range(clusters.shape[1]):
        clusters[DELAY, cluster] = uniform(key)
        clusters[SHADOWING, cluster] = normal(key)
    departure_spread = _draw_angles(key, clusters[DEPARTURE])
    arrival_spread = _draw_angles(key, clusters[ARRIVAL])
    k_factor = normal(key) if los else 0.0
    place = Place(direction_deg, facing_deg, distance_m, shadowing, departure_spread, arrival_spread, k_factor)
    return make_paths(place, clusters, los, by_distance)


@inlined
def draw_place(key: Keys) -> tuple[float, float, float]:
    """Return a user's direction from the base station, the way that it faces, and its distance."""
    direction_deg = between(key, -HALF_SECTOR_DEG, HALF_SECTOR_DEG)
    facing_deg = between(key, -180.0, 180.0)
    return direction_deg, facing_deg, math.sqrt(between(key, NEAREST_M**2, FARTHEST_M**2))


@inlined
def los_probability(distance_m: float) -> float:
    """Return C1's probability of line of sight."""
    return math.exp(-distance_m / _LOS_RANGE_M)


@inlined
def _draw_angles(key: Keys, offsets: FloatArray) -> float:
    """Fill `offsets` with a uniform number per cluster, and return the normal number behind their spread."""
    spread = normal(key)
    for cluster in range(len(offsets)):
        offsets[cluster] = uniform(key)
    return spread


@kernel
def make_paths(place: Place, clusters: FloatArray, los: bool, by_distance: bool) -> Paths:
    """Turn a user's random numbers into its paths. `clusters` has `CLUSTER_ROWS`, and may have spare columns."""
    model = LOS if los else NLOS
    path_count = model.clusters + 1 if los else model.clusters  # The direct ray follows the clusters.
    paths = np.empty((3, path_count))
    power = paths[0]
    departure = paths[1]
    arrival = paths[2]
    scattered = power[: model.clusters]
    for cluster in range(model.clusters):
        # Exponential delays under an exponential delay profile: the delay spread itself cancels.
        decay_db = (model.delay_scaling - 1.0) * math.log(clusters[DELAY, cluster]) * (10.0 / math.log(10.0))
        scattered[cluster] = _linear(decay_db + _CLUSTER_SHADOWING_DB * clusters[SHADOWING, cluster])
    scale(scattered, 1.0 / total(scattered))
    departure_spread_deg = _spread_deg(model.departure_spread, place.departure_spread)
    arrival_spread_deg = _spread_deg(model.arrival_spread, place.arrival_spread)
    _spread_angles(place.direction_deg, departure_spread_deg, clusters[DEPARTURE], scattered, departure)
    _spread_angles(place.facing_deg, arrival_spread_deg, clusters[ARRIVAL], scattered, arrival)
    if los:
        power[-1] = _linear(_K_FACTOR_DB + _K_FACTOR_STD_DB * place.k_factor)
    for path in range(len(power)):  # The element only weighs the paths against each other: their sum is set below.
        power[path] *= _linear(_element_gain_db(departure[path]))
    gain_db = _gain_db(place.distance_m, los, place.shadowing) if by_distance else EQUAL_GAIN_DB
    scale(power, _linear(gain_db) / total(power))
    return Paths(los, power, departure, arrival)


@inlined
def _spread_deg(lognormal: tuple[float, float], deviation: float) -> float:
    return min(_linear(10.0 * (lognormal[0] + lognormal[1] * deviation)), _MAX_SPREAD_DEG)


@inlined
def _spread_angles(centre: float, spread: float, places: FloatArray, power: FloatArray, angles: FloatArray) -> None:
    """Put the clusters at `places` about the centre, at this power-weighted RMS spread."""
    mean = 0.0
    mean_square = 0.0
    for cluster in range(len(power)):
        offset = 2.0 * places[cluster] - 1.0
        mean = mean + power[cluster] * offset
        mean_square = mean_square + power[cluster] * offset**2
    stretch = spread / math.sqrt(mean_square - mean**2)
    angles[-1] = centre  # This is the direct ray's angle. Without a direct ray, the last cluster overwrites it.
    for cluster in range(len(power)):
        angles[cluster] = centre + stretch * (2.0 * places[cluster] - 1.0)


@subroutine
def _element_gain_db(angle_deg: float) -> float:
    off_axis = angle_deg - 360.0 * np.rint(angle_deg / 360.0)
    return -min(12.0 * (off_axis / BEAMWIDTH_DEG) ** 2, FRONT_TO_BACK_DB)


@subroutine
def _gain_db(distance_m: float, los: bool, shadowing: float) -> float:
    """C1's pathloss with log-normal shadowing. The cell ends before the line-of-sight breakpoint, at 1 km."""
    lg_distance = math.log10(distance_m)
    lg_height = math.log10(_HEIGHT_M)
    lg_carrier = math.log10(_CARRIER_GHZ / 5.0)
    if los:
        pathloss_db = 23.8 * lg_distance + 41.2 + 20.0 * lg_carrier
        return 4.0 * shadowing - pathloss_db
    pathloss_db = (44.9 - 6.55 * lg_height) * lg_distance + 31.46 + 5.83 * lg_height + 23.0 * lg_carrier
    return 8.0 * shadowing - pathloss_db


@subroutine
def _linear(db: float) -> float:
    return math.exp(db * (math.log(10.0) / 10.0))
