"""The split of a site's ground into squares for benchmarks, for validation and for training."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from remimo_env.model.units import ComplexArray, FloatArray

GROUNDS = ("held-out", "training", "all")

_USUAL_SQUARE_M = 20.0
_SMALLEST_SQUARE_M = 1e-3
# With fewer squares, the held-out ones are a poor sample of the site: their RE can be more than 5% off. With many more,
# they are so small that an agent can lean on their neighbours.
_LEAST_SQUARES = 300
_LEAST_SQUARES_IN_FORMAT_1 = 25


@dataclass(frozen=True, eq=False)
class Split:
    """Gives each square of the ground a digit. The squares with 2 and 7 are held out, and those with 4 validate.

    The square in column i and row j has the last digit of i + 7 j. So every row and every column of squares has one
    held-out square in five, and whether a position is held out depends on no other position.

    Attributes:
        square_m: The side of a square.
        counted_squares: Only for a site from a file of format 1, whose digits come from counting its squares.
            This lists them in that order, each as i + j·1j.
    """

    square_m: float
    counted_squares: ComplexArray | None = None

    def is_held_out(self, positions_m: FloatArray) -> NDArray[np.bool_]:
        """Tell the positions that benchmarks use."""
        return self._digits(positions_m) % 5 == 2

    def is_for_validation(self, positions_m: FloatArray) -> NDArray[np.bool_]:
        """Tell the positions that training watches itself on. None of them is held out."""
        return self._digits(positions_m) == 4

    def _digits(self, positions_m: FloatArray) -> np.ndarray:
        squares = squares_of(positions_m, self.square_m)
        if self.counted_squares is not None:
            return np.searchsorted(self.counted_squares, squares) % 10
        return (squares.real + 7 * squares.imag) % 10


def split_for(positions_m: FloatArray) -> Split:
    """Return the split of a new site."""
    square_m = _USUAL_SQUARE_M
    count = _count_squares(positions_m, square_m)
    if count < _LEAST_SQUARES:
        wanted = min(_LEAST_SQUARES, _count_squares(positions_m, _SMALLEST_SQUARE_M))
        while count < wanted and square_m > _SMALLEST_SQUARE_M:
            square_m /= 2
            count = _count_squares(positions_m, square_m)
    # On a grid of 100 m, all positions would be in squares of 20 m with one digit. So the squares double in size, until
    # the next doubling would put two of them into one.
    while count > 1 and count == _count_squares(positions_m, 2 * square_m) and square_m < np.abs(positions_m).max():
        square_m *= 2
    return Split(square_m)


def split_of_format_1(positions_m: FloatArray) -> Split:
    """Return the split that a file of format 1 stands for. Munich, Paris and users' stored runs depend on it."""
    square_m = _USUAL_SQUARE_M
    wanted = min(_LEAST_SQUARES_IN_FORMAT_1, len(positions_m))
    while _count_squares(positions_m, square_m) < wanted and square_m > 2 * _SMALLEST_SQUARE_M:
        square_m /= 2
    return Split(square_m, np.unique(squares_of(positions_m, square_m)))


def squares_of(positions_m: FloatArray, square_m: float) -> ComplexArray:
    """Return each position's square as column + row·1j. NumPy sorts such numbers faster than pairs."""
    columns, rows = np.floor(positions_m[:, :2] / square_m).T
    return columns + 1j * rows


def one_per_square(positions_m: FloatArray, square_m: float) -> NDArray[np.bool_]:
    """Tell the first position in each square."""
    _, firsts = np.unique(squares_of(positions_m, square_m), return_index=True)
    kept = np.zeros(len(positions_m), bool)
    kept[firsts] = True
    return kept


def _count_squares(positions_m: FloatArray, square_m: float) -> int:
    return len(np.unique(squares_of(positions_m, square_m)))
