"""The third step: from arrays, as their author laid them out, to Ω."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.axes import LEADING, Shape, arrange, fit_shape, holds_covariances, omega_shape, sizes_of
from remimo_env.channels.estimation import BATCH_ENTRIES, analyse
from remimo_env.channels.files.hints import POOL_REMEDY
from remimo_env.channels.files.notation import Notation
from remimo_env.channels.files.selection import Selection
from remimo_env.channels.files.variables import PastLimitError, check_entries
from remimo_env.model.checks import MAX_USERS, check_gains
from remimo_env.model.precoding import beam_basis
from remimo_env.model.units import FloatArray

# Enough to fill a cache line where the drops are the innermost axis, as in MATLAB's order.
_DROPS_PER_COPY = 16
# Imaginary parts below this share of the real ones are rounding, in single precision too.
_ROUNDING = 1e-6


class Settings(NamedTuple):
    """How the caller wants a selection read."""

    from_matlab: bool
    basis: ArrayLike | None
    assess: bool


class Channels(NamedTuple):
    """What a selection held."""

    omega: FloatArray
    """(drops, steps, K, N, M)."""
    mismatch: FloatArray | None
    """(drops, steps, K), if Ω was estimated from antenna-domain data."""


def lay_out(selection: Selection, notation: Notation, settings: Settings) -> Channels:
    """Read the arrays. Their headers are checked against the limits first."""
    shapes = _fitted_shapes(selection, notation, settings.from_matlab)
    shape = _checked_shape(notation, list(shapes.values()))
    axes = notation.outer + notation.inner
    if not selection.levels:
        return _convert(selection.arrays[0].read().reshape(notation.lengths), axes, settings)
    if selection.empty_cells and ("k" in notation.inner or set(notation.outer) - set(LEADING)):
        gap = np.setdiff1d(np.arange(len(selection.places) + 1), selection.places)[0]
        raise ValueError(f"{selection.cell_name(gap)} is empty, which only the cell of one user may be")
    if notation.outer and set(notation.outer) <= set(LEADING):
        return _convert_cells(selection, notation, shapes, shape, settings)
    if len(set(shapes.values())) > 1:
        raise ValueError(f"read as {notation.axes!r}, the cells must all have one shape")
    stacked = np.empty((len(selection.arrays), *notation.shape), complex if selection.is_complex else float)
    for place, array in zip(selection.places, selection.arrays, strict=True):
        stacked[place] = array.read().reshape(notation.shape)
    return _convert(stacked.reshape(notation.lengths), axes, settings)


def _fitted_shapes(selection: Selection, notation: Notation, from_matlab: bool) -> dict[Shape, Shape]:
    """Fit each shape that occurs. Users may differ in their antennas and samples, and in nothing else."""
    shapes: dict[Shape, Shape] = {}
    for place, array in zip(selection.places, selection.arrays, strict=True):
        if array.shape in shapes:
            continue
        try:
            shapes[array.shape] = fit_shape(array.shape, notation.inner, from_matlab)
        except ValueError as error:
            raise ValueError(f"{selection.cell_name(place)}: {error}") from None
        for letter, length, usual in zip(notation.inner, shapes[array.shape], notation.shape, strict=True):
            if length != usual and letter not in "ns":
                counted = {"m": "beams", "k": "users", "d": "drops", "t": "steps", "c": "parts"}[letter]
                raise ValueError(
                    f"read as {notation.axes!r}, the cells differ in their number of {counted}: "
                    f"{selection.cell_name(place)} has {length}, and another has {usual}"
                )
    return shapes


def _checked_shape(notation: Notation, shapes: list[Shape]) -> Shape:
    """Return the shape of Ω, with room for the user with the most antennas."""
    lengths = notation.cell_shape + tuple(map(max, zip(*shapes, strict=True)))
    letters = notation.outer + notation.inner
    try:
        shape = omega_shape(lengths, letters)
        check_entries(shape)
    except ValueError as error:
        remedy = _pool_remedy(notation.axes, sizes_of(lengths, letters))
        raise PastLimitError(f"read as {notation.axes!r}, {error}{remedy}") from None
    return shape


def _pool_remedy(axes: str, sizes: dict[str, int]) -> str:
    if sizes["k"] <= MAX_USERS or "t" in axes:
        return ""
    if sizes["d"] > 1:
        return f"; a pool has all its users along d, as in one cell name{{1}} of a variable, and {POOL_REMEDY}"
    pool = axes.translate(str.maketrans("dk", "kd"))
    return f"; if that axis does hold users, read them as a pool with axes={pool!r} (--axes {pool}), and {POOL_REMEDY}"


def _convert(values: np.ndarray, axes: str, settings: Settings) -> Channels:
    """Take an array of fitted shape as gains, or estimate them from it."""
    is_complex = values.dtype.kind == "c"
    if is_complex and "s" not in axes and not holds_covariances(axes):
        _check_not_gains(values)
    if is_complex or "c" in axes or holds_covariances(axes) or sizes_of(values.shape, axes)["s"] > 1:
        return Channels(*analyse(values, axes, settings.basis, settings.assess))
    check_gains(values)
    return Channels(_in_c_order(arrange(values, axes).reshape(omega_shape(values.shape, axes))), None)


def _check_not_gains(values: np.ndarray) -> None:
    """Gains that were computed as h times its conjugate are of complex type. They are no snapshot of a channel."""
    low, high = values.real.min(), values.real.max()
    if high > 0 and max(-low, -values.imag.min(), values.imag.max()) <= _ROUNDING * high:
        raise ValueError(
            "it is complex, but all values are real and not negative; "
            "if they are gains, save their real part, and if they are samples, give them an axis s"
        )


def _in_c_order(drops: np.ndarray) -> FloatArray:
    """Copy a few drops at a time. In one go, a large transposition misses the cache on every entry."""
    if drops.flags.c_contiguous:
        return drops.astype(np.float64, copy=False)
    omega = np.empty(drops.shape)
    for start in range(0, len(drops), _DROPS_PER_COPY):
        omega[start : start + _DROPS_PER_COPY] = drops[start : start + _DROPS_PER_COPY].copy(order="K")
    return omega


def _convert_cells(
    selection: Selection, notation: Notation, shapes: dict[Shape, Shape], shape: Shape, settings: Settings
) -> Channels:
    """Convert cells that each hold whole users, a batch at a time. Zeros pad short users, and stand for empty cells."""
    if settings.basis is not None:  # Refuse it here, so that no cell is blamed.
        beam_basis(shape[-1], settings.basis)
    omega, mismatch, estimated = np.zeros(shape), np.zeros(shape[:3]), False
    # Views with the cells' axes first, in their order.
    outer_axes, front = [LEADING.index(letter) for letter in notation.outer], range(len(notation.outer))
    omega_by_cell, mismatch_by_cell = np.moveaxis(omega, outer_axes, front), np.moveaxis(mismatch, outer_axes, front)
    # A batch runs along one of the cells' axes. It is k only if nothing else is, because that has a low limit.
    along = min(notation.outer, key=LEADING.index)
    for places, batch in _batches(selection, shapes):
        try:
            part = _convert(batch, along + notation.inner, settings)
        except ValueError:
            _blame_cell(selection, places, batch, notation.inner, settings)
            raise
        cells = np.unravel_index(places, notation.cell_shape)
        gains = np.moveaxis(part.omega, LEADING.index(along), 0)
        antennas = omega_by_cell[..., : gains.shape[-2], :]
        antennas[cells] = gains.reshape(len(places), *antennas.shape[len(cells) :])
        if part.mismatch is not None:
            shares = np.moveaxis(part.mismatch, LEADING.index(along), 0)
            mismatch_by_cell[cells] = shares.reshape(len(places), *mismatch_by_cell.shape[len(cells) :])
            estimated = True
    return Channels(omega, mismatch if estimated else None)


def _batches(selection: Selection, shapes: dict[Shape, Shape]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Read the cells in the file's order, and yield stacks of one shape with their places."""
    dtype = complex if selection.is_complex else float
    waiting: dict[Shape, dict[int, np.ndarray]] = defaultdict(dict)
    entries = 0
    for place, array in zip(selection.places, selection.arrays, strict=True):
        shape = shapes[array.shape]
        waiting[shape][place] = array.read().reshape(shape)
        entries += math.prod(shape)
        if entries >= BATCH_ENTRIES or place == selection.places[-1]:
            yield from ((list(cells), np.array(list(cells.values()), dtype)) for cells in waiting.values())
            waiting.clear()
            entries = 0


def _blame_cell(selection: Selection, places: list[int], batch: np.ndarray, axes: str, settings: Settings) -> None:
    """Raise the complaint about the first cell of a batch that fails alone."""
    for place, values in zip(places, batch, strict=True):
        try:
            _convert(values, axes, settings)
        except ValueError as error:
            raise ValueError(f"{selection.cell_name(place)}: {error}") from None
