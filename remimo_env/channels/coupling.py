"""From paths to Ω for half-wavelength ULAs, as an exact expectation: nothing is sampled.

The expectation is over the ray phases and over which departing ray of a cluster meets which arriving ray.
A cluster then adds the product of a receive profile and a beam profile to Ω.
"""

from functools import lru_cache

import numpy as np

from remimo_env.channels.clusters import LOS, NLOS, Paths, draw_paths
from remimo_env.channels.streams import Keys
from remimo_env.channels.toeplitz import eigenvectors
from remimo_env.model.arrays import scale
from remimo_env.model.units import ComplexArray, Float32Array, FloatArray, IntArray
from remimo_env.runtime.jit import inlined, inlined_kernel, subroutine
from remimo_env.runtime.simd import total

# The standard 20 rays of a cluster: a Laplacian of unit spread.
_HALF = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
RAY_OFFSETS = np.concatenate([-_HALF, _HALF])

# A path's direction is rounded to a grid, so that its profile is a row of a table. A ULA cannot tell
# front from back, so the grid covers -90° to 90°, in steps of 0.1°.
_STEPS = 1800
# A departing ray is placed to within this part of a beam.
_STEPS_PER_BEAM = 64

# The kinds of path, which index the first axis of the tables.
_NLOS_CLUSTER = 0
_LOS_CLUSTER = 1
_DIRECT_RAY = 2

Tables = tuple[Float32Array, ComplexArray]
"""What depends on the arrays alone, by kind of path and by direction: the (3, steps, M) power that a path puts on each
beam, and its (3, steps, N) correlation between user antennas that are 0 to N - 1 apart."""


@lru_cache(maxsize=8)
def array_tables(user_antennas: int, beams: int) -> Tables:
    """Return the tables for arrays of these sizes."""
    # Rays lie in the middle of their steps. One exactly on a beam's centre would leave exact nulls on all other beams.
    fractions = (np.arange(_STEPS_PER_BEAM) + 0.5) / _STEPS_PER_BEAM
    steering = np.exp(2j * np.pi * np.outer(fractions, np.arange(beams)) / beams)
    leakage = np.abs(np.fft.fft(steering, norm="ortho")) ** 2 / len(RAY_OFFSETS)
    # `shifted[step, i]` is `leakage[step]`, rolled to the left by i beams.
    shifted = np.lib.stride_tricks.sliding_window_view(np.tile(leakage.astype(np.float32), 2), beams, axis=1)
    profiles = np.zeros((3, _STEPS, beams), np.float32)
    for sines in _ray_sines(NLOS.ray_departure_spread_deg, LOS.ray_departure_spread_deg):
        # A ray at θ peaks on beam M·sin(θ)/2, and negative beams wrap around.
        beam, step = np.divmod(np.floor(sines / 2 * beams * _STEPS_PER_BEAM).astype(int), _STEPS_PER_BEAM)
        profiles += shifted[step, -beam % beams]

    turn = np.exp(1j * np.pi * _ray_sines(NLOS.ray_arrival_spread_deg, LOS.ray_arrival_spread_deg))
    correlations = np.stack([(turn**lag).mean(axis=0) for lag in range(user_antennas)], axis=-1)
    return profiles, correlations


def _ray_sines(nlos_spread_deg: float, los_spread_deg: float) -> FloatArray:
    """Return (rays, 3, steps) sines of the ray directions."""
    centres = (np.arange(_STEPS) + 0.5) * (180 / _STEPS) - 90
    offsets_deg = np.outer(RAY_OFFSETS, [nlos_spread_deg, los_spread_deg, 0])
    return np.sin(np.radians(offsets_deg[..., None] + centres))


@inlined_kernel
def draw_drop(key: Keys, los_mode: int, by_distance: bool, tables: Tables, omega: FloatArray) -> None:
    """Fill (K, N, M) `omega` with independent users."""
    for k in range(len(omega)):
        couple(draw_paths(key, los_mode, by_distance), tables, omega[k])


@inlined_kernel
def couple(paths: Paths, tables: Tables, omega: FloatArray) -> None:
    """Fill one user's (N, M) `omega`."""
    los, power, departure_deg, arrival_deg = paths
    all_profiles, all_correlations = tables
    modes, beams = omega.shape
    rows = np.empty(len(power), np.int64)
    correlation = np.empty((len(power), modes), np.complex128)
    for path in range(len(power)):
        if not los:
            kind = _NLOS_CLUSTER
        elif path < len(power) - 1:
            kind = _LOS_CLUSTER
        else:
            kind = _DIRECT_RAY
        rows[path] = kind * _STEPS + _grid_step(departure_deg[path])
        arrival = _grid_step(arrival_deg[path])
        for lag in range(modes):
            correlation[path, lag] = power[path] * all_correlations[kind, arrival, lag]
    _combine(_power_per_eigenmode(correlation), all_profiles.reshape(-1, beams), rows, total(power), omega)


@subroutine
def _grid_step(angle_deg: float) -> int:
    """Return a direction's step on the grid. A direction behind the array is mirrored to its front."""
    step = int(np.floor((angle_deg + 90.0) * (_STEPS / 180.0))) % (2 * _STEPS)
    return min(step, 2 * _STEPS - 1 - step)


@subroutine
def _power_per_eigenmode(correlation: ComplexArray) -> FloatArray:
    """Split each path's power over the eigenvectors of the receive correlation, giving (N, paths)."""
    paths, modes = correlation.shape
    lags = np.zeros(modes, np.complex128)
    for path in range(paths):
        for lag in range(modes):
            lags[lag] += correlation[path, lag]
    vectors = eigenvectors(lags)
    received = np.zeros((modes, paths))
    for n in range(modes):
        for lag in range(modes):
            weight = 2.0 if lag else 1.0  # Each lag but zero stands for its negative too.
            overlap = 0j
            for i in range(modes - lag):
                overlap += vectors[n, i + lag].conjugate() * vectors[n, i]
            for path in range(paths):
                received[n, path] += weight * (overlap * correlation[path, lag]).real
    return received


@subroutine
def _combine(received: FloatArray, profiles: Float32Array, rows: IntArray, mean_gain: float, omega: FloatArray) -> None:
    """Sum the paths' `rows` of profiles in single precision, for speed, and then restore the exact mean gain."""
    modes, beams = omega.shape
    sums = np.zeros((modes, beams), np.float32)
    last = len(rows) - 1
    # Adding four paths at a time saves most of the stores. A path past the last one has a share of zero.
    for path in range(0, len(rows), 4):
        row_a = np.uint64(rows[path])
        row_b = np.uint64(rows[min(path + 1, last)])
        row_c = np.uint64(rows[min(path + 2, last)])
        row_d = np.uint64(rows[min(path + 3, last)])
        for n in range(modes):
            share_a = _share(received, n, path, mean_gain)
            share_b = _share(received, n, path + 1, mean_gain)
            share_c = _share(received, n, path + 2, mean_gain)
            share_d = _share(received, n, path + 3, mean_gain)
            for m in range(beams):
                pair = sums[n, m] + share_a * profiles[row_a, m] + share_b * profiles[row_b, m]
                sums[n, m] = pair + share_c * profiles[row_c, m] + share_d * profiles[row_d, m]
    for n in range(modes):
        for m in range(beams):
            omega[n, m] = sums[n, m]
    scale(omega, mean_gain * omega.size / total(omega))


@inlined
def _share(received: FloatArray, n: int, path: int, mean_gain: float) -> np.float32:
    """Return the part of the mean gain that a path puts on eigenmode n, or zero past the last path."""
    return np.float32(max(received[n, path], 0.0) / mean_gain if path < received.shape[1] else 0.0)
