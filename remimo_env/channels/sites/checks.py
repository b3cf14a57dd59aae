"""The checks that every site passes, whether it comes from arrays, a file, a folder or Sionna."""

from typing import Any

import numpy as np

from remimo_env.channels.sites.limits import check_extent
from remimo_env.model.checks import real_array
from remimo_env.model.units import ComplexArray, FloatArray

# The median position of a traced site has a gain within this range. The upper end is free space at 20 cm.
_PLAUSIBLE_GAINS_DB = (-190, -30)
# Most of a wide site may be that faint at a high carrier, but then its nearest positions have more than this.
_LEAST_BEST_GAIN_DB = -100
# An amplitude of 10 is a path that gains 20 dB, while a level in dB is hardly ever below 10.
_LEAST_DECIBELS = 10
# A zenith in radians is at most π, which single precision rounds up.
_MOST_RADIANS = float(np.float32(np.pi))
SITE_LEVEL_ADVICE = (
    'A site\'s gains must have the pathloss in them. For normalised gains, give pathloss="equal" (--pathloss equal)'
)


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


def path_powers(gains: ComplexArray) -> FloatArray:
    """Return (positions, paths) powers, summed over the polarisations."""
    return (np.abs(gains) ** 2).reshape(*gains.shape[:2], -1).sum(axis=2)


def check_degrees(departures_deg: FloatArray, arrivals_deg: FloatArray) -> None:
    """Refuse the (paths, 2) angles of either end if they are radians.

    Taken for degrees, they all point straight up. Real paths do that only if they point straight down at the other end.
    """
    ends = ("departures_deg", departures_deg, arrivals_deg), ("arrivals_deg", arrivals_deg, departures_deg)
    for name, own_deg, other_deg in ends:
        if 0 < own_deg[:, 0].max(initial=0) <= _MOST_RADIANS and other_deg[:, 0].min() < 180 - _MOST_RADIANS:
            raise ValueError(f"all zeniths of {name} are at most π, so they are radians: convert them with np.degrees")


def check_level(gains: ComplexArray, keeps_level: bool) -> None:
    """Refuse powers in place of amplitudes, and gains without their pathloss if Ω `keeps_level`."""
    position_gains = path_powers(gains).sum(axis=1)
    if not position_gains.any():
        return
    gains_db = 10 * np.log10(position_gains[position_gains > 0])
    median_db = np.median(gains_db)
    low_db, high_db = _PLAUSIBLE_GAINS_DB
    finding = f"the site's median gain of {median_db:.0f} dB is absurd"
    if median_db < low_db and gains_db.max() < _LEAST_BEST_GAIN_DB:
        raise ValueError(f"{finding}: its gains must be amplitudes, 10 ** (gain_db / 20), and not powers")
    if median_db > high_db and keeps_level:
        raise ValueError(f"{finding}. {SITE_LEVEL_ADVICE}")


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
