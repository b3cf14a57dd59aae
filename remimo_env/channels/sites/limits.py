"""How large a site may be, and how one is put together from parts."""

from collections.abc import Sequence

import numpy as np

from remimo_env.model.checks import check_count

MAX_POSITIONS = 2**20
MAX_PATHS = 2**16
# With polarisation, this many paths take 3.2 GB.
MAX_ALL_PATHS = 2**25


def check_extent(positions: int, paths: int) -> None:
    """Refuse a site that is empty, or past the limits."""
    positions = check_count("the number of the site's positions", positions, limit=MAX_POSITIONS)
    paths = check_count("the number of paths to one position", paths, limit=MAX_PATHS)
    check_count("the site's positions times its paths", positions * paths, limit=MAX_ALL_PATHS)


def join_positions(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the arguments of `Site` for several sets of positions. Zeros pad those with fewer paths."""
    station_m = parts[0]["station_m"]
    if not all(np.array_equal(part["station_m"], station_m) for part in parts):
        raise ValueError("the paths come from transmitters at several places, but a site has one")
    if len({part["gains"].ndim for part in parts}) > 1:
        raise ValueError("some of the paths have polarisation, and others have none")
    most_paths = max(1, *(part["gains"].shape[1] for part in parts))
    arguments = {"station_m": station_m, "positions_m": np.concatenate([part["positions_m"] for part in parts])}
    for name in "gains", "departures_deg", "arrivals_deg":
        arguments[name] = np.concatenate([_padded(part[name], most_paths) for part in parts])
    return arguments


def _padded(array: np.ndarray, paths: int) -> np.ndarray:
    if array.shape[1] == paths:
        return array
    widths = [(0, 0)] * array.ndim
    widths[1] = (0, paths - array.shape[1])
    return np.pad(array, widths)
