"""The arrays of a site from Sionna RT's paths. Nothing here imports Sionna."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from remimo_env.channels.sites.limits import check_extent, joined
from remimo_env.model.checks import check_count

_ANTENNAS = 'PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")'
# Sionna works in single precision.
_ROUNDING = 1e-3


def read_paths(traced: Any, strongest: int | None) -> dict[str, Any]:
    """Return the arguments of `Site` for one of Sionna's `Paths`, or for several from one transmitter."""
    strongest = None if strongest is None else check_count("strongest", strongest)
    parts = [_read_one(paths, strongest) for paths in (traced if isinstance(traced, Iterable) else [traced])]
    if not parts:
        raise ValueError("there are no paths to read")
    check_extent(sum(len(part["gains"]) for part in parts), max(1, *(part["gains"].shape[1] for part in parts)))
    return joined(parts)


def _read_one(paths: Any, strongest: int | None) -> dict[str, np.ndarray]:
    if not hasattr(paths, "theta_t"):
        raise ValueError(f"expected what Sionna RT's PathSolver returns, got {type(paths).__name__}")
    if paths.num_tx != 1:
        raise ValueError(f"the scene has {paths.num_tx} transmitters, but a site has one: trace each alone")
    polarisations = _polarisations(paths.tx_array)
    if not polarisations or polarisations != _polarisations(paths.rx_array):
        raise ValueError(f"a site knows no antennas: trace it with {_ANTENNAS} at both ends")
    shape = (paths.num_rx, polarisations, polarisations, paths.a[0].shape[-1])
    gains = np.moveaxis((np.array(paths.a[0]) + 1j * np.array(paths.a[1])).reshape(shape), 3, 1)
    # A direct path keeps its polarisation. Nothing else in the paths shows how the antennas stood.
    direct = gains[~np.array(paths.interactions).any(axis=0).reshape(shape[0], -1 if shape[3] else 0)[:, : shape[3]]]
    if polarisations == 2 and (np.abs(direct[:, 0, 1]) > _ROUNDING * np.abs(direct[:, 0, 0])).any():
        raise ValueError("an antenna is tilted, as look_at does it: trace with upright ones, and give the bearing")
    order = np.argsort(-(np.abs(gains) ** 2).sum(axis=(2, 3)), axis=1, kind="stable")[:, :strongest]
    kept = np.arange(len(order))[:, None], order

    def angles(*tensors: Any) -> np.ndarray:
        # Without a synthetic array, each polarisation has a copy of the angles.
        firsts = (np.array(each).reshape(shape[0], -1 if shape[3] else 0)[:, : shape[3]][kept] for each in tensors)
        return np.degrees(np.stack(list(firsts), axis=2))

    return {
        "gains": gains[kept] if polarisations == 2 else gains[kept][..., 0, 0],
        "departures_deg": angles(paths.theta_t, paths.phi_t),
        "arrivals_deg": angles(paths.theta_r, paths.phi_r),
        "positions_m": np.array(paths.targets).T.reshape(shape[0], -1, 3)[:, 0],
        "station_m": np.array(paths.sources)[:, 0],
    }


def _polarisations(array: Any) -> int:
    """Return 1 for an isotropic "V" antenna, 2 for a "VH" one, and else 0. Sionna keeps no names, so this asks it."""
    angles = type(array.normalized_positions.x)([0.3, 1.2, 2.9])
    fields = np.array(
        [[np.array(part) for part in pattern(angles, angles)] for pattern in array.antenna_pattern.patterns]
    )
    isotropic = np.allclose(fields, np.eye(len(fields), 2)[..., None], atol=_ROUNDING)
    return len(fields) if isotropic and array.array_size == 1 else 0
