"""From `axes` as a user gives it, or from none, to the letters of the cells and those of each array."""

import math
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import LEADING, Shape, fitted, sizes_of, without_ones
from remimo_env.channels.files.hints import (
    GIVE_AXES,
    ask_for_axes,
    is_far_odder,
    likely_axes,
    oddness,
    rival_axes,
    spelled_out,
)
from remimo_env.channels.files.selection import Selection


class Notation(NamedTuple):
    """Axes that fit a selection."""

    outer: str
    inner: str
    cell_shape: Shape
    """One length for each outer letter."""
    shape: Shape
    """One length for each inner letter, from the first array."""

    @property
    def axes(self) -> str:
        """The letters, with a colon if there are cells."""
        return f"{self.outer}:{self.inner}" if self.outer else self.inner

    @property
    def lengths(self) -> Shape:
        """One length for each letter."""
        return self.cell_shape + self.shape

    def spelled_out(self, samples: bool = False) -> str:
        """Return the letters, and the sizes that they give."""
        return f"{self.axes!r} ({spelled_out(self.lengths, self.axes, samples)})"


def explain(selection: Selection, axes: str, from_matlab: bool) -> tuple[Notation, str | None]:
    """Fit the user's `axes`. Return them, and a warning if they could also mean something else."""
    if ":" in axes:
        outer, inner = axes.split(":")
    elif not selection.levels:
        outer, inner = "", axes
    else:
        return _without_colon(selection, axes, from_matlab)
    if notation := _fit(selection, outer, inner, from_matlab):
        return notation, None
    raise _misfit(selection, axes)


def assume(selection: Selection, from_numpy: bool) -> tuple[Notation, str | None]:
    """Take real gains with the beams last as remimo lays them out. Return that, and a warning where it is doubtful.

    NumPy users have remimo's own order before them. Other programs' customs differ, so their files always get one.
    """
    cells, shape = without_ones(selection.cell_shape), selection.shape
    if selection.levels:
        axes = "k:nm"
        evident = len(cells) < 2 and all(len(each.shape) == 2 and _beams_last(each.shape) for each in selection.arrays)
    else:
        axes = "dknm"[-len(shape) :]
        evident = len(shape) in (3, 4) and _beams_last(shape)
    if selection.is_complex or not evident:
        raise ValueError(f"{_described(selection)} do not show which axis is which: {_request(selection)}")
    notation, _ = explain(selection, axes, from_matlab=False)
    lengths = notation.cell_shape, notation.shape
    if (rival := rival_axes(*lengths, axes)) is None:
        return notation, None
    if from_numpy and not is_far_odder(notation.lengths, axes, rival):
        return notation, None
    other = spelled_out(notation.lengths, rival)
    return notation, f"read as {notation.spelled_out()}, but it may be {rival!r} ({other}); to be sure, {GIVE_AXES}"


def suggest_parts(selection: Selection, axes: str | None) -> str | None:
    """Return a message if real values look like the real and imaginary parts of samples, which need a c."""
    shape = selection.shape
    if selection.is_complex or "c" in (axes or "") or 2 not in shape or len(without_ones(shape)) < 2:
        return None
    values = next(array for array in selection.arrays if array.shape == shape).read()
    negative, positive = np.count_nonzero(values < 0), np.count_nonzero(values > 0)
    if min(negative, positive) <= (negative + positive) / 4:
        return None
    message = "its values have both signs, so they are not gains; if an axis holds real and imaginary parts, name it c"
    if (found := _with_parts(selection, axes)) is None:
        return f"{message}, in axes (--axes)"
    lengths = without_ones(selection.cell_shape) + shape
    return f"{message}: likely axes={found!r}, but only if it holds {spelled_out(lengths, found, samples=True)}"


def _with_parts(selection: Selection, axes: str | None) -> str | None:
    """Put a c into the user's letters, or else into the likely ones."""
    cells, shape = without_ones(selection.cell_shape), selection.shape
    if shape[-1] != 2 and shape.count(2) > 1:
        return None
    at = len(shape) - 1 - shape[::-1].index(2)
    rest = shape[:at] + shape[at + 1 :]
    letters = (axes or "").replace(":", "")
    if len(letters) == len(cells + shape) and letters[len(cells) + at] == "s":
        letters = letters[: len(cells) + at] + letters[len(cells) + at + 1 :]
    found = likely_axes(cells, rest, is_complex=True)
    if len(letters) == len(cells + rest) and (":" in (axes or "") or not cells):
        own = f"{letters[: len(cells)]}:{letters[len(cells) :]}".lstrip(":")
        if found is None or not is_far_odder(cells + rest, own, found):
            found = own
    if found is None:
        return None
    at += found.find(":") + 1
    return f"{found[:at]}c{found[at:]}"


def _without_colon(selection: Selection, axes: str, from_matlab: bool) -> tuple[Notation, str | None]:
    """A cell holds one user: d, t and k are the cells' axes wherever they stand, unless that is a misunderstanding."""
    outer = "".join(letter for letter in axes if letter in LEADING) or "k"
    by_user = _fit(selection, outer, "".join(letter for letter in axes if letter not in LEADING), from_matlab)
    split = len(without_ones(selection.cell_shape))
    in_order = _in_order(selection, axes, split, from_matlab)
    if in_order is None:
        if by_user is None:
            raise _misfit(selection, axes)
        return by_user, None
    if split == 0:  # A single cell holds one user, or it only wraps the array.
        return by_user or in_order, None
    remedy = f"for {in_order.spelled_out(selection.is_complex)}, write the colon"
    if by_user is None:
        raise ValueError(f"axes {axes!r} does not fit one user per cell; {remedy}")
    sizes = _sizes(in_order)
    if sizes == _sizes(by_user) or sizes["m"] == 1:
        return by_user, None
    scattered = outer not in axes
    if scattered and "k" in in_order.inner and sizes["k"] > 1:
        raise ValueError(f"axes {axes!r} leaves open which letters are the cells'; {remedy}")
    likelier = oddness(in_order.lengths, in_order.axes) < oddness(by_user.lengths, by_user.axes)
    if scattered or (likelier and sizes["k"] > 1):
        return by_user, f"without a colon, axes {axes!r} means {by_user.spelled_out(selection.is_complex)}; {remedy}"
    return by_user, None


def _in_order(selection: Selection, axes: str, split: int, from_matlab: bool) -> Notation | None:
    """Return the reading of one who names the cells' axes first, and does not know of the colon."""
    notation = _fit(selection, axes[:split], axes[split:], from_matlab)
    if notation is None or set(notation.outer) - set(LEADING + "s"):
        return None
    if split and notation.inner.endswith("s") and len(notation.inner) > len(selection.shape):
        return notation._replace(inner=notation.inner[:-1], shape=notation.shape[:-1])
    return notation


def _sizes(notation: Notation) -> dict[str, int]:
    return sizes_of(notation.lengths, notation.outer + notation.inner)


def _fit(selection: Selection, outer: str, inner: str, from_matlab: bool) -> Notation | None:
    cell_shape = _fit_cells(selection, outer)
    shape = fitted(selection.shape, inner, from_matlab)
    return None if cell_shape is None or shape is None else Notation(outer, inner, cell_shape, shape)


def _fit_cells(selection: Selection, outer: str) -> Shape | None:
    """The letters name all axes of the cells, or those longer than one, or each row or column of cells once."""
    if math.prod(selection.cell_shape) == 1:
        return (1,) * len(outer)
    by_level = sum((without_ones(level) or (1,) for level in selection.levels), ())
    return fitted(selection.cell_shape, outer) or (by_level if len(by_level) == len(outer) else None)


def _beams_last(shape: Shape) -> bool:
    return shape[-1] > max(shape[-3:-1]) or max(shape[-3:]) == 1


def _described(selection: Selection) -> str:
    return f"{'complex' if selection.is_complex else 'real'} values of shape {selection.shapes}"


def _request(selection: Selection) -> str:
    return ask_for_axes(selection.cell_shape, selection.shape, selection.is_complex)


def _misfit(selection: Selection, axes: str) -> ValueError:
    count = len(axes.replace(":", ""))
    return ValueError(
        f"axes {axes!r} names {count} axes, which do not fit {_described(selection)}: {_request(selection)}"
    )
