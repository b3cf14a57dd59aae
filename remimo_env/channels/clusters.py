"""One user's place in a suburban macro cell and the clusters that reach it, after WINNER II scenario C1."""

import math
from typing import NamedTuple

import numpy as np

from remimo_env.channels.streams import Keys, between, normal, uniform
from remimo_env.model.arrays import scale, total
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel

_HALF_SECTOR_DEG = 60.0
_NEAREST_M, _FARTHEST_M = 50.0, 500.0
_LOS_RANGE_M = 200.0
_HEIGHT_M, _CARRIER_GHZ = 25.0, 2.0
_EQUAL_GAIN_DB = -120.0
_CLUSTER_SHADOWING_DB = 3.0
_K_FACTOR_DB, _K_FACTOR_STD_DB = 9.0, 7.0
# The 3GPP sector element.
_BEAMWIDTH_DEG, _FRONT_TO_BACK_DB = 65.0, 30.0
# Larger spreads would wrap around the circle, where scaling the angles no longer widens them.
_MAX_SPREAD_DEG = 104.0

NEVER_LOS, ALWAYS_LOS, LOS_BY_DISTANCE = 0, 1, 2


class Propagation(NamedTuple):
    """Large-scale statistics. Spreads are log-normal: (mean, standard deviation) of lg(degrees)."""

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


@kernel
def draw_paths(key: Keys, los_mode: int, by_distance: bool) -> Paths:
    """Place a user uniformly in the sector, facing any way, and draw its paths."""
    direction = between(key, -_HALF_SECTOR_DEG, _HALF_SECTOR_DEG)
    facing = between(key, -180.0, 180.0)
    distance_m = math.sqrt(between(key, _NEAREST_M**2, _FARTHEST_M**2))
    in_sight, shadowing = uniform(key) < math.exp(-distance_m / _LOS_RANGE_M), normal(key)
    los = los_mode == ALWAYS_LOS or (los_mode == LOS_BY_DISTANCE and in_sight)
    model = LOS if los else NLOS

    power = np.empty(model.clusters + los)
    departure, arrival = np.full(len(power), direction), np.full(len(power), facing)
    scattered = power[: model.clusters]
    _draw_powers(key, model.delay_scaling, scattered)
    _spread_angles(key, model.departure_spread, scattered, departure)
    _spread_angles(key, model.arrival_spread, scattered, arrival)
    if los:
        power[-1] = _linear(_K_FACTOR_DB + _K_FACTOR_STD_DB * normal(key))
    for path in range(len(power)):
        power[path] *= _linear(_element_gain_db(departure[path]))
    gain_db = _gain_db(distance_m, los, shadowing) if by_distance else _EQUAL_GAIN_DB
    scale(power, _linear(gain_db) / total(power))
    return Paths(los, power, departure, arrival)


@kernel
def _draw_powers(key: Keys, delay_scaling: float, power: FloatArray) -> None:
    """Exponential delays under an exponential delay profile: the delay spread itself cancels."""
    for cluster in range(len(power)):
        decay_db = (delay_scaling - 1.0) * math.log(uniform(key)) * (10.0 / math.log(10.0))
        power[cluster] = _linear(decay_db + _CLUSTER_SHADOWING_DB * normal(key))
    scale(power, 1.0 / total(power))


@kernel
def _spread_angles(key: Keys, spread: tuple[float, float], power: FloatArray, angles: FloatArray) -> None:
    """Add uniform offsets, scaled so that their power-weighted RMS spread is a draw from `spread`."""
    wanted = min(10.0 ** (spread[0] + spread[1] * normal(key)), _MAX_SPREAD_DEG)
    offsets = np.empty(len(power))
    mean = square = 0.0
    for cluster in range(len(power)):
        offsets[cluster] = between(key, -1.0, 1.0)
        mean += power[cluster] * offsets[cluster]
        square += power[cluster] * offsets[cluster] ** 2
    stretch = wanted / math.sqrt(square - mean**2)
    for cluster in range(len(power)):
        angles[cluster] += stretch * offsets[cluster]


@kernel
def _element_gain_db(angle_deg: float) -> float:
    off_axis = angle_deg - 360.0 * np.rint(angle_deg / 360.0)
    return -min(12.0 * (off_axis / _BEAMWIDTH_DEG) ** 2, _FRONT_TO_BACK_DB)


@kernel
def _gain_db(distance_m: float, los: bool, shadowing: float) -> float:
    """C1's pathloss with log-normal shadowing. The cell ends before the line-of-sight breakpoint, at 1 km."""
    distance, height, carrier = math.log10(distance_m), math.log10(_HEIGHT_M), math.log10(_CARRIER_GHZ / 5.0)
    if los:
        return 4.0 * shadowing - (23.8 * distance + 41.2 + 20.0 * carrier)
    return 8.0 * shadowing - ((44.9 - 6.55 * height) * distance + 31.46 + 5.83 * height + 23.0 * carrier)


@kernel
def _linear(db: float) -> float:
    return math.exp(db * (math.log(10.0) / 10.0))
