"""Sums and dot products in vector instructions, with a fixed order of additions.

LLVM vectorises a sum only if it may reorder it. The last bits then depend on which kernels a process loaded first,
and a solver can turn those into another local optimum. Here the lanes are spelt out, so every processor adds alike.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from remimo_env.runtime.jit import inlined

_LANES = 8


@intrinsic
def _dot(context: Any, a: Any, start_a: Any, b: Any, start_b: Any, count: Any) -> Any:
    return _are_doubles(a, b) and (types.float64(a, types.intp, b, types.intp, types.intp), _emit_sum_of_products)


@intrinsic
def _sum(context: Any, a: Any, start: Any, count: Any) -> Any:
    return _are_doubles(a) and (types.float64(a, types.intp, types.intp), _emit_sum_of_products)


def _are_doubles(*arrays: Any) -> bool | None:
    """None tells Numba that the types do not fit."""
    return all(each.layout == "C" and each.dtype == types.float64 for each in arrays) or None


def _emit_sum_of_products(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The arguments are one or two pairs of an array and a flat start, and then the count."""
    rows = [
        builder.gep(context.make_array(signature.args[at])(context, builder, arguments[at]).data, [arguments[at + 1]])
        for at in range(0, len(arguments) - 1, 2)
    ]
    count, double = arguments[-1], ir.DoubleType()

    def accumulate(kind: Any, start: Any, stop: Any, stride: int) -> Any:
        running = cgutils.alloca_once(builder, kind)
        builder.store(kind(None), running)
        with cgutils.for_range_slice(builder, start, stop, count.type(stride)) as (index, _):
            places = (builder.bitcast(builder.gep(row, [index]), kind.as_pointer()) for row in rows)
            product = reduce(builder.fmul, (builder.load(place, align=8) for place in places))
            builder.store(builder.fadd(builder.load(running), product), running)
        return builder.load(running)

    whole = builder.and_(count, count.type(-_LANES))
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
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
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
