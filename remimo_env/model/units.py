"""Array types and decibel conversions."""

import math

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]


def dbm_to_w(dbm: float) -> float:
    """Convert dBm to watts."""
    try:
        return 10 ** ((dbm - 30) / 10)
    except OverflowError:
        return math.inf


def w_to_dbm(watts: float) -> float:
    """Convert a positive power in watts to dBm."""
    return 10 * math.log10(watts) + 30
