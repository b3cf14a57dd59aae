"""Sums and dot products in vector instructions, with a fixed order of additions.

LLVM vectorises a sum only if it may reorder it. The last bits then depend on which kernels a process loaded first,
and that difference can lead a solver to another local optimum. This module writes the vector instructions itself, so
every processor adds in the same order. Kernels use the four functions at its end.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from remimo_env.runtime.jit import inlined

# A vector holds this many doubles. Each of these lanes keeps a running sum of its own.
_LANES = 8
_BYTES_PER_DOUBLE = 8


@intrinsic
def _dot(context: Any, a: Any, start_a: Any, b: Any, start_b: Any, count: Any) -> Any:
    if not _are_doubles(a, b):
        return None  # This tells Numba that the types do not fit.
    signature = types.float64(a, types.intp, b, types.intp, types.intp)
    return signature, _emit_sum_of_products


@intrinsic
def _sum(context: Any, a: Any, start: Any, count: Any) -> Any:
    if not _are_doubles(a):
        return None
    signature = types.float64(a, types.intp, types.intp)
    return signature, _emit_sum_of_products


def _are_doubles(*arrays: Any) -> bool:
    """Return whether all of these Numba types are contiguous arrays of doubles."""
    return all(array.layout == "C" and array.dtype == types.float64 for array in arrays)


def _emit_sum_of_products(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the LLVM code that sums one row, or the products of two rows.

    The arguments are one or two pairs of an array and the flat index at which its row starts, and then the count.
    """
    rows = []
    for position in range(0, len(arguments) - 1, 2):
        array = context.make_array(signature.args[position])(context, builder, arguments[position])
        row_start = arguments[position + 1]
        rows.append(builder.gep(array.data, [row_start]))
    count = arguments[-1]
    double = ir.DoubleType()

    def accumulate(kind: Any, start: Any, stop: Any, stride: int) -> Any:
        running = cgutils.alloca_once(builder, kind)
        builder.store(kind(None), running)
        with cgutils.for_range_slice(builder, start, stop, count.type(stride)) as (index, _):
            pointers = (builder.bitcast(builder.gep(row, [index]), kind.as_pointer()) for row in rows)
            factors = (builder.load(pointer, align=_BYTES_PER_DOUBLE) for pointer in pointers)
            product = reduce(builder.fmul, factors)
            builder.store(builder.fadd(builder.load(running), product), running)
        return builder.load(running)

    # Sum the whole vectors first, then add their lanes in halves, and last add the entries that are left over.
    whole = builder.and_(count, count.type(-_LANES))  # The count, rounded down to a multiple of _LANES.
    lanes = accumulate(ir.VectorType(double, _LANES), count.type(0), whole, _LANES)
    sums = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(_LANES)]
    while len(sums) > 1:
        half = len(sums) // 2
        sums = [builder.fadd(low, high) for low, high in zip(sums[:half], sums[half:], strict=True)]
    return builder.fadd(sums[0], accumulate(double, whole, count, 1))


def _add_in_lanes(terms: np.ndarray) -> float:
    """Add in NumPy, in the order of the vector instructions."""
    whole = len(terms) - len(terms) % _LANES
    lanes = terms[:whole].reshape(-1, _LANES).sum(axis=0)
    while len(lanes) > 1:
        half = len(lanes) // 2
        lanes = lanes[:half] + lanes[half:]
    return lanes[0] + sum(terms[whole:])


if config.DISABLE_JIT:  # Python cannot call an intrinsic.

    def _dot(a: Any, start_a: int, b: Any, start_b: int, count: int) -> float:
        return _add_in_lanes(a.ravel()[start_a:][:count] * b.ravel()[start_b:][:count])

    def _sum(a: Any, start: int, count: int) -> float:
        return _add_in_lanes(a.ravel()[start:][:count])


@inlined
def dot_rows(a: Any, row_a: int, b: Any, row_b: int, count: int) -> float:
    """a[row_a, :count] @ b[row_b, :count], for contiguous arrays of doubles."""
    return _dot(a, row_a * a.shape[1], b, row_b * b.shape[1], count)


@inlined
def inner(a: Any, b: Any) -> float:
    """(a * b).sum(), for contiguous arrays of doubles."""
    return _dot(a, 0, b, 0, a.size)


@inlined
def total(values: Any) -> float:
    """values.sum(), for a contiguous array of doubles."""
    return _sum(values, 0, values.size)


@inlined
def sum_row(a: Any, row: int, count: int) -> float:
    """a[row, :count].sum(), for a contiguous array of doubles."""
    return _sum(a, row * a.shape[1], count)
