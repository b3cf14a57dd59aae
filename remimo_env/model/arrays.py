"""Loops over contiguous arrays, for use in kernels.

Numba's own forms of these (`a[:] = b`, `(a * b).sum()`) bring broadcasting and error formatting into
every caller, which multiplies the time to compile, and they allocate.
"""

import numpy as np

from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel


@kernel
def overwrite(target: FloatArray, source: FloatArray) -> None:
    """target[...] = source."""
    to, values = np.ravel(target), np.ravel(source)
    for i in range(len(to)):
        to[i] = values[i]


@kernel
def scale(target: FloatArray, factor: float) -> None:
    """target *= factor."""
    to = np.ravel(target)
    for i in range(len(to)):
        to[i] *= factor


@kernel
def total(values: FloatArray) -> float:
    """values.sum(), in four chains so that the additions overlap."""
    flat = np.ravel(values)
    s0 = s1 = s2 = s3 = 0.0
    for quad in range(len(flat) >> 2):
        j = 4 * quad
        s0, s1, s2, s3 = s0 + flat[j], s1 + flat[j + 1], s2 + flat[j + 2], s3 + flat[j + 3]
    for j in range(len(flat) & ~3, len(flat)):
        s0 += flat[j]
    return (s0 + s1) + (s2 + s3)


@kernel
def inner(a: FloatArray, b: FloatArray) -> float:
    """(a * b).sum()."""
    return dot_rows(a.reshape(1, a.size), 0, b.reshape(1, b.size), 0, a.size)


@inlined
def dot_rows(a: FloatArray, row_a: int, b: FloatArray, row_b: int, count: int) -> float:
    """a[row_a, :count] @ b[row_b, :count], in four chains."""
    s0 = s1 = s2 = s3 = 0.0
    for quad in range(count >> 2):
        j = 4 * quad
        s0 += a[row_a, j] * b[row_b, j]
        s1 += a[row_a, j + 1] * b[row_b, j + 1]
        s2 += a[row_a, j + 2] * b[row_b, j + 2]
        s3 += a[row_a, j + 3] * b[row_b, j + 3]
    for j in range(count & ~3, count):
        s0 += a[row_a, j] * b[row_b, j]
    return (s0 + s1) + (s2 + s3)
