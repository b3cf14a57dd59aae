"""`filter` on a panel: an estimate of Ω without learning.

A *cell* is one row and column of beams, and a *plane* is one eigenmode and polarisation. A path lights a few cells, in
a cross along its row and its column, and the same ones in all planes.

1. Pool the planes into one picture of the cells.
2. Expect each cell's gain from its neighbours, its row and its column. Take the posterior mean under an exponential
   prior of that size, which keeps peaks and takes noise for no gain.
3. Weigh the planes anew by the cells that stand out, and repeat.
4. Split each cell over the planes as the cells around it are split, and end with a Wiener gain.

The constants were tuned for the RE on random sites of the wide mix. No ray-traced site was used for that.
"""

import math

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, keep_nulls
from remimo_baselines.allocators.estimators.wiener import refine
from remimo_env import Panel
from remimo_env.model.units import FloatArray

_ROUNDS = 4
# A plane's weight in the pooled picture is its share of the gain to this power.
_POOLING = 0.3
# A cell's prior is a weighted sum of the cell itself, the cells beside it, the cells above and below it, the product of
# its row and its column, and the mean of all cells. These are the five weights.
_SELF = 0.06
_BESIDE = 0.17
_ABOVE = 0.05
_CROSS = 0.3
_MEAN = 0.004
# The users' mean shares of the planes count as much as this many samples of a strong cell.
_SHARE_PRIOR = 5.0
# The surrounding cells have this weight in a cell's split over the planes.
_AROUND = 0.8
# The user's shares have this weight in that split, if there is one sample.
_MEAN_SPLIT = 1.2
# `refine` explains these two arguments.
_SPREAD_FACTOR = 2.0
_LEAST_SPREAD = 0.15
# No gain is taken to lie further above its own measurement than this many deviations of the fading.
_MOST_DEVIATIONS = 1.5
# The axes of the planes and of the cells, in arrays of (K, N, polarisations, rows, columns).
_PLANES = (1, 2)
_ROW_AXIS = 3
_COLUMN_AXIS = 4
_CELLS = (_ROW_AXIS, _COLUMN_AXIS)
# The posterior's centre stays above this many deviations. Further down, the two terms of its mean cancel to rounding.
_LOWEST_CENTRE = -25


def panel_gains(evidence: Evidence) -> FloatArray:
    """Return the estimate of (K, N, M) gains, in the unit of the evidence."""
    users, modes, beams = evidence.measured.shape
    panel = evidence.panel or Panel(1, beams)
    signal = evidence.measured.reshape(users, modes, *panel.shape) - 1
    noise = 1 / evidence.samples.reshape(-1, 1, 1, 1, 1)
    shares = _unit_mean(np.maximum(_sum(signal, _CELLS), 0) + 0.1 * np.sqrt(noise * panel.rows * panel.columns))
    usual = shares.mean(axis=0)
    for turn in range(_ROUNDS):
        pooling = shares**_POOLING
        pooling /= _sum(pooling * shares, _PLANES)
        pooled = _sum(pooling * signal, _PLANES)
        if turn == 0:
            cells = np.maximum(pooled, 0) + 0.05 * np.sqrt(noise / shares[0].size)
        deviation = np.sqrt(noise * _sum((pooling * (1 + shares * cells)) ** 2, _PLANES))
        cells = _posterior_mean(pooled, deviation, _expected(cells))
        # A cell says most about the planes where it is above the noise, and does not drown the others.
        trusted = signal * (cells / (1 + cells) ** 2)
        shares = _unit_mean(np.maximum(_sum(trusted, _CELLS), 0) + _SHARE_PRIOR * noise * usual)
    around = _neighbours(trusted, _ROW_AXIS) + _neighbours(trusted, _COLUMN_AXIS)
    nearby = (trusted + _AROUND * around).mean(axis=2, keepdims=True)
    split = np.maximum(nearby, 0) + shares * (_MEAN_SPLIT * noise)
    gains = (split * (cells / _sum(pooling * split, _PLANES))).reshape(users, -1)
    refine(signal.reshape(users, -1), noise.ravel(), _SPREAD_FACTOR, _LEAST_SPREAD, 1.0, gains)
    return keep_nulls(gains, evidence, _MOST_DEVIATIONS)


def _expected(cells: FloatArray) -> FloatArray:
    """Return each cell's prior mean, given the current estimate of all cells."""
    total = _sum(cells, _CELLS)
    crossed = _sum(cells, _ROW_AXIS) * _sum(cells, _COLUMN_AXIS) / total
    near = _SELF * cells + _BESIDE * _neighbours(cells, _COLUMN_AXIS) + _ABOVE * _neighbours(cells, _ROW_AXIS)
    return near + _CROSS * crossed + _MEAN / cells[0].size * total


def _posterior_mean(measured: FloatArray, deviation: FloatArray, prior_mean: FloatArray) -> FloatArray:
    """Under normal noise and an exponential prior, the posterior is a normal law that is cut off at zero."""
    import scipy.special

    centre = np.maximum(measured / deviation - deviation / prior_mean, _LOWEST_CENTRE)
    return deviation * (centre + math.sqrt(2 / math.pi) / scipy.special.erfcx(-centre / math.sqrt(2)))


def _neighbours(values: FloatArray, axis: int) -> FloatArray:
    """Return the mean of the two neighbours. The beams form a ring in both directions."""
    places = np.arange(values.shape[axis])
    return (values.take(places - 1, axis) + values.take(places + 1 - len(places), axis)) / 2


def _unit_mean(shares: FloatArray) -> FloatArray:
    return shares * (shares[0].size / _sum(shares, _PLANES))


def _sum(values: FloatArray, axes: int | tuple[int, int]) -> FloatArray:
    return values.sum(axis=axes, keepdims=True)
