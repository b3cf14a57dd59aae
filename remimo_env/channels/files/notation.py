"""From `axes` as a user gives it, or from none, to the letters of the cells and those of each array.

A shape never proves a layout. So a message shows how to write `axes`, and does not guess them.
"""

import math
from typing import NamedTuple

from remimo_env.channels.axes import LEADING, LETTERS, SEVERAL_STATIONS, Shape, fitted, sizes_of, without_ones
from remimo_env.channels.files.selection import Selection

_GIVE_AXES = "give axes (to load_omega, or as --axes)"
NOUNS = {
    "d": "drop",
    "t": "step",
    "k": "user",
    "n": "user antenna",
    "m": "beam",
    "b": "beam",
    "s": "sample",
    "c": "part",
}
# Each key is a layout that needs no `axes`. Its value is the order in which MATLAB scripts often fill as many axes.
_DROPS_LAST = {"knm": "mkd", "dknm": "nmkd", "k:nm": "d:mk"}
# Base stations mostly have a multiple of this many antennas, and serve at most this many users.
_USUAL_BEAMS = 16
# A smaller square is more likely to be a few users with as many antennas each.
_FEWEST_SQUARE_BEAMS = 8


class FittedAxes(NamedTuple):
    """Axes that fit a selection: a letter and a length for each axis of the cells, and of the first array."""

    cell_axes: str
    array_axes: str
    cell_shape: Shape
    array_shape: Shape

    @property
    def axes(self) -> str:
        """The letters, with a colon if there are cells."""
        return f"{self.cell_axes}:{self.array_axes}".lstrip(":")

    @property
    def sizes(self) -> dict[str, int]:
        """The length behind each letter."""
        return sizes_of(self.cell_shape + self.array_shape, self.cell_axes + self.array_axes)

    def __str__(self) -> str:
        nouns = NOUNS | ({"d": "episode"} if "t" in self.axes else {})
        sizes = []
        for length, letter in zip(self.cell_shape + self.array_shape, self.cell_axes + self.array_axes, strict=True):
            plural = "" if length == 1 else "s"
            sizes.append(f"{length:,} {nouns[letter]}{plural}")
        return f"{self.axes!r} ({' × '.join(sizes)})"


def given_layout(selection: Selection, axes: str, from_matlab: bool) -> tuple[FittedAxes, str | None]:
    """Fit the user's `axes`. Return them, and a warning if they could also mean something else."""
    if selection.levels and ":" not in axes:
        return _without_colon(selection, axes, from_matlab)
    cell_axes, _, array_axes = axes.rpartition(":")
    layout = _fit(selection, cell_axes, array_axes, from_matlab)
    if layout is None:
        raise _misfit(selection, axes)
    if "c" in cell_axes and selection.unordered_pair:  # By the alphabet, H_i would come first, and mirror all beams.
        first, second = selection.unordered_pair
        raise ValueError(
            f"a pattern does not say whether {first!r} or {second!r} is the real part; "
            "list the real part, a comma, and the imaginary part"
        )
    return layout, None


def default_layout(selection: Selection, from_numpy: bool) -> tuple[FittedAxes, str | None]:
    """Take real gains with the beams last as remimo lays them out. Return that, and a warning where it is doubtful.

    NumPy users have remimo's own order before them. Other programs' customs differ, so their files always get one.
    """
    shapes = {array.shape for array in selection.arrays}
    allowed_ndims: tuple[int, ...]
    if selection.levels:
        axes = "k:nm"
        allowed_ndims = (2,)
    else:
        axes = "dknm"[-len(selection.shape) :]
        allowed_ndims = (3, 4)
    beams_last = all(len(shape) in allowed_ndims and max(shape[-3:-1]) < max(shape[-1], 2) for shape in shapes)
    if selection.is_complex or not beams_last or len(without_ones(selection.cell_shape)) > 1:
        raise ValueError(f"{selection} do not show which axis is which: {ask_for_axes(selection)}")
    layout, _ = given_layout(selection, axes, from_matlab=False)
    *users_and_antennas, beams = layout.array_shape[-3:]
    if from_numpy and (beams % _USUAL_BEAMS == 0 or max(users_and_antennas) <= _USUAL_BEAMS):
        return layout, None
    other, _ = given_layout(selection, _DROPS_LAST[axes], from_matlab=False)
    return layout, f"read as {layout}, but it may be {other} or yet another order; to be sure, {_GIVE_AXES}"


def ask_for_axes(selection: Selection) -> str:
    """Say how to name the axes."""
    wanted = "one letter per axis"
    example = "an array of users × base-station antennas is km"
    cells = without_ones(selection.cell_shape)
    if cells:
        wanted = f"a letter for each of {list(cells)}, a colon, and a letter for each of {list(selection.shape)}"
        example = "a cell per user, each a vector over the base station's antennas, is k:m"
    example = _covariance_example(selection) or example
    return f"{_GIVE_AXES} with {wanted} ({LETTERS}; covariance matrices have m twice); for example, {example}"


def _covariance_example(selection: Selection) -> str | None:
    """Return the example for arrays whose longest square could be a covariance matrix."""
    shape = without_ones(selection.shape)
    starts = [axis for axis in range(len(shape) - 1) if shape[axis] == shape[axis + 1] >= _FEWEST_SQUARE_BEAMS]
    if not starts:
        return None
    start = max(starts, key=shape.__getitem__)
    square = f"{shape[start]} × {shape[start]}"
    before = len(without_ones(selection.cell_shape)) + start
    after = len(shape) - start - 2
    if before + after > 2:
        return f"a covariance matrix of {square} for each user is mmk; {SEVERAL_STATIONS}"
    # NumPy's users put the drops first, and MATLAB's last.
    letters = ["", "k", "dk"][before + after] if before else "kd"[:after]
    axes = f"{letters[:before]}mm{letters[before:]}"
    colon = before - start
    if colon:
        axes = f"{axes[:colon]}:{axes[colon:]}"
    return f"a covariance matrix of {square} for each user is {axes}"


def _without_colon(selection: Selection, axes: str, from_matlab: bool) -> tuple[FittedAxes, str | None]:
    """Fit `axes` that have no colon to a selection with cells. There are two ways to read them.

    `by_user` is the rule: a cell holds one user, so d, t and k are the cells' axes wherever they stand. `in_order` is
    what somebody means who names the cells' axes first, and does not know of the colon. If that reading is plausible
    too, the user gets a warning or an error.
    """
    cell_axes = "".join(letter for letter in axes if letter in LEADING) or "k"
    array_axes = "".join(letter for letter in axes if letter not in LEADING)
    by_user = _fit(selection, cell_axes, array_axes, from_matlab)
    colon = len(without_ones(selection.cell_shape))
    in_order = None
    if all(letter in LEADING + "s" for letter in axes[:colon]):
        in_order = _fit(selection, axes[:colon], axes[colon:], from_matlab)
    if in_order is None or colon == 0:  # A single cell holds one user, or it only wraps the array.
        layout = by_user or in_order
        if layout is None:
            raise _misfit(selection, axes)
        return layout, None
    remedy = f"for {in_order}, write the colon"
    if by_user is None:
        raise ValueError(f"axes {axes!r} does not fit one user per cell; {remedy}")
    own = by_user.sizes
    other = in_order.sizes
    scattered = cell_axes not in axes  # Other letters stand between those of the cells, or no k is named.
    other_breaks_complex_parts = own["c"] == 2 and other["c"] != 2
    if own == other or other["m"] == 1 or other_breaks_complex_parts:
        return by_user, None
    if scattered and "k" in in_order.array_axes and other["k"] > 1:
        raise ValueError(f"axes {axes!r} leaves open which letters are the cells'; {remedy}")
    # The other reading is no rival if it moves antennas from the base station to the user.
    if scattered or (other["k"] > 1 and other["m"] / other["n"] >= own["m"] / own["n"]):
        return by_user, f"without a colon, axes {axes!r} means {by_user}; {remedy}"
    return by_user, None


def _fit(selection: Selection, cell_axes: str, array_axes: str, from_matlab: bool) -> FittedAxes | None:
    """Return the layout, or None if the letters do not fit.

    `cell_axes` may name all axes of the cells, or those longer than one, or each row or column of cells once.
    """
    by_level: Shape = ()
    for level in selection.levels:
        by_level += without_ones(level) or (1,)
    cell_shape = fitted(selection.cell_shape, cell_axes)
    if not cell_shape:
        cell_shape = by_level if len(by_level) == len(cell_axes) else None
    if math.prod(selection.cell_shape) == 1:
        cell_shape = (1,) * len(cell_axes)
    array_shape = fitted(selection.shape, array_axes, from_matlab)
    if cell_shape is None or array_shape is None:
        return None
    return FittedAxes(cell_axes, array_axes, cell_shape, array_shape)


def _misfit(selection: Selection, axes: str) -> ValueError:
    count = len(axes.replace(":", ""))
    return ValueError(f"axes {axes!r} names {count} axes, which do not fit {selection}: {ask_for_axes(selection)}")
