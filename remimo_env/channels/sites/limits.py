"""How large a site may be, and how one is put together from parts."""

from collections.abc import Sequence

import numpy as np

from remimo_env.model.checks import check_count

MAX_POSITIONS, MAX_PATHS = 2**20, 2**16
# With polarisation, this many paths take 3.2 GB.
MAX_ALL_PATHS = 2**25


def check_extent(positions: int, paths: int) -> None:
    """Refuse a site that is empty, or past the limits."""
    positions = check_count("the number of the site's positions", positions, limit=MAX_POSITIONS)
    paths = check_count("the number of paths to one position", paths, limit=MAX_PATHS)
    check_count("the site's positions times its paths", positions * paths, limit=MAX_ALL_PATHS)


def joined(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the arguments of `Site` for several sets of positions. Zeros pad those with fewer paths."""
    if not all(np.array_equal(part["station_m"], parts[0]["station_m"]) for part in parts):
        raise ValueError("the paths come from transmitters at several places, but a site has one")
    if len({part["gains"].ndim for part in parts}) > 1:
        raise ValueError("some of the paths have polarisation, and others have none")
    paths = max(1, *(part["gains"].shape[1] for part in parts))

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, 0), (0, paths - array.shape[1]), *[(0, 0)] * (array.ndim - 2)])

    of_paths = ("gains", "departures_deg", "arrivals_deg")
    arguments = {name: np.concatenate([padded(part[name]) for part in parts]) for name in of_paths}
    return parts[0] | arguments | {"positions_m": np.concatenate([part["positions_m"] for part in parts])}
