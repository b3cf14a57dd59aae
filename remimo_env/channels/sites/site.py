"""One base station with the traced paths to many positions."""

import os
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remimo_env.channels.files.markers import SITE_MARKER
from remimo_env.channels.scenarios import DEFAULT_SIZES, PATHLOSS_MODELS
from remimo_env.channels.sites.bearing import facing, user_azimuths, warn_of_users_behind
from remimo_env.channels.sites.checks import (
    check_degrees,
    check_level,
    checked_angles,
    checked_array,
    checked_path_gains,
    path_powers,
)
from remimo_env.channels.sites.ground import Split, one_per_square, split_for
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sites.sionna import read_paths
from remimo_env.model.checks import check_count, check_name, check_number, check_sizes
from remimo_env.model.panel import UNIT_64T64R, Panel, check_panel
from remimo_env.model.units import ComplexArray, FloatArray
from remimo_env.runtime.atomic import atomic_write

# Version 1 does not store the split.
FORMAT_VERSION = 2
_OF_EACH_POSITION = ("gains", "departures_deg", "arrivals_deg", "positions_m")


@dataclass(frozen=True, eq=False, repr=False)
class Site:
    """The paths from one base station to many user positions. It knows no antennas, so it serves every `Panel`.

    Args:
        gains: Complex amplitudes between isotropic antennas: (positions, paths), or (positions, paths, 2, 2) with the
            receiver's (θ, φ) by the transmitter's. Zero is no path.
        departures_deg: (positions, paths, 2) zenith and azimuth in which each path leaves the station.
        arrivals_deg: The same for where it comes from, as the user sees it.
        positions_m: (positions, 3) x, y and z, which points up.
        bearing_deg: The azimuth that the panel faces, from +x towards +y. At 0, its columns run along y.
            Without it, the panel faces the users.
        station_m: Where the station stands. Only the map needs it.
        split: Which ground is held out. Leave it out for a new site, or give another site's `split` to share it.
        spacing_m: The side of the squares that `load_site` has thinned it to, if it has. Routes join adjacent squares.

    Example:
        >>> site = Site([[1e-6]], [[[90, 0]]], [[[90, 180]]], positions_m=[[100, 0, 1.5]])
        >>> (1e12 * site.omega(Panel(1, 4), user_antennas=1)).round(6).tolist()
        [[[[4.0, 0.0, 0.0, 0.0]]]]
    """

    gains: ComplexArray
    departures_deg: FloatArray
    arrivals_deg: FloatArray
    positions_m: FloatArray
    bearing_deg: float = None  # type: ignore[assignment]
    _: KW_ONLY
    station_m: FloatArray | None = None
    split: Split = None  # type: ignore[assignment]
    spacing_m: float | None = None

    def __post_init__(self) -> None:
        gains = checked_path_gains(self.gains)
        departures_deg = checked_angles("departures_deg", self.departures_deg, gains)
        arrivals_deg = checked_angles("arrivals_deg", self.arrivals_deg, gains)
        positions_m = checked_array("positions_m", self.positions_m, (len(gains), 3))
        powers = path_powers(gains)
        check_degrees(departures_deg[powers > 0], arrivals_deg[powers > 0])
        azimuths_deg = user_azimuths(powers, departures_deg[..., 1])
        if self.bearing_deg is None:
            bearing_deg = facing(azimuths_deg)
        else:
            bearing_deg = check_number("bearing_deg", self.bearing_deg, signed=True)
            warn_of_users_behind(azimuths_deg, bearing_deg)
        if self.station_m is not None:
            self._store(station_m=checked_array("station_m", self.station_m, (3,)))
        if self.spacing_m is not None:
            self._store(spacing_m=check_number("spacing_m", self.spacing_m, positive=True))
        if self.split is None:
            self._store(split=split_for(positions_m))
        elif not isinstance(self.split, Split):
            raise ValueError(f"split must be another site's split, got {type(self.split).__name__}")
        self._store(gains=gains, departures_deg=departures_deg, arrivals_deg=arrivals_deg)
        self._store(positions_m=positions_m, bearing_deg=bearing_deg)

    @classmethod
    def from_sionna(cls, paths: Any, *, bearing_deg: float | None = None, strongest: int | None = None) -> "Site":
        """Return the site that Sionna RT traced.

        Args:
            paths: What its `PathSolver` returned, or an iterable of those for a few receivers each. The scene needs one
                transmitter, and at each end one "iso" antenna that is not tilted: both "VH", or both "V".
            bearing_deg: As above.
            strongest: Keep only this many paths to each position.
        """
        return cls(**read_paths(paths, strongest), bearing_deg=bearing_deg)  # type: ignore[arg-type]

    @cached_property
    def held_out(self) -> NDArray[np.bool_]:
        """(positions,) the ground that benchmarks use. Environments and training never see it, except on routes."""
        held = self.split.is_held_out(self.positions_m)
        held.flags.writeable = False
        return held

    def subset(self, mask: ArrayLike) -> "Site":
        """Return the site of some of the positions. Each stays on its side of the split.

        Args:
            mask: (positions,) booleans, which are true for those to keep.
        """
        kept = np.asarray(mask)
        if kept.dtype != bool or kept.shape != (len(self.gains),):
            raise ValueError(
                f"the mask must hold {len(self.gains)} booleans, one for each position, "
                f"got {kept.dtype} of shape {kept.shape}"
            )
        if not kept.any():
            raise ValueError("the mask keeps no position")
        return _checked_before(self._arguments() | {name: getattr(self, name)[kept] for name in _OF_EACH_POSITION})

    def omega(
        self,
        panel: Panel | None = None,
        user_antennas: int = DEFAULT_SIZES.user_antennas,
        pathloss: str = "distance",
        seed: int = 0,
    ) -> FloatArray:
        """Return each position's Ω, the exact mean over the paths' phases, as a (positions, 1, N, M) pool.

        Args:
            panel: The station's antennas. Without it, a 64T64R unit of 4 × 8 × 2 ports, or of 4 × 16 if the gains have
                no polarisation.
            user_antennas: N. They have the panel's polarisations, half a wavelength apart on a level line.
            pathloss: "distance" keeps the traced gains, and gives zeros below -140 dB, as for a position without a
                path. "equal" gives every position a mean gain of -120 dB.
            seed: Draws the heading of each user's line.
        """
        return site_links(self, panel, user_antennas, pathloss, seed).omega()[:, None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole site to a .npz file, which `load_site` reads."""
        if Path(path).suffix.lower() != ".npz":
            raise ValueError(f"cannot write {path}: the name of a site's file must end in .npz")
        values = self._arguments()
        values |= vars(values.pop("split"))
        arrays = {name: _smallest(np.asarray(value)) for name, value in values.items() if value is not None}
        with atomic_write(path) as file:
            np.savez_compressed(file, **arrays, **{SITE_MARKER: FORMAT_VERSION})  # type: ignore[arg-type]

    def __repr__(self) -> str:
        polarised = "with" if self.gains.ndim == 4 else "without"
        return "Site(<{:,} positions of {} paths, {} polarisation>, bearing_deg={:g})".format(
            *self.gains.shape[:2], polarised, self.bearing_deg
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked_before, (self._arguments(),)

    def _arguments(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def _store(self, **values: Any) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(values)


def _checked_before(arguments: dict[str, Any]) -> Site:
    """Make a site from the values of another, without checking them again."""
    site = object.__new__(Site)
    site._store(**arguments)
    return site


def thinned(site: Site, spacing_m: float) -> Site:
    """Return the site of the first position in each square of this side."""
    kept = site.subset(one_per_square(site.positions_m, spacing_m))
    return _checked_before(kept._arguments() | {"spacing_m": max(spacing_m, site.spacing_m or 0)})


def site_links(site: Site, panel: Panel | None, user_antennas: int, pathloss: str, seed: int = 0) -> Links:
    """Return the links to all positions, given the arguments of `Site.omega`."""
    polarised = site.gains.ndim == 4
    if panel is None:
        panel = UNIT_64T64R if polarised else replace(UNIT_64T64R, columns=16, polarisations=1)
    check_panel(panel)
    if panel.polarisations == 2 and not polarised:
        raise ValueError("the site was traced without polarisation, so its panel cannot have two polarisations")
    check_name("pathloss", pathloss, PATHLOSS_MODELS)
    check_level(site.gains, keeps_level=pathloss == "distance")
    antennas = check_sizes(1, user_antennas, panel.beams).user_antennas
    # Raw bits are the same under every version of NumPy.
    bits: Any = np.random.PCG64(check_count("seed", seed, least=0)).random_raw(len(site.gains))
    headings_deg = bits * (360 / 2.0**64)
    paths = site.gains, site.departures_deg, site.arrivals_deg
    return Links(*paths, headings_deg, site.bearing_deg, panel, antennas, pathloss)


def _smallest(array: np.ndarray) -> np.ndarray:
    """Return the array in single precision if that loses nothing, as is usual for a ray tracer's output."""
    with np.errstate(over="ignore"):
        single = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
    return single if np.array_equal(single, array) else array
