"""One base station with the traced paths to many positions."""

import os
import warnings
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from remimo_env.channels.files.markers import SITE_MARKER
from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.scenarios import DEFAULT_SIZES, PATHLOSS_MODELS
from remimo_env.channels.sites.ground import ground_squares, is_held_out
from remimo_env.channels.sites.limits import check_extent
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sites.sionna import read_paths
from remimo_env.model.checks import check_count, check_name, check_number, check_sizes, real_array
from remimo_env.model.panel import UNIT_64T64R, Panel, check_panel
from remimo_env.model.units import ComplexArray, FloatArray
from remimo_env.runtime.atomic import atomic_write

FORMAT_VERSION = 1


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
        station_m: Where the station stands. Only the map needs it.

    Example:
        >>> site = Site([[1e-6]], [[[90, 0]]], [[[90, 180]]], positions_m=[[100, 0, 1.5]])
        >>> (1e12 * site.omega(Panel(1, 4), user_antennas=1)).round(6).tolist()
        [[[[4.0, 0.0, 0.0, 0.0]]]]
    """

    gains: ComplexArray
    departures_deg: FloatArray
    arrivals_deg: FloatArray
    positions_m: FloatArray
    bearing_deg: float = 0.0
    _: KW_ONLY
    station_m: FloatArray | None = None

    def __post_init__(self) -> None:
        gains = _checked_gains(self.gains)
        shapes = dict.fromkeys(("departures_deg", "arrivals_deg"), (*gains.shape[:2], 2))
        shapes |= {"positions_m": (len(gains), 3)} | ({} if self.station_m is None else {"station_m": (3,)})
        arrays = {"gains": gains} | {name: _checked(name, getattr(self, name), shapes[name]) for name in shapes}
        for name in "departures_deg", "arrivals_deg":
            _check_zeniths(name, arrays[name][..., 0], gains)
        _warn_of_radians(arrays["departures_deg"], arrays["arrivals_deg"])
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(arrays, bearing_deg=check_number("bearing_deg", self.bearing_deg, signed=True))

    @classmethod
    def from_sionna(cls, paths: Any, *, bearing_deg: float = 0.0, strongest: int | None = None) -> "Site":
        """Return the site that Sionna RT traced.

        Args:
            paths: What its `PathSolver` returned, or an iterable of those for a few receivers each. The scene needs one
                transmitter, and at each end one "iso" antenna that is not tilted: both "VH", or both "V".
            bearing_deg: As above.
            strongest: Keep only this many paths to each position.
        """
        return cls(**read_paths(paths, strongest), bearing_deg=bearing_deg)

    @cached_property
    def held_out(self) -> NDArray[np.bool_]:
        """(positions,) the ground that benchmarks use, and that environments and training never see."""
        held = is_held_out(ground_squares(self.positions_m)[1])
        held.flags.writeable = False
        return held

    def omega(
        self,
        panel: Panel | None = None,
        user_antennas: int = DEFAULT_SIZES.user_antennas,
        pathloss: str = "equal",
        seed: int = 0,
    ) -> FloatArray:
        """Return each position's Ω, the exact mean over the paths' phases, as a (positions, 1, N, M) pool.

        Args:
            panel: The station's antennas. Without it, a 64T64R unit of 4 × 8 × 2 ports, or of 4 × 16 if the gains have
                no polarisation.
            user_antennas: N. They have the panel's polarisations, half a wavelength apart on a level line.
            pathloss: "equal" gives every position a mean gain of -120 dB. "distance" keeps the traced gains, and gives
                zeros below -140 dB, as for a position without a path.
            seed: Draws the heading of each user's line.
        """
        return site_links(self, panel, user_antennas, pathloss, seed).omega()[:, None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole site to a .npz file, which `load_site` reads."""
        if Path(path).suffix.lower() != ".npz":
            raise ValueError(f"cannot write {path}: the name of a site's file must end in .npz")
        arrays = {name: _smallest(np.asarray(value)) for name, value in self._arguments().items() if value is not None}
        with atomic_write(path) as file:
            np.savez_compressed(file, **arrays, **{SITE_MARKER: FORMAT_VERSION})  # type: ignore[arg-type]

    def __repr__(self) -> str:
        polarised = "with" if self.gains.ndim == 4 else "without"
        return "Site(<{:,} positions of {} paths, {} polarisation>, bearing_deg={:g})".format(
            *self.gains.shape[:2], polarised, self.bearing_deg
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy is read-only as well.
        return partial(Site, **self._arguments()), ()

    def _arguments(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}


def site_links(site: Site, panel: Panel | None, user_antennas: int, pathloss: str, seed: int = 0) -> Links:
    """Return the links to all positions, given the arguments of `Site.omega`."""
    polarised = site.gains.ndim == 4
    if panel is None:
        panel = UNIT_64T64R if polarised else replace(UNIT_64T64R, columns=16, polarisations=1)
    check_panel(panel)
    if panel.polarisations == 2 and not polarised:
        raise ValueError("the site was traced without polarisation, so its panel cannot have two polarisations")
    check_name("pathloss", pathloss, PATHLOSS_MODELS)
    antennas = check_sizes(1, user_antennas, panel.beams).user_antennas
    check_entries((len(site.gains), antennas, panel.beams))
    # Raw bits are the same under every version of NumPy.
    bits: Any = np.random.PCG64(check_count("seed", seed, least=0)).random_raw(len(site.gains))
    paths = site.gains, site.departures_deg, site.arrivals_deg
    return Links(*paths, bits * (360 / 2.0**64), site.bearing_deg, panel, antennas, pathloss)


def _checked_gains(values: Any) -> ComplexArray:
    try:
        gains = np.asarray(values)
    except ValueError:
        raise ValueError("gains has no regular shape: pad the positions that have fewer paths with zeros") from None
    if gains.dtype.kind not in "cfiu" or gains.ndim < 2 or gains.shape[2:] not in ((), (2, 2)):
        raise ValueError(
            "gains must be numbers of shape (positions, paths) or (positions, paths, 2, 2), "
            f"got {gains.dtype} of shape {gains.shape}"
        )
    check_extent(*gains.shape[:2])
    _check_finite("gains", gains)
    return np.array(gains, np.complex128, order="C")


def _checked(name: str, values: Any, shape: tuple[int, ...]) -> FloatArray:
    array = real_array(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    _check_finite(name, array)
    return np.array(array, np.float64, order="C")


def _check_finite(name: str, array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        remedy = "" if name.endswith("_m") else "; where there is no path, write zeros"
        raise ValueError(f"{name} must be finite, but has {array[index]} at index {index}{remedy}")


def _check_zeniths(name: str, zeniths_deg: np.ndarray, gains: ComplexArray) -> None:
    """An elevation, or an azimuth in the zenith's place, would give plausible but wrong beams."""
    outside = (np.abs(zeniths_deg - 90) > 90.001) & gains.reshape(*zeniths_deg.shape, -1).any(axis=2)
    if outside.any():
        raise ValueError(
            f"{name} has a zenith of {zeniths_deg[outside][0]:g}: its last axis must hold the zenith, "
            "from 0 (up) to 180 degrees, and then the azimuth"
        )


def _warn_of_radians(*angles_deg: np.ndarray) -> None:
    """No real paths all leave and arrive within a few degrees of straight up."""
    if 0 < max(each[..., 0].max() for each in angles_deg) <= np.float32(np.pi):
        warnings.warn("all zeniths are below π, as if they were radians: a site takes degrees", stacklevel=4)


def _smallest(array: np.ndarray) -> np.ndarray:
    """Ray tracers work in single precision, which then loses nothing."""
    with np.errstate(over="ignore"):
        single = array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)
    return single if np.array_equal(single, array) else array
