"""The checks that every site passes, whether it comes from arrays, a file, a folder or Sionna."""

import warnings
from typing import Any

import numpy as np

from remimo_env.channels.sites.limits import check_extent
from remimo_env.model.checks import real_array
from remimo_env.model.units import ComplexArray, FloatArray

# No traced position has a gain outside this range, let alone half of them. The upper end is free space at 20 cm.
_PLAUSIBLE_GAINS_DB = (-190, -30)
# An amplitude of 10 is a path that gains 20 dB, while a level in dB is hardly ever below 10.
_LEAST_DECIBELS = 10
# A station in the middle of a site has half of it behind the panel at any bearing. So what counts is the share of the
# positions that a better bearing would bring to the front.
_MOST_NEEDLESSLY_BEHIND = 0.2
# The user's own line is this many calls above a warning.
_STACK_LEVEL = 5


def checked_path_gains(values: Any) -> ComplexArray:
    """Return a copy of the paths' amplitudes."""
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
    _refuse_decibels(gains)
    _check_finite("gains", gains)
    return np.array(gains, np.complex128, order="C")


def checked_angles(name: str, values: Any, gains: ComplexArray) -> FloatArray:
    """Return a copy of the paths' zeniths and azimuths."""
    angles_deg = checked_array(name, values, (*gains.shape[:2], 2))
    zeniths_deg = angles_deg[..., 0]
    is_path = gains.reshape(*zeniths_deg.shape, -1).any(axis=2)
    # An elevation, or an azimuth in the zenith's place, would give plausible but wrong beams.
    outside = is_path & ((zeniths_deg < -0.001) | (zeniths_deg > 180.001))
    if outside.any():
        raise ValueError(
            f"{name} has a zenith of {zeniths_deg[outside][0]:g}: its last axis must hold the zenith, "
            "from 0 (up) to 180 degrees, and then the azimuth"
        )
    return angles_deg


def checked_array(name: str, values: Any, shape: tuple[int, ...]) -> FloatArray:
    """Return a copy of finite numbers of this shape."""
    array = real_array(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    _check_finite(name, array)
    return np.array(array, np.float64, order="C")


def warn_of_doubts(
    gains: ComplexArray, departures_deg: FloatArray, arrivals_deg: FloatArray, bearing_deg: float
) -> None:
    """Warn of what is possible, but most likely a mistake."""
    powers = (np.abs(gains) ** 2).reshape(*gains.shape[:2], -1).sum(axis=2)
    reached = np.flatnonzero(powers.any(axis=1))
    if len(reached) == 0:
        return
    strongest = powers.argmax(axis=1)[reached]
    _warn_of_radians(departures_deg, arrivals_deg)
    _warn_of_level(powers.sum(axis=1)[reached])
    _warn_of_bearing(departures_deg[reached, strongest, 1], bearing_deg)


def _check_finite(name: str, array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        remedy = "" if name.endswith("_m") else "; where there is no path, write zeros"
        raise ValueError(f"{name} must be finite, but has {array[index]} at index {index}{remedy}")


def _refuse_decibels(gains: np.ndarray) -> None:
    """Taken for amplitudes, gains or losses in dB would make the weakest path the strongest."""
    if gains.imag.any():
        return
    values = gains.real[np.isfinite(gains) & (gains != 0)]
    if len(values) == 0:
        return
    are_below_the_strongest = values.max() < 0 and values.min() < -1
    if are_below_the_strongest or np.median(np.abs(values)) > _LEAST_DECIBELS:
        raise ValueError(
            f"gains has real values from {values.min():.4g} to {values.max():.4g}, which look like dB. A site takes "
            "amplitudes: 10 ** (gain_db / 20) * np.exp(1j * phase), where gain_db is minus the pathloss"
        )


def _warn_of_radians(departures_deg: FloatArray, arrivals_deg: FloatArray) -> None:
    """No real paths all leave and arrive within a few degrees of straight up."""
    largest_zenith = max(departures_deg[..., 0].max(), arrivals_deg[..., 0].max())
    if 0 < largest_zenith <= np.float32(np.pi):
        warnings.warn("all zeniths are below π, as if they were radians: a site takes degrees", stacklevel=_STACK_LEVEL)


def _warn_of_level(position_gains: FloatArray) -> None:
    median_db = 10 * np.log10(np.median(position_gains))
    low_db, high_db = _PLAUSIBLE_GAINS_DB
    if not low_db <= median_db <= high_db:
        warnings.warn(
            f"the site's median gain of {median_db:.0f} dB is absurd. Its gains must be amplitudes with the pathloss "
            "in them, 10 ** (gain_db / 20), and not powers. If only their scale is off, keep the pathloss equal, "
            "which ignores it",
            stacklevel=_STACK_LEVEL,
        )


def _warn_of_bearing(azimuths_deg: FloatArray, bearing_deg: float) -> None:
    def behind(panel_deg: float) -> float:
        return float(np.mean(np.cos(np.radians(azimuths_deg - panel_deg)) < 0))

    facing_deg = round(np.angle(np.exp(1j * np.radians(azimuths_deg)).sum(), deg=True))
    share_behind = behind(bearing_deg)
    unavoidable = min(behind(facing_deg), behind(bearing_deg + 180))
    by_chance = 3 / np.sqrt(len(azimuths_deg))  # Three deviations, for a few positions all around.
    if share_behind - unavoidable > max(_MOST_NEEDLESSLY_BEHIND, by_chance):
        warnings.warn(
            f"much of the site lies behind the panel: {share_behind:.0%} of the strongest paths leave through its "
            f"back. To face them, give bearing_deg={facing_deg}, or --bearing-deg {facing_deg}",
            stacklevel=_STACK_LEVEL,
        )
