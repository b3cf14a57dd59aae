"""Loops over contiguous arrays, for use in kernels.

Numba's own forms of these (`a[:] = b`, `a *= b`) bring broadcasting and error formatting into
every caller, which multiplies the time to compile, and they allocate.
"""

import numpy as np

from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel, subroutine


@subroutine
def overwrite(target: FloatArray, source: FloatArray) -> None:
    """target[...] = source."""
    flat_target = np.ravel(target)
    flat_source = np.ravel(source)
    for i in range(len(flat_target)):
        flat_target[i] = flat_source[i]


@kernel
def scale(target: FloatArray, factor: float) -> None:
    """target *= factor."""
    flat_target = target.flat  # Unlike np.ravel, this makes no call and no view.
    for i in range(target.size):
        flat_target[i] *= factor
