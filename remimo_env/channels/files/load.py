"""Read Ω from a file."""

import os

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.checks import check_gains, check_sizes, real_array
from remimo_env.model.units import FloatArray


def as_drops(values: ArrayLike) -> FloatArray:
    """Check (drops, K, N, M) or (K, N, M) gains, and return a copy with four axes."""
    drops = real_array("omega", values)
    if drops.ndim not in (3, 4) or drops.size == 0:
        raise ValueError(f"channels must have shape (drops, users, user antennas, beams), got {drops.shape}")
    check_sizes(*drops.shape[-3:])
    check_gains(drops)
    return np.array(drops, dtype=np.float64, order="C", ndmin=4)


def load_omega(path: str | os.PathLike[str]) -> FloatArray:
    """Read (drops, K, N, M) gains from a .npy file, or from the variable omega of a .npz file."""
    stored = np.load(path, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return as_drops(stored)
    with stored:
        return as_drops(stored["omega"])
