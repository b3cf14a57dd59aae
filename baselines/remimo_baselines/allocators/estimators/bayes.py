"""`filter`: an estimate of Ω without learning. These are its steps on a line, and `panel_filter.py` has the others.

1. Pool each user's eigenmodes into one beam profile, with more weight on the stronger ones.
2. Smooth it by hidden Markov models from smooth to spiky, and average them by how well each explains it.
3. Split it over the eigenmodes as the neighbouring beams are split.
4. Move each entry towards its own measurement, as far as that deviates by more than its noise (a Wiener gain).

The constants were tuned for the RE on drops of the wide mix, which no suite holds.
"""

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, estimate_on_line_or_panel
from remimo_baselines.allocators.estimators.markov import LEVELS, smooth_chains
from remimo_baselines.allocators.estimators.panel_filter import panel_gains
from remimo_baselines.allocators.estimators.wiener import refine
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel

# An eigenmode's weight in the pooled profile is its share of the gain to this power.
_POOLING = 0.45
# A beam's gain is not split over the eigenmodes quite as its user's is, so the samples count for less.
_SAMPLE_DISCOUNT = 0.63
# The grid of levels adds this relative variance.
_GRID_VARIANCE = 1 / 58
# These are the weights of the neighbouring beams in a beam's split.
_NEIGHBOURS = np.array([0.1, 0.235, 0.33, 0.235, 0.1])
_REACH = len(_NEIGHBOURS) // 2
# This is the weight of the user's mean split, if there is one sample.
_MEAN_SPLIT = 0.6
# `refine` explains these three arguments.
_SPREAD_FACTOR = 1.25
_LEAST_SPREAD = 0.04
_KEPT = 0.1


def filter_gains(evidence: Evidence) -> FloatArray:
    """Return the estimate of (K, N, M) gains, in the unit of the evidence."""
    return estimate_on_line_or_panel(_line_gains, panel_gains, evidence)


def _line_gains(evidence: Evidence) -> FloatArray:
    signal = evidence.measured - 1
    samples = evidence.samples[:, None, None]
    users, _, beams = signal.shape
    shares = np.maximum(signal.sum(axis=2, keepdims=True), 0) + np.sqrt(beams / samples)
    shares /= shares.sum(axis=1, keepdims=True)
    pooling = shares.mT**_POOLING  # (K, 1, N), so that `pooling @` pools the eigenmodes.
    pooling /= pooling.sum(axis=2, keepdims=True)
    pooled = _smooth_profiles(evidence.measured, samples, pooling, shares / (pooling @ shares))
    gains = np.empty(signal.shape)
    _split(signal, pooled, shares * (_MEAN_SPLIT / samples), gains)
    gains *= pooled / (pooling @ gains)
    flat = (users, -1)
    refine(signal.reshape(flat), 1 / evidence.samples, _SPREAD_FACTOR, _LEAST_SPREAD, _KEPT, gains.reshape(flat))
    return gains


def _smooth_profiles(
    measured: FloatArray, samples: FloatArray, pooling: FloatArray, relative: FloatArray
) -> FloatArray:
    """Return (K, 1, M) pooled gains. `relative` is each eigenmode's mean gain over the pooled one."""
    profile = np.maximum(pooling @ measured, 1e-3)
    peak = np.maximum(profile.max(axis=2, keepdims=True) - 1, samples**-0.5)
    levels = peak * LEVELS
    variance = pooling**2 @ (1 + relative * levels) ** 2 / (samples * _SAMPLE_DISCOUNT)
    log_likelihood = _gamma_likelihood(profile, 1 + levels, variance + _GRID_VARIANCE * levels**2)
    means, fit = smooth_chains(log_likelihood)
    log_fit = np.log(fit).sum(axis=0)
    belief = np.exp(log_fit - log_fit.max(axis=1, keepdims=True))[..., None]
    return (means.swapaxes(0, 1) @ belief).mT * (peak / belief.sum(axis=1, keepdims=True))


def _gamma_likelihood(measured: FloatArray, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the (K, L, M) log-likelihood of (K, 1, M) values under (K, 1, L) Gamma laws, up to a term per beam."""
    import scipy.special

    rate = mean / variance
    shape = mean * rate
    terms = np.concatenate([shape * np.log(rate) - scipy.special.gammaln(shape), shape, -rate], axis=1)
    return terms.mT @ np.concatenate([np.ones(measured.shape), np.log(measured), measured], axis=1)


@kernel
def _split(signal: FloatArray, pooled: FloatArray, prior: FloatArray, split: FloatArray) -> None:
    """Fill `split` with each eigenmode's part of each beam, up to a factor per beam."""
    users, modes, beams = signal.shape
    trust = np.empty(beams)
    ring = np.empty(beams + 2 * _REACH)
    for k in range(users):
        # A beam says most about the split where it is above the noise, and does not drown its neighbours.
        for m in range(beams):
            trust[m] = pooled[k, 0, m] / ((1 + pooled[k, 0, m]) * (1 + pooled[k, 0, m]))
        for n in range(modes):
            for m in range(beams):
                ring[m + _REACH] = signal[k, n, m] * trust[m]
            for m in range(_REACH):
                # The beams form a ring, so each end is padded with the beams of the other end.
                before_start = ring[_REACH - 1 - m + beams]
                after_end = ring[_REACH + m]
                ring[_REACH - 1 - m] = before_start
                ring[_REACH + beams + m] = after_end
            for m in range(beams):
                nearby = 0.0
                for shift in range(2 * _REACH + 1):
                    nearby += _NEIGHBOURS[shift] * ring[m + shift]
                split[k, n, m] = max(nearby, 0.0) + prior[k, n, 0]
