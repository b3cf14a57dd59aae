"""The paper's two ergodic rates, (5) and (8), by sampling the fading."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.checks import check_count, check_name
from remimo_env.model.de import sum_of_others
from remimo_env.model.metrics import Metrics, check_power, metrics_from_rates
from remimo_env.model.objective import LN2
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.units import ComplexArray, FloatArray

# Samples are drawn in blocks of about this many entries, so memory does not grow with their number.
_BLOCK_ENTRIES = 2**17

Paths = Callable[[int], ComplexArray]
"""A function from a user's index to the (paths, N, M) amplitudes of its paths, in its eigenmodes and the beams."""


def monte_carlo(
    problem: Problem,
    power_w: ArrayLike,
    samples: int = 2000,
    seed: int | None = 0,
    interference: str = "mean",
) -> Metrics[float]:
    """Score an allocation by averaging the rates over Rayleigh fading with the variances Ω.

    The fading depends on the seed and not on the allocation, so comparisons at one seed are paired.

    Args:
        problem: The problem.
        power_w: (K, M) power per user and beam.
        samples: Channel draws per user.
        seed: Seed of the draws.
        interference: "mean" takes the interference covariance's expectation: this is the rate that the
            DE approximates. "instantaneous" takes each draw's own: this is the achievable rate.
    """
    return sampled_metrics(problem, power_w, samples, seed, interference)


def sampled_metrics(
    problem: Problem, power_w: ArrayLike, samples: int, seed: int | None, interference: str, paths: Paths | None = None
) -> Metrics[float]:
    """Do `monte_carlo`. With `paths`, a channel is the sum of a user's paths at random phases."""
    check_name("interference", interference, ("mean", "instantaneous"))
    samples = check_count("samples", samples)
    gain, objective = kernel_inputs(problem)
    power = check_power(power_w, (problem.users, problem.beams), problem.p_max_w)
    others = sum_of_others(power)
    rates = np.zeros(problem.users)
    draw = draw_fading if paths is None else draw_phases
    for k, rng in enumerate(np.random.default_rng(seed).spawn(problem.users)):
        if not (gain[k] @ power[k]).any():
            continue
        statistics = gain[k]
        if paths is not None:
            statistics = paths(k) / math.sqrt(problem.noise_w)
        entries_per_sample = max(gain[k].size, len(statistics))
        block_samples = max(1, _BLOCK_ENTRIES // entries_per_sample)
        for start in range(0, samples, block_samples):
            channel = draw(rng, statistics, min(block_samples, samples - start))
            if interference == "mean":
                whitened = channel / np.sqrt(1 + gain[k] @ others[k])[:, None]
                rates[k] += _log_det(whitened, power[k])
            else:
                rates[k] += _log_det(channel, power[k] + others[k]) - _log_det(channel, others[k])
    rates = np.maximum(rates, 0) / (samples * LN2)
    return metrics_from_rates(objective, problem.bandwidth_hz, rates, float(rates.sum()), float(power.sum()))


def draw_fading(rng: np.random.Generator, gain: np.ndarray, samples: int) -> ComplexArray:
    """Draw (samples, *gain.shape) circular Gaussian beam-domain channels with the variances `gain`."""
    real_and_imaginary = rng.standard_normal((samples, *gain.shape, 2))
    normal = real_and_imaginary.view(np.complex128)[..., 0]
    return normal * np.sqrt(gain / 2)


def draw_phases(rng: np.random.Generator, paths: np.ndarray, samples: int) -> ComplexArray:
    """Draw (samples, N, M) channels as sums of (paths, N, M) matrices, each at a uniform phase."""
    phasors = np.exp(2j * np.pi * rng.random((samples, len(paths))))
    return np.tensordot(phasors, paths, 1)


def _log_det(channel: ComplexArray, power: FloatArray) -> float:
    """Sum ln det(I + G diag(power) Gᴴ) over the samples."""
    signal = channel[..., power > 0] * np.sqrt(power[power > 0])
    # Use the smaller of the two Gram matrices. It has full rank, whereas the zero eigenvalues of the larger one would
    # bring their rounding errors into the logarithm.
    if signal.shape[-1] < signal.shape[-2]:
        signal = signal.swapaxes(-1, -2)
    gram = signal @ signal.conj().swapaxes(-1, -2)
    _, log_dets = np.linalg.slogdet(gram + np.eye(gram.shape[-1]))
    return float(log_dets.sum())
