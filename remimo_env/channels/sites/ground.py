"""The split of a site's ground into the part for benchmarks and the part for training. The suites promise it."""

import numpy as np

from remimo_env.model.units import FloatArray, IntArray

SQUARE_M = 20.0
# The squares of a small site are halved until it has this many, but not below a millimetre.
_LEAST_SQUARES, _MOST_HALVINGS = 25, 14


def ground_squares(positions_m: FloatArray) -> tuple[float, IntArray]:
    """Return the side of the squares, and the number of each position's.

    Only squares with a position count, from south to north and then from west to east.
    """
    for side_m in SQUARE_M / 2.0 ** np.arange(_MOST_HALVINGS + 1):
        squares, numbers = np.unique(np.floor(positions_m[:, :2] / side_m) @ [1, 1j], return_inverse=True)
        if len(squares) >= min(_LEAST_SQUARES, len(positions_m)):
            break
    return float(side_m), numbers


def is_held_out(squares: IntArray) -> np.ndarray:
    """Tell the one square in five that benchmarks use."""
    return squares % 5 == 2


def is_for_validation(squares: IntArray) -> np.ndarray:
    """Tell the one square in ten that training watches itself on. None of them is held out."""
    return squares % 10 == 4
