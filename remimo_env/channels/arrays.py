"""Channels that are given as arrays. They are held to the limits of a file."""

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.files.variables import check_entries
from remimo_env.model.checks import check_gains, check_sizes, real_array, stack_users
from remimo_env.model.units import FloatArray


def as_drops(values: ArrayLike) -> FloatArray:
    """Check (drops, K, N, M) gains, or one drop as `Problem` takes it, and return a copy with four axes."""
    if isinstance(values, list | tuple) and all(getattr(matrix, "ndim", None) == 2 for matrix in values):
        values = stack_users(values)
    drops = real_array("omega", values)
    if drops.ndim not in (3, 4):
        remedy = "; five axes are tracks, which ReMimoMobile-v0 takes" if drops.ndim == 5 else ""
        raise ValueError(f"channels must have shape (drops, users, user antennas, beams), got {drops.shape}{remedy}")
    return _checked_copy(drops if drops.ndim == 4 else drops[None])


def as_tracks(values: ArrayLike) -> FloatArray:
    """Check (episodes, steps, K, N, M) gains, and return a copy."""
    tracks = real_array("omega", values)
    if tracks.ndim != 5:
        remedy = ""
        if tracks.ndim == 4:
            remedy = "; four axes may be drops, so give one episode as omega[None], or a file with a t in its axes"
        raise ValueError(
            f"tracks must have shape (episodes, steps, users, user antennas, beams), got {tracks.shape}{remedy}"
        )
    return _checked_copy(tracks)


def _checked_copy(omega: np.ndarray) -> FloatArray:
    check_entries(omega.shape)
    check_sizes(*omega.shape[-3:])
    check_gains(omega)
    return np.array(omega, dtype=np.float64, order="C")
