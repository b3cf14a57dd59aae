"""`filter` on a panel: an estimate of Ω without learning.

A *cell* is one row and column of beams, and a *plane* is one eigenmode and polarisation. A path lights a few cells, in
a cross along its row and its column, and the same ones in all planes.

1. Pool the planes into one picture of the cells.
2. Expect each cell's gain from its neighbours, its row and its column. Take the posterior mean under an exponential
   prior of that size, which keeps peaks and takes noise for no gain.
3. Weigh the planes anew by the cells that stand out, and repeat.
4. Split each cell over the planes as the cells around it are split, and end with a Wiener gain.

The constants were tuned for the RE on random sites of the wide mix. Nothing traced had a part in that.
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
# What a cell's prior takes from itself, from those beside and above it, from its row times its column, and from all.
_SELF, _BESIDE, _ABOVE, _CROSS, _MEAN = 0.06, 0.17, 0.05, 0.3, 0.004
# The users' mean shares of the planes count as much as this many samples of a strong cell.
_SHARE_PRIOR = 5.0
# In a cell's split: the weight of the cells around it, and of the user's shares at one sample.
_AROUND, _MEAN_SPLIT = 0.8, 1.2
_SPREAD_FACTOR, _LEAST_SPREAD = 2.0, 0.15
# No gain is taken to lie further above its own measurement than this many deviations of the fading.
_MOST_DEVIATIONS = 1.5
# The axes of the planes and of the cells, in arrays of (K, N, polarisations, rows, columns).
_PLANES, _CELLS = (1, 2), (3, 4)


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
    nearby = (trusted + _AROUND * (_neighbours(trusted, 3) + _neighbours(trusted, 4))).mean(axis=2, keepdims=True)
    split = np.maximum(nearby, 0) + shares * (_MEAN_SPLIT * noise)
    gains = (split * (cells / _sum(pooling * split, _PLANES))).reshape(users, -1)
    refine(signal.reshape(users, -1), noise.ravel(), _SPREAD_FACTOR, _LEAST_SPREAD, 1.0, gains)
    return keep_nulls(gains, evidence, _MOST_DEVIATIONS)


def _expected(cells: FloatArray) -> FloatArray:
    total = _sum(cells, _CELLS)
    crossed = _sum(cells, 3) * _sum(cells, 4) / total
    near = _SELF * cells + _BESIDE * _neighbours(cells, 4) + _ABOVE * _neighbours(cells, 3)
    return near + _CROSS * crossed + _MEAN / cells[0].size * total


def _posterior_mean(measured: FloatArray, deviation: FloatArray, prior_mean: FloatArray) -> FloatArray:
    """Under normal noise and an exponential prior, the posterior is a normal law that is cut off at zero."""
    import scipy.special

    # Further down, the two terms would cancel to rounding.
    centre = np.maximum(measured / deviation - deviation / prior_mean, -25)
    return deviation * (centre + math.sqrt(2 / math.pi) / scipy.special.erfcx(-centre / math.sqrt(2)))


def _neighbours(values: FloatArray, axis: int) -> FloatArray:
    """Return the mean of the two neighbours. The beams form a ring in both directions."""
    places = np.arange(values.shape[axis])
    return (values.take(places - 1, axis) + values.take(places + 1 - len(places), axis)) / 2


def _unit_mean(shares: FloatArray) -> FloatArray:
    return shares * (shares[0].size / _sum(shares, _PLANES))


def _sum(values: FloatArray, axes: int | tuple[int, int]) -> FloatArray:
    return values.sum(axis=axes, keepdims=True)
