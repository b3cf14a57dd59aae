"""Eigenvectors of a ULA's correlation matrix, by Jacobi rotations.

LAPACK is not used, because at 4 by 4 its set-up alone would take a third of a reset's time.
"""

import math

import numpy as np

from remimo_env.model.units import ComplexArray, FloatArray
from remimo_env.runtime.jit import inlined, subroutine

# An entry this small, relative to the diagonal, is not rotated away, because Ω is summed in single precision anyway.
_NEGLIGIBLE = 1e-7
# Convergence is quadratic, and 32 antennas need about ten sweeps.
_MAX_SWEEPS = 40


@subroutine
def eigenvectors(lags: ComplexArray) -> ComplexArray:
    """Return as rows, strongest first, the eigenvectors of the Hermitian R with R[i + l, i] = lags[l]."""
    size = len(lags)
    # With J the reversal and Q = (I + jJ)/√2, the matrix QᴴRQ is real and symmetric.
    matrix = np.empty((size, size))
    basis = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            mirrored = i + j - (size - 1)
            matrix[i, j] = (lags[abs(i - j)].real - np.sign(mirrored) * lags[abs(mirrored)].imag) / lags[0].real
            basis[i, j] = 1.0 if i == j else 0.0
    for _ in range(_MAX_SWEEPS):
        if not _sweep(matrix, basis):
            break
    vectors = np.empty((size, size), np.complex128)
    for n in range(size):
        # The eigenvalues are now on the diagonal. Of two equal ones, the earlier ranks first.
        rank = 0
        for i in range(size):
            if matrix[i, i] > matrix[n, n] or (matrix[i, i] == matrix[n, n] and i < n):
                rank += 1
        for i in range(size):
            vectors[rank, i] = complex(basis[n, i], basis[n, size - 1 - i]) * math.sqrt(0.5)
    return vectors


@inlined
def _sweep(matrix: FloatArray, basis: FloatArray) -> bool:
    """Apply one Jacobi rotation per entry off the diagonal, and return whether any was needed."""
    rotated = False
    for p in range(len(matrix)):
        for q in range(p):
            if abs(matrix[p, q]) > _NEGLIGIBLE:
                rotated = True
                # The rotation's angle is that of a right triangle with the sides `adjacent` and `opposite`.
                gap = matrix[q, q] - matrix[p, p]
                opposite = 2.0 * matrix[p, q]
                adjacent = gap + math.copysign(math.sqrt(gap * gap + opposite * opposite), gap)
                scale = 1.0 / math.sqrt(adjacent * adjacent + opposite * opposite)
                cosine = adjacent * scale
                sine = opposite * scale
                for i in range(len(matrix)):
                    matrix[p, i], matrix[q, i] = _turn(matrix[p, i], matrix[q, i], cosine, sine)
                    basis[p, i], basis[q, i] = _turn(basis[p, i], basis[q, i], cosine, sine)
                for i in range(len(matrix)):
                    matrix[i, p], matrix[i, q] = _turn(matrix[i, p], matrix[i, q], cosine, sine)
    return rotated


@inlined
def _turn(x: float, y: float, cosine: float, sine: float) -> tuple[float, float]:
    return cosine * x - sine * y, sine * x + cosine * y
