"""The third step: from arrays, as their author laid them out, to Ω."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from remimo_env.channels.axes import LEADING, Shape, arrange, fit_shape, holds_covariances, omega_shape, sizes_of
from remimo_env.channels.estimation import BATCH_ENTRIES, Estimate
from remimo_env.channels.files.notation import NOUNS, FittedAxes
from remimo_env.channels.files.selection import Selection
from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.mistakes import check_not_complex_parts, check_not_gains
from remimo_env.model.checks import MAX_USERS, check_gains
from remimo_env.model.panel import Panel
from remimo_env.model.precoding import Basis, beam_basis
from remimo_env.model.units import FloatArray

# Enough to fill a cache line where the drops are the innermost axis, as in MATLAB's order.
_DROPS_PER_COPY = 16

Conversion = Callable[[np.ndarray, str], Estimate]
"""From an array and its axes to Ω."""


def to_omega(selection: Selection, layout: FittedAxes, from_matlab: bool, estimate: Conversion) -> Estimate:
    """Read the arrays, and `estimate` Ω unless they are gains. Their headers are checked against the limits first."""
    shapes = _fitted_shapes(selection, layout, from_matlab)
    shape = _checked_shape(layout, list(shapes.values()))
    convert = partial(_convert, estimate=estimate)
    holds_whole_users = set(layout.cell_axes) <= set(LEADING)
    if selection.empty_cells and ("k" in layout.array_axes or not holds_whole_users):
        gap = np.setdiff1d(np.arange(len(selection.places) + 1), selection.places)[0]
        raise ValueError(f"{selection.cell_name(gap)} is empty, which only the cell of one user may be")
    if not selection.levels:
        values = selection.arrays[0].read()
    elif layout.cell_axes and holds_whole_users:
        return _convert_cells(selection, layout, shapes, shape, convert)
    elif len(set(shapes.values())) > 1:
        raise ValueError(f"read as {layout.axes!r}, the cells must all have one shape")
    else:
        values = np.empty((len(selection.arrays), *layout.array_shape), complex if selection.is_complex else float)
        for place, array in zip(selection.places, selection.arrays, strict=True):
            values[place] = array.read().reshape(layout.array_shape)
    return convert(values.reshape(layout.cell_shape + layout.array_shape), layout.cell_axes + layout.array_axes)


def holds_gains(selection: Selection, layout: FittedAxes) -> bool:
    """Tell arrays that are Ω already."""
    return not (selection.is_complex or "c" in layout.axes or holds_covariances(layout.axes))


def check_basis(basis: Basis, beams: int) -> None:
    """Refuse beams that are not those of the file's base station."""
    if isinstance(basis, Panel) and basis.beams != beams:
        raise ValueError(
            f"the file has {beams} base-station antennas, but --planar (or basis) describes {basis.beams}; "
            f"give ROWSxCOLUMNS, or with two polarisations ROWSxCOLUMNSxPOLARISATIONS, whose product is {beams}"
        )
    if basis is not None:
        beam_basis(beams, basis)


def _fitted_shapes(selection: Selection, layout: FittedAxes, from_matlab: bool) -> dict[Shape, Shape]:
    """Fit each shape that occurs. Users may differ in their antennas, samples and paths, and in nothing else."""
    shapes: dict[Shape, Shape] = {}
    for place, array in zip(selection.places, selection.arrays, strict=True):
        if array.shape in shapes:
            continue
        try:
            shapes[array.shape] = fit_shape(array.shape, layout.array_axes, from_matlab)
        except ValueError as error:
            raise ValueError(f"{selection.cell_name(place)}: {error}") from None
        for letter, length, usual in zip(layout.array_axes, shapes[array.shape], layout.array_shape, strict=True):
            if length != usual and letter not in "nsp":
                raise ValueError(
                    f"read as {layout.axes!r}, the cells differ in their number of {NOUNS[letter]}s: "
                    f"{selection.cell_name(place)} has {length}, and another has {usual}"
                )
    return shapes


def _checked_shape(layout: FittedAxes, shapes: list[Shape]) -> Shape:
    """Return the shape of Ω, with room for the user with the most antennas."""
    longest = tuple(max(axis_lengths) for axis_lengths in zip(*shapes, strict=True))
    lengths = layout.cell_shape + longest
    try:
        shape = omega_shape(lengths, layout.cell_axes + layout.array_axes)
        check_entries(shape)
    except ValueError as error:
        raise ValueError(f"read as {layout.axes!r}, {error}{_pool_remedy(layout)}") from None
    return shape


def _pool_remedy(layout: FittedAxes) -> str:
    if layout.sizes["k"] <= MAX_USERS or "t" in layout.axes:
        return ""
    drawing = "and users=K (--users K) then draws K users for each drop"
    if layout.sizes["d"] > 1:
        return f"; a pool has all its users along d, as in one cell name{{1}} of a variable, {drawing}"
    pool = layout.axes.translate(str.maketrans("dk", "kd"))
    return f"; if that axis does hold users, read them as a pool with axes={pool!r} (--axes {pool}), {drawing}"


def _convert(values: np.ndarray, axes: str, estimate: Conversion) -> Estimate:
    """Take an array of fitted shape as gains, or estimate them from it."""
    is_complex = values.dtype.kind == "c"
    if is_complex and not set("sp") & set(axes) and not holds_covariances(axes):
        check_not_gains(values)
    if is_complex or "c" in axes or holds_covariances(axes):
        return estimate(values, axes)
    check_not_complex_parts(values, axes)
    sizes = sizes_of(values.shape, axes)
    if sizes["s"] * sizes["p"] > 1:
        return estimate(values, axes)
    check_gains(values)
    return Estimate(_in_c_order(arrange(values, axes).reshape(omega_shape(values.shape, axes))))


def _in_c_order(drops: np.ndarray) -> FloatArray:
    """Copy a few drops at a time. In one go, a large transposition misses the cache on every entry."""
    if drops.flags.c_contiguous:
        return drops.astype(np.float64, copy=False)
    omega = np.empty(drops.shape)
    for start in range(0, len(drops), _DROPS_PER_COPY):
        omega[start : start + _DROPS_PER_COPY] = drops[start : start + _DROPS_PER_COPY].copy(order="K")
    return omega


def _convert_cells(
    selection: Selection, layout: FittedAxes, shapes: dict[Shape, Shape], shape: Shape, convert: Conversion
) -> Estimate:
    """Convert cells that each hold whole users, a batch at a time. Zeros pad short users, and stand for empty cells."""
    omega = np.zeros(shape)
    mismatch = np.zeros(shape[:3])
    samples = np.full(shape[:3], None)
    offset = 0j
    estimated = False
    # A batch is labelled as one of the cells' axes. The letter k is the last choice, because its limit is low.
    along = min(layout.cell_axes, key=LEADING.index)
    for places, batch in _batches(selection, shapes):
        try:
            part = convert(batch, along + layout.array_axes)
        except ValueError:
            for place, values in zip(places, batch, strict=True):  # Name the first cell that fails alone.
                try:
                    convert(values, layout.array_axes)
                except ValueError as error:
                    raise ValueError(f"{selection.cell_name(place)}: {error}") from None
            raise
        # Each user's drop, step and number: from its cell where the cells have that axis, and else from the array.
        within: dict[str, np.ndarray] = dict(zip(LEADING, np.indices(part.omega.shape[:3], sparse=True), strict=True))
        cells = dict(zip(layout.cell_axes, np.unravel_index(places, layout.cell_shape), strict=True))
        users = tuple(cells[letter][within[along]] if letter in cells else within[letter] for letter in LEADING)
        omega[..., : part.omega.shape[-2], :][users] = part.omega
        if part.mismatch is not None:
            mismatch[users] = part.mismatch
            offset = offset + part.offset
            estimated = True
        if part.samples is not None:
            samples[users] = part.samples
    return Estimate(omega, mismatch if estimated else None, offset, None if part.samples is None else samples)


def _batches(selection: Selection, shapes: dict[Shape, Shape]) -> Iterator[tuple[list[int], np.ndarray]]:
    """Read the cells in the file's order, and yield stacks of one shape with their places."""
    least_type = np.complex64 if selection.is_complex else np.float64
    waiting: dict[Shape, dict[int, np.ndarray]] = defaultdict(dict)
    entries = 0
    for place, array in zip(selection.places, selection.arrays, strict=True):
        shape = shapes[array.shape]
        waiting[shape][place] = array.read().reshape(shape)
        entries += math.prod(shape)
        if entries >= BATCH_ENTRIES or place == selection.places[-1]:
            for cells in waiting.values():
                stack = np.array(list(cells.values()))
                yield list(cells), stack.astype(np.result_type(stack, least_type), copy=False)
            waiting.clear()
            entries = 0
