"""The arrays of a site from Sionna RT's paths. Nothing here imports Sionna."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from remimo_env.channels.sites.limits import check_extent, join_positions
from remimo_env.model.checks import check_count

_ANTENNAS = 'PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")'
# Sionna works in single precision.
_ROUNDING = 1e-3
# A reflection has no clear plane if it turns the path by less than this sine.
_LEAST_TURN = 0.1
# A tilt of about a degree mixes this much of one polarisation into the other.
_MOST_MIXED = 0.02
# Sionna's numbers for what a path meets.
_NOTHING, _SPECULAR = 0, 1


def read_paths(traced: Any, strongest: int | None) -> dict[str, Any]:
    """Return the arguments of `Site` for one of Sionna's `Paths`, or for several from one transmitter."""
    strongest = None if strongest is None else check_count("strongest", strongest)
    parts = [_read_one(paths, strongest) for paths in (traced if isinstance(traced, Iterable) else [traced])]
    if not parts:
        raise ValueError("there are no paths to read")
    check_extent(sum(len(part["gains"]) for part in parts), max(1, *(part["gains"].shape[1] for part in parts)))
    return join_positions(parts)


def _read_one(paths: Any, strongest: int | None) -> dict[str, np.ndarray]:
    if not hasattr(paths, "theta_t"):
        raise ValueError(f"expected what Sionna RT's PathSolver returns, got {type(paths).__name__}")
    if paths.num_tx != 1:
        raise ValueError(f"the scene has {paths.num_tx} transmitters, but a site has one: trace each alone")
    polarisations = _polarisations(paths.tx_array)
    if not polarisations or polarisations != _polarisations(paths.rx_array):
        raise ValueError(f"a site knows no antennas: trace it with {_ANTENNAS} at both ends")
    receivers = paths.num_rx
    path_count = paths.a[0].shape[-1]

    def per_path(tensor: Any) -> np.ndarray:
        """Without a synthetic array, each polarisation has a copy of these values."""
        return np.array(tensor).reshape(receivers, -1 if path_count else 0)[:, :path_count]

    amplitudes = np.array(paths.a[0]) + 1j * np.array(paths.a[1])
    gains = np.moveaxis(amplitudes.reshape(receivers, polarisations, polarisations, path_count), 3, 1)
    departures = np.stack([per_path(paths.theta_t), per_path(paths.phi_t)], axis=2)
    arrivals = np.stack([per_path(paths.theta_r), per_path(paths.phi_r)], axis=2)
    if polarisations == 2:
        interactions = np.array(paths.interactions)
        is_direct = per_path((interactions == _NOTHING).all(axis=0))
        is_one_reflection = per_path(interactions.sum(axis=0) == _SPECULAR)
        _check_upright(gains, departures, arrivals, is_direct, is_one_reflection)
    order = np.argsort(-(np.abs(gains) ** 2).sum(axis=(2, 3)), axis=1, kind="stable")[:, :strongest]
    kept = np.arange(receivers)[:, None], order
    return {
        "gains": gains[kept] if polarisations == 2 else gains[kept][..., 0, 0],
        "departures_deg": np.degrees(departures[kept]),
        "arrivals_deg": np.degrees(arrivals[kept]),
        "positions_m": np.array(paths.targets).T.reshape(receivers, -1, 3)[:, 0],
        "station_m": np.array(paths.sources)[:, 0],
    }


def _check_upright(
    gains: np.ndarray,
    departures: np.ndarray,
    arrivals: np.ndarray,
    is_direct: np.ndarray,
    is_one_reflection: np.ndarray,
) -> None:
    """Refuse antennas that are tilted, as far as the paths show it.

    A direct path keeps its polarisation. One reflection keeps apart the field across its plane and the field within it.
    Between upright antennas, neither kind of path mixes the two.
    """
    across = np.cross(_frame(departures)[0], _frame(arrivals)[0])
    has_plane = is_one_reflection & (np.linalg.norm(across, axis=-1) > _LEAST_TURN)
    sent = _plane_axes(departures[has_plane], across[has_plane])
    received = _plane_axes(arrivals[has_plane], across[has_plane])
    unmixed = np.concatenate([gains[is_direct], received @ gains[has_plane] @ sent.swapaxes(1, 2)])
    mixed = np.abs(unmixed[:, 0, 1]) + np.abs(unmixed[:, 1, 0])
    if (mixed > _MOST_MIXED * np.abs(unmixed).max(axis=(1, 2), initial=0)).any():
        raise ValueError("an antenna is tilted, as look_at does it: trace with upright ones, and give the bearing")


def _frame(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the unit vectors of these zeniths and azimuths: the direction itself, θ and φ."""
    zenith, azimuth = np.moveaxis(angles, -1, 0)
    level = np.stack([np.cos(azimuth), np.sin(azimuth), np.zeros_like(azimuth)], axis=-1)
    up = np.array([0, 0, 1])
    sine, cosine = np.sin(zenith)[..., None], np.cos(zenith)[..., None]
    return sine * level + cosine * up, cosine * level - sine * up, np.cross(up, level)


def _plane_axes(angles: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return (paths, 2, 2) the field across a reflection's plane and the field within it, each by its θ and φ parts."""
    _, theta, phi = _frame(angles)
    along_theta = (across * theta).sum(axis=1)
    along_phi = (across * phi).sum(axis=1)
    return np.moveaxis(np.array([[along_theta, along_phi], [-along_phi, along_theta]]), 2, 0)


def _polarisations(array: Any) -> int:
    """Return 1 for an isotropic "V" antenna, 2 for a "VH" one, and else 0. Sionna keeps no names, so this asks it."""
    angles = type(array.normalized_positions.x)([0.3, 1.2, 2.9])
    fields = np.array(
        [[np.array(part) for part in pattern(angles, angles)] for pattern in array.antenna_pattern.patterns]
    )
    isotropic = np.allclose(fields, np.eye(len(fields), 2)[..., None], atol=_ROUNDING)
    return len(fields) if isotropic and array.array_size == 1 else 0
