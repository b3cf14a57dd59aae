"""`filter`: an estimate of Ω without learning.

1. Pool each user's eigenmodes into one beam profile, with more weight on the stronger ones.
2. Smooth it by hidden Markov models from smooth to spiky, and average them by how well each explains it.
3. Split it over the eigenmodes as the neighbouring beams are split.
4. Move each entry towards its own measurement, as far as that deviates by more than its noise (a Wiener gain).

The constants were tuned for the RE on drops of the wide mix, which no suite holds.
"""

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence
from remimo_baselines.allocators.estimators.markov import smooth_chains
from remimo_env.model.units import Float32Array, FloatArray

# An eigenmode's weight in the pooled profile is its share of the gain to this power.
_POOLING = 0.45
# The hidden levels, relative to the user's highest measurement.
_LEVELS = np.logspace(-4.55, 0.05, 20)
# The models, from smooth to unordered beams: how fast steps get rarer with their size, and the chance of a jump.
_DECAYS, _JUMPS = np.array([[0.21, 0.4, 0.69, 0.5], [0.002, 0.007, 0.07, 0.6]], np.float32)
# A beam's eigenmodes are not split quite as its user's are. So samples count for less, and the grid adds a variance.
_SAMPLE_DISCOUNT, _GRID_VARIANCE = 0.63, 1 / 58
# The weights of the neighbouring beams in a beam's split, and of the user's mean split at one sample.
_NEIGHBOURS, _MEAN_SPLIT = {-2: 0.1, -1: 0.235, 0: 0.33, 1: 0.235, 2: 0.1}, 0.6
# The relative variance of an entry about its smooth estimate is taken as this factor times the measured one, plus this.
_SPREAD_FACTOR, _LEAST_SPREAD = 1.25, 0.04


def filter_gains(evidence: Evidence) -> FloatArray:
    """Return the estimate of (K, N, M) gains, in the unit of the evidence."""
    signal, samples = evidence.measured - 1, evidence.samples[:, None, None]
    shares = np.maximum(signal.mean(axis=2, keepdims=True), 0) + 1 / np.sqrt(samples * signal.shape[2])
    shares /= shares.sum(axis=1, keepdims=True)
    pooling = shares**_POOLING / (shares**_POOLING).sum(axis=1, keepdims=True)
    pooled = _smooth_profiles(evidence, pooling, shares / (pooling * shares).sum(axis=1, keepdims=True))

    # A beam says most about the split where it is above the noise, and does not drown its neighbours.
    trusted = signal * (pooled / (1 + pooled) ** 2)
    nearby = sum(weight * np.roll(trusted, shift, axis=2) for shift, weight in _NEIGHBOURS.items())
    split = np.maximum(nearby, 0) + shares * (_MEAN_SPLIT / samples)
    return _refine(signal, samples, split * (pooled / (pooling * split).sum(axis=1, keepdims=True)))


def _smooth_profiles(evidence: Evidence, pooling: FloatArray, relative: FloatArray) -> FloatArray:
    """Return (K, 1, M) pooled gains. `relative` is each eigenmode's mean gain over the pooled one."""
    measured, samples = np.maximum((pooling * evidence.measured).sum(axis=1), 1e-3), evidence.samples[:, None]
    levels = np.maximum(measured.max(axis=1, keepdims=True) - 1, 1 / np.sqrt(samples)) * _LEVELS
    variance = ((pooling * (1 + relative * levels[:, None])) ** 2).sum(axis=1) / (samples * _SAMPLE_DISCOUNT)
    likelihood = _gamma_likelihood(measured, 1 + levels, variance + _GRID_VARIANCE * levels**2)

    models, users = len(_DECAYS), len(measured)
    chain_levels = np.ascontiguousarray(np.tile(levels.T, models), np.float32)
    means, fit = smooth_chains(
        np.concatenate([likelihood] * models, axis=2), chain_levels, _DECAYS.repeat(users), _JUMPS.repeat(users)
    )
    log_fit = np.log(fit).sum(axis=0).reshape(models, users)
    belief = np.exp(log_fit - log_fit.max(axis=0))
    return ((means.reshape(-1, models, users) * belief).sum(axis=1) / belief.sum(axis=0)).T[:, None].astype(float)


def _gamma_likelihood(measured: FloatArray, mean: FloatArray, variance: FloatArray) -> Float32Array:
    """Return the (M, L, K) likelihood of (K, M) values under (K, L) Gamma distributions, relative to the likeliest."""
    from scipy.special import gammaln

    shape, rate = mean**2 / variance, mean / variance
    terms = np.stack([shape * np.log(rate) - gammaln(shape), shape, -rate], axis=2)
    logs = terms @ np.stack([np.ones_like(measured), np.log(measured), measured], axis=1)
    logs -= logs.max(axis=1, keepdims=True)
    return np.ascontiguousarray(np.exp(logs.clip(min=-40).astype(np.float32)).T)


def _refine(signal: FloatArray, samples: FloatArray, smooth: FloatArray) -> FloatArray:
    error, strength = (signal - smooth) / (1 + smooth), (smooth / (1 + smooth)) ** 2
    excess = (strength * (error**2 - 1 / samples)).sum(axis=(1, 2), keepdims=True)
    spread = np.maximum(excess / ((strength**2).sum(axis=(1, 2), keepdims=True) + 1), 0)
    variance = (_SPREAD_FACTOR * spread + _LEAST_SPREAD) * strength
    wiener = variance / (variance + 1 / samples)
    return np.maximum(smooth + wiener * (signal - smooth), 0.1 * smooth * (1 - wiener))
