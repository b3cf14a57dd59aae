"""The split of a site's ground into squares for benchmarks, for validation and for training."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from remimo_env.model.units import ComplexArray, FloatArray, IntArray

GROUNDS = ("held-out", "training", "all")

_USUAL_SQUARE_M = 20.0
_SMALLEST_SQUARE_M = 1e-3
# With fewer squares, the held-out ones are a poor sample of the site: their RE can be more than 5% off. With many more,
# they are so small that an agent can lean on their neighbours.
_LEAST_SQUARES = 300
_LEAST_SQUARES_IN_FORMAT_1 = 25
# The digits of the squares need this many of them to occur at all.
_LEAST_SQUARES_TO_WIDEN = 10
_WIDENINGS = (1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9)
# No site is narrower than this, unless its positions are in kilometres or degrees.
_LEAST_WIDTH_M = 2.0
_LOWEST_CEILING_M = 2.0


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

    @property
    def is_widened(self) -> bool:
        """Whether `split_for` left the usual sizes of a square, because they would hold nothing out."""
        return not math.log2(self.square_m / _USUAL_SQUARE_M).is_integer()

    def _digits(self, positions_m: FloatArray) -> np.ndarray:
        squares = squares_of(positions_m, self.square_m)
        if self.counted_squares is not None:
            return np.searchsorted(self.counted_squares, squares) % 10
        return (squares.real + 7 * squares.imag) % 10


def split_for(positions_m: FloatArray) -> Split:
    """Return the split of a new site."""
    square_m = _USUAL_SQUARE_M
    count = count_squares(positions_m, square_m)
    if count < _LEAST_SQUARES:
        wanted = min(_LEAST_SQUARES, count_squares(positions_m, _SMALLEST_SQUARE_M))
        while count < wanted and square_m > _SMALLEST_SQUARE_M:
            square_m /= 2
            count = count_squares(positions_m, square_m)
    # On a grid of 100 m, all positions would be in squares of 20 m with one digit. So the squares double in size, until
    # the next doubling would put two of them into one.
    while count > 1 and count == count_squares(positions_m, 2 * square_m) and square_m < np.abs(positions_m).max():
        square_m *= 2
    usual = Split(square_m)
    if count < _LEAST_SQUARES_TO_WIDEN or usual.is_held_out(positions_m).any():
        return usual
    # Even steps along a road can skip every fifth square. Somewhat wider squares break that rhythm.
    return min((Split(factor * square_m) for factor in _WIDENINGS), key=lambda split: _imbalance(split, positions_m))


def _imbalance(split: Split, positions_m: FloatArray) -> float:
    """Return how far a split is from holding out a fifth of the positions, and validating on a tenth."""
    held_out = split.is_held_out(positions_m).mean()
    validating = split.is_for_validation(positions_m).mean()
    return float(abs(held_out - 1 / 5) + abs(validating - 1 / 10))


def split_of_format_1(positions_m: FloatArray) -> Split:
    """Return the split that a file of format 1 stands for. Munich, Paris and users' stored runs depend on it."""
    square_m = _USUAL_SQUARE_M
    wanted = min(_LEAST_SQUARES_IN_FORMAT_1, len(positions_m))
    while count_squares(positions_m, square_m) < wanted and square_m > 2 * _SMALLEST_SQUARE_M:
        square_m /= 2
    return Split(square_m, np.unique(squares_of(positions_m, square_m)))


def squares_of(positions_m: FloatArray, square_m: float) -> ComplexArray:
    """Return each position's square as column + row·1j. NumPy sorts such numbers faster than pairs."""
    columns, rows = np.floor(positions_m[:, :2] / square_m).T
    return columns + 1j * rows


def one_per_square(positions_m: FloatArray, square_m: float) -> NDArray[np.bool_]:
    """Tell the first position in each square, on each floor."""
    kept = np.zeros(len(positions_m), bool)
    left = np.arange(len(positions_m))
    while len(left):  # Each round takes one floor of every square, and leaves what lies above or below that.
        _, firsts, squares = np.unique(squares_of(positions_m[left], square_m), return_index=True, return_inverse=True)
        kept[left[firsts]] = True
        left = left[on_other_floors(positions_m, left, left[firsts][squares], widest_m=np.inf)]
    return kept


def on_other_floors(positions_m: FloatArray, first: IntArray, second: IntArray, widest_m: float) -> NDArray[np.bool_]:
    """Tell the pairs of positions that have room for a ceiling between them, and lie more above than beside.

    Those that are `widest_m` or more apart on the map lie on a slope.
    """
    rises_m = np.abs(positions_m[first, 2] - positions_m[second, 2])
    high = np.flatnonzero(rises_m >= _LOWEST_CEILING_M)
    runs_m = np.linalg.norm(positions_m[first[high], :2] - positions_m[second[high], :2], axis=1)
    above = np.zeros(len(first), bool)
    above[high] = runs_m < np.minimum(rises_m[high], widest_m)
    return above


def share_of_area(positions_m: FloatArray, some: IntArray) -> float:
    """Return the share of the positions' squares that hold any of `some`. A finer grid adds no area."""
    square_m = split_for(positions_m).square_m
    return count_squares(positions_m[some], square_m) / count_squares(positions_m, square_m)


def width_in_other_units(positions_m: FloatArray) -> str | None:
    """Return the complaint about ground that is too narrow to be in metres."""
    width = np.ptp(positions_m[:, :2], axis=0).max()
    if width >= _LEAST_WIDTH_M:
        return None
    return f"the ground is only {width:.2g} m wide in x and y: its positions must be in metres, not degrees or km"


def count_squares(positions_m: FloatArray, square_m: float) -> int:
    """Count the squares that hold a position."""
    return len(np.unique(squares_of(positions_m, square_m)))
