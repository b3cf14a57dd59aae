"""From `axes` as a user gives it to the letters of the cells and those of each array.

A shape never proves a layout. So a message shows how to write `axes`, and does not guess them.
"""

import math
from typing import NamedTuple

from remimo_env.channels.axes import LEADING, LETTERS, Shape, fitted, sizes_of, without_ones
from remimo_env.channels.files.selection import Selection

_GIVE_AXES = "give axes (to load_omega, or as --axes)"
_LETTERS = f"{LETTERS}; covariance matrices have m twice"
ASK_FOR_AXES = f"{_GIVE_AXES} with one letter per axis, and those of any cells before a colon ({_LETTERS})"
NOUNS = {
    "d": "drop",
    "t": "step",
    "k": "user",
    "n": "user antenna",
    "m": "beam",
    "b": "beam",
    "s": "sample",
    "p": "path",
    "c": "part",
}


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


def fit_axes(selection: Selection, axes: str, from_matlab: bool) -> FittedAxes:
    """Give each letter its length."""
    if selection.levels and ":" not in axes:
        return _without_colon(selection, axes, from_matlab)
    cell_axes, _, array_axes = axes.rpartition(":")
    layout = _fit(selection, cell_axes, array_axes, from_matlab)
    if layout is None:
        raise _misfit(selection, axes)
    return layout


def ask_for_axes(selection: Selection) -> str:
    """Say how to name the axes."""
    wanted = "one letter per axis"
    example = "an array of users × base-station antennas is km"
    cells = without_ones(selection.cell_shape)
    if cells:
        wanted = f"a letter for each of {list(cells)}, a colon, and a letter for each of {list(selection.shape)}"
        example = "a cell per user, each a vector over the base station's antennas, is k:m"
    return f"{_GIVE_AXES} with {wanted} ({_LETTERS}); for example, {example}"


def _without_colon(selection: Selection, axes: str, from_matlab: bool) -> FittedAxes:
    """Fit `axes` that have no colon to a selection with cells. There are two ways to read them.

    `by_user` is the rule: a cell holds one user, so d, t and k are the cells' axes wherever they stand. `in_order` is
    what somebody means who names the cells' axes first, and does not know of the colon.
    """
    cell_axes = "".join(letter for letter in axes if letter in LEADING) or "k"
    array_axes = "".join(letter for letter in axes if letter not in LEADING)
    by_user = _fit(selection, cell_axes, array_axes, from_matlab)
    colon = len(without_ones(selection.cell_shape))
    in_order = None
    if all(letter in LEADING + "sp" for letter in axes[:colon]):
        in_order = _fit(selection, axes[:colon], axes[colon:], from_matlab)
    if in_order is None or colon == 0:  # A single cell holds one user, or it only wraps the array.
        layout = by_user or in_order
        if layout is None:
            raise _misfit(selection, axes)
        return layout
    if by_user is None:
        raise ValueError(f"axes {axes!r} does not fit one user per cell; for {in_order}, write the colon")
    own = by_user.sizes
    other = in_order.sizes
    is_possible = own != other and other["m"] > 1 and (own["c"] != 2 or other["c"] == 2)
    scattered = cell_axes not in axes  # Other letters stand between those of the cells, or no k is named.
    # The other reading is no rival if it moves antennas from the base station to the user.
    if is_possible and (scattered or (other["k"] > 1 and other["m"] / other["n"] >= own["m"] / own["n"])):
        raise ValueError(f"axes {axes!r} may mean {by_user}, so write the colon for that or for {in_order}")
    return by_user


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
