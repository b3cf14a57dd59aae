"""Mistakes that show in the numbers of a channel file, and that would give a wrong score."""

import numpy as np

from remimo_env.channels.statistics import mean_gains
from remimo_env.model.units import FloatArray

# Real gains span many decades. Values that all lie in this range are a pathloss in dB.
_PATHLOSS_DB = (50, 250)
# The share of the power that may lie in one constant. Two users of whom one drowns the other can reach a half.
_MAX_OFFSET_SHARE = 0.6
# Fewer fading entries than this may pass that share by chance.
_FEWEST_FOR_OFFSET = 16
# Imaginary parts below this share of the real ones are rounding, in single precision too.
_ROUNDING = 1e-6
# Rounding to a hundredth of the mean gain moves the RE by about 1%, and rounding to a tenth of it by about 10%.
_FEWEST_STEPS = 80
# Above this, values with few decimals are normalised, and may well be exact.
_LARGEST_ROUNDED = 1e-4


def check_not_pathloss(omega: FloatArray) -> None:
    """Refuse a pathloss in dB."""
    if omega.min() >= _PATHLOSS_DB[0] and omega.max() <= _PATHLOSS_DB[1]:
        raise ValueError(
            f"all values are from {omega.min():.0f} to {omega.max():.0f}, and look like dB of pathloss; "
            "convert them to linear gains with 10 ** (-omega / 10)"
        )


def check_not_complex_parts(values: np.ndarray, axes: str) -> None:
    """Refuse real values of which about half are negative, as real and imaginary parts are."""
    if values.min() < 0 and 1 / 4 < np.mean(values < 0, where=values != 0) < 3 / 4:
        raise ValueError(
            "its values have both signs, so they are no linear gains. If real and imaginary parts lie along an axis, "
            f"name it c in axes. If they are two variables, list both, as in --variable H_r,H_i --axes c:{axes}"
        )


def check_not_gains(values: np.ndarray) -> None:
    """Refuse gains that are of complex type because they were computed as h times its conjugate."""
    low, high = values.real.min(), values.real.max()
    if high > 0 and max(-low, -values.imag.min(), values.imag.max()) <= _ROUNDING * high:
        raise ValueError(
            "it is complex, but all values are real and not negative; "
            "if they are gains, save their real part, and if they are samples, give them an axis s"
        )


def check_no_offset(omega: FloatArray, offset: complex) -> None:
    """Refuse samples that were shifted, as they often are for neural networks. `offset` is that of `Estimate`."""
    gains = mean_gains(omega.reshape(-1, *omega.shape[-2:]))
    users = np.count_nonzero(gains)
    if users > 1 and omega.size >= _FEWEST_FOR_OFFSET and abs(offset) ** 2 > _MAX_OFFSET_SHARE * users * gains.sum():
        raise ValueError(
            f"all users are alike: most of their power is one constant, {offset / users:.2g}. Subtract that offset "
            "first. If the channels really are so, save the gains that estimate_omega gives"
        )


def check_digits(omega: FloatArray, step: float, of_amplitudes: bool) -> None:
    """Refuse values that were rounded to multiples of `step`, if that left the median user fewer than three digits."""
    gains = mean_gains(omega)
    if not gains.any():
        return
    typical = np.median(gains[gains > 0]) ** (0.5 if of_amplitudes else 1)
    if typical < min(_FEWEST_STEPS * step, _LARGEST_ROUNDED):
        raise ValueError(
            f"its values were rounded to multiples of {step:g}, which leaves too few digits of a typical one, "
            f"{typical:.2g}; save them again from their source in scientific notation, as 1.234567E-12"
        )
