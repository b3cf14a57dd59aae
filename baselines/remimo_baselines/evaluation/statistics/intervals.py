"""Confidence intervals for a mean over drops, and over training seeds.

The budgets and pilots of one drop are not independent, so the drop is the unit. `benchmarks/interval_coverage.py`
measures how often these intervals hold the true mean.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from remimo_baselines.evaluation.running.rows import Row
from remimo_env.model.units import FloatArray

BOOTSTRAP_SEED = 0
BOOTSTRAP_RESAMPLES = 2000
CONFIDENCE = 0.95
# With fewer drops, a sample may well lack the rare problems that move the mean, and no method can know.
ROUGH_BELOW_DROPS = 30
# With fewer still, an interval is so wide that a report leaves it out.
LEAST_DROPS_SHOWN = 5
# From here on the plain percentile bootstrap covers as it should.
_MANY_DROPS = 200
# A resample that misses the only outlier has almost no spread. It is given this part of the sample's.
_LEAST_SPREAD = 0.1
# Resamples are drawn about this many values at a time, so that memory stays flat.
_BOOTSTRAP_BLOCK = 2**17
_TAILS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)


class Interval(TypedDict):
    """A mean with its bounds. One drop gives no bounds."""

    mean: float
    low: float | None
    high: float | None


def by_seed_and_drop(rows: Sequence[Row], values: FloatArray) -> FloatArray:
    """Average one entry's values, one for each row, into a (training seeds, drops) array."""
    drops, drop = np.unique([row.drop for row in rows], return_inverse=True)
    cell = np.array([row.training_seed for row in rows]) * len(drops) + drop
    return (np.bincount(cell, values) / np.bincount(cell)).reshape(-1, len(drops))


def mean_interval(scores: FloatArray, minus: FloatArray | None = None) -> Interval:
    """Estimate the mean of (training seeds, drops) scores, or their difference from others on the same drops.

    Drops and seeds are drawn independently of each other, so their margins add in squares.
    """
    entries = [scores] if minus is None else [scores, -minus]
    per_drop = np.sum([each.mean(axis=0) for each in entries], axis=0)
    mean = float(per_drop.mean())
    if len(per_drop) == 1:
        return Interval(mean=mean, low=None, high=None)
    of_seeds = [_student_margin(each.mean(axis=1)) for each in entries if len(each) > 1]
    below, above = (math.hypot(margin, *of_seeds) for margin in _bootstrap_margins(per_drop))
    return Interval(mean=mean, low=mean - below, high=mean + above)


def _bootstrap_margins(values: FloatArray) -> tuple[float, float]:
    """Return how far the interval reaches below and above the mean.

    For few drops each side is the widest of Student's t and of the studentised bootstrap, equal-tailed and symmetric.
    Each of the three alone falls short on some shape of distribution.
    """
    spread = values.std(ddof=1)
    if spread == 0:
        return 0.0, 0.0
    count = len(values)
    deviations = values - values.mean()
    if count >= _MANY_DROPS:
        shifts = np.concatenate([deviations[picks].mean(axis=1) for picks in _resamples(count)])
        low, high = np.quantile(shifts, _TAILS)
        return -low, high
    shifts = _weights(count) @ deviations
    variances = (_weights(count) @ deviations**2 - shifts**2) * count / (count - 1)
    errors = shifts / np.sqrt(np.maximum(variances / spread**2, _LEAST_SPREAD**2))
    low, high = np.quantile(errors, _TAILS)
    symmetric = max(np.quantile(np.abs(errors), CONFIDENCE), _student_margin(values))
    return max(high, symmetric), max(-low, symmetric)


def _resamples(count: int) -> Iterator[NDArray[np.int64]]:
    """Yield the drops that each resample picks, in blocks of resamples. Every allocator gets the same ones."""
    rng = np.random.default_rng(BOOTSTRAP_SEED)
    block = max(1, _BOOTSTRAP_BLOCK // count)
    for done in range(0, BOOTSTRAP_RESAMPLES, block):
        yield rng.integers(count, size=(min(block, BOOTSTRAP_RESAMPLES - done), count))


@lru_cache(maxsize=4)
def _weights(count: int) -> FloatArray:
    """Return each drop's part in each resample. A report has hundreds of intervals, on a few counts of drops."""
    return np.array([np.bincount(picks, minlength=count) for block in _resamples(count) for picks in block]) / count


def _student_margin(values: FloatArray) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(len(values) - 1, _TAILS[1]) * values.std(ddof=1) / math.sqrt(len(values)))
