import math

import numpy as np
import pytest
from numba import njit

from remimo_env.runtime import simd

dot_rows, inner, sum_row, total = map(njit, (simd.dot_rows, simd.inner, simd.sum_row, simd.total))


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 40, 43])
def test_sums_are_exact_to_rounding_at_every_length(count):
    a, b = np.random.default_rng(count).random((2, 3, 43))
    assert dot_rows(a, 2, b, 1, count) == pytest.approx(math.fsum(a[2, :count] * b[1, :count]), rel=1e-15)
    assert sum_row(a, 1, count) == pytest.approx(math.fsum(a[1, :count]), rel=1e-15)
    assert total(a[0, :count]) == pytest.approx(math.fsum(a[0, :count]), rel=1e-15)
    assert inner(a[0, :count], b[0, :count]) == pytest.approx(math.fsum(a[0, :count] * b[0, :count]), rel=1e-15)
