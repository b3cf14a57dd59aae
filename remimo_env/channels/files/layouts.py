"""From a variable, as its author laid it out, to drops of Ω."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.axes import COMPLEX_LAYOUTS, arrange, evident_axes, fit_shape, sizes_of
from remimo_env.channels.estimation import analyse
from remimo_env.channels.files.variables import Variable, check_entries
from remimo_env.model.checks import check_gains, check_sizes
from remimo_env.model.units import FloatArray

# Enough to fill a cache line where the drops are the innermost axis, as in MATLAB's order.
_DROPS_PER_COPY = 16


class Layout(NamedTuple):
    """How the caller wants a variable read."""

    axes: str | None
    from_matlab: bool
    basis: ArrayLike | None
    assess: bool


class Drops(NamedTuple):
    """What a variable held."""

    omega: FloatArray
    """(drops, K, N, M)."""
    axes: str
    mismatch: FloatArray | None = None
    """(drops, K), if Ω was estimated from antenna-domain data."""


def from_array(variable: Variable, layout: Layout) -> Drops:
    """Read a numeric array. Its header is checked against the limits first."""
    axes = layout.axes or evident_axes(variable.shape)
    shape = fit_shape(variable.shape, axes, layout.from_matlab)
    sizes = sizes_of(shape, axes)
    try:
        check_sizes(sizes["k"], sizes["n"], sizes["m"])
    except ValueError as error:
        raise ValueError(f"read as {axes!r}, {error}") from None
    values = variable.read().reshape(shape)
    is_complex = values.dtype.kind == "c"
    if axes.count("m") == 2 or sizes["s"] > 1 or (is_complex and "s" in axes):
        omega, mismatch = analyse(values, axes, layout.basis, layout.assess)
        return Drops(omega, axes, mismatch)
    if is_complex:
        raise ValueError(
            "it is complex, and gains are real; for channel samples give axes with an s, as in " + COMPLEX_LAYOUTS
        )
    check_gains(values)
    omega = arrange(values, axes).reshape([sizes[letter] for letter in "dknm"])
    return Drops(_in_c_order(omega), axes)


def _in_c_order(drops: np.ndarray) -> FloatArray:
    """Copy a few drops at a time. In one go, a large transposition misses the cache on every entry."""
    if drops.flags.c_contiguous:
        return drops.astype(np.float64, copy=False)
    omega = np.empty(drops.shape)
    for start in range(0, len(drops), _DROPS_PER_COPY):
        omega[start : start + _DROPS_PER_COPY] = drops[start : start + _DROPS_PER_COPY].copy(order="K")
    return omega


def from_cells(variable: Variable, layout: Layout) -> Drops:
    """Read a cell array with one matrix per user. In `axes`, d and k stand for the cell array's own axes."""
    outer = "".join(letter for letter in layout.axes or "" if letter in "dk") or "k"
    inner = "".join(letter for letter in layout.axes or "nm" if letter not in "dk")
    try:
        shape = fit_shape(variable.shape, outer) if np.prod(variable.shape) > 1 else (1,) * len(outer)
    except ValueError:
        raise ValueError(
            "say which axis of the cell array is the drop and which the user: axes 'dknm' or 'kdnm'"
        ) from None
    cells = arrange(variable.read().reshape(shape)[..., None], outer + "m")[..., 0, 0]
    check_entries((sum(np.prod(getattr(cell, "shape", 1), dtype=int) for cell in cells.flat),))
    users = [
        _from_cell(cells[index], index, layout._replace(axes=inner), layout.axes is None)
        for index in np.ndindex(cells.shape)
    ]
    matrices = [user.omega[0, 0] for user in users]
    if len({matrix.shape[1] for matrix in matrices}) > 1:
        raise ValueError(f"read as {inner!r}, the cells differ in their number of beams")
    sizes = check_sizes(cells.shape[1], max(map(len, matrices)), matrices[0].shape[1])
    check_entries((len(cells), *sizes))
    omega = np.zeros((len(cells), *sizes))
    for index, matrix in zip(np.ndindex(cells.shape), matrices, strict=True):
        omega[index][: len(matrix)] = matrix
    mismatches = [user.mismatch for user in users if user.mismatch is not None]
    return Drops(omega, outer + inner, np.reshape(mismatches, cells.shape) if len(mismatches) == len(users) else None)


def _from_cell(cell: object, index: tuple[int, ...], layout: Layout, unexplained: bool) -> Drops:
    try:
        if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "fiuc":
            raise ValueError("it must hold one user's full numeric matrix")
        check_entries(cell.shape)
        if unexplained and (cell.ndim != 2 or cell.shape[0] >= max(cell.shape[1], 2)):
            likely = "mn" if cell.ndim == 2 else "nm" + "s" * (cell.ndim - 2)
            raise ValueError(f"the shape {cell.shape} does not show which axis is which; likely axes='k{likely}'")
        return from_array(Variable(cell.shape, "", lambda: cell), layout)
    except ValueError as error:
        raise ValueError(f"the cell of user {index[1]} in drop {index[0]} (counted from 0): {error}") from None
