"""Rates on channel samples, with each sample's own interference: the paper's (5), for any precoders."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.metrics import Metrics, metrics_from_rates
from remimo_env.model.objective import LN2
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.rounding import most_after_rounding_w
from remimo_env.model.units import ComplexArray, FloatArray
from remimo_env.runtime.jit import kernel, subroutine

# Samples are worked through in blocks of about this many entries, so memory does not grow with their number.
BLOCK_ENTRIES = 2**17


def evaluate_precoders(
    problem: Problem, precoders: Sequence[ArrayLike] | np.ndarray, samples: ArrayLike
) -> Metrics[float]:
    """Score any linear precoders on channel samples.

    User k receives H_k Σ_i W_i s_i and noise, knows its channel, and takes the others' streams for noise. Its rate is
    the mean over its samples of log₂ det(σ² I + Σ_i H W_i W_iᴴ Hᴴ), less the same without its own W_k.

    Args:
        problem: Gives the sizes, the noise, the budget and the power model. Its Ω is not used.
        precoders: One W_k for each user, in √W: (M, streams), or (S, M, streams) with one for each sample. H is
            multiplied by it as it is, without a conjugate. Their mean power must be within the budget.
        samples: (K, N, M, S) complex channels H on the antennas, with the pathloss in them. In a masked array, the
            masked samples do not count.

    Raises:
        ValueError: The arrays have other sizes or are not finite, or the precoders are over the budget.
    """
    channels = _checked_samples(problem, samples)
    matrices = _checked_precoders(problem, precoders, channels.shape[3])
    total_w = _checked_total_w(problem, matrices)
    stream_users = np.repeat(np.arange(problem.users), [matrix.shape[-1] for matrix in matrices])
    counted = present_samples(samples)
    nats = np.zeros(problem.users)
    block = max(1, BLOCK_ENTRIES // (problem.user_antennas * max(problem.beams, len(stream_users))))
    for k in np.unique(stream_users):
        own = (stream_users == k) / problem.noise_w
        others = (stream_users != k) / problem.noise_w
        for start in range(0, channels.shape[3], block):
            some = slice(start, start + block)
            channel = np.ascontiguousarray(np.moveaxis(channels[k, ..., some], 2, 0), np.complex128)
            received = [channel @ (matrix if matrix.ndim == 2 else matrix[some]) for matrix in matrices]
            nats[k] += summed_nats(np.concatenate(received, axis=2), own, others)
    return metrics_from_nats(problem, nats / np.maximum(counted.sum(axis=1), 1), total_w)


def summed_nats(channels: ComplexArray, own: FloatArray, others: FloatArray) -> float:
    """Return one user's rate in nats, summed over the samples.

    Args:
        channels: (samples, N, streams) from each independent signal, such as a beam, to the user's antennas.
        own: (streams,) the power over the noise that each carries for this user.
        others: The same for all other users together.
    """
    return _summed_log_det(channels, own + others) - _summed_log_det(channels, others)


def metrics_from_nats(problem: Problem, nats: FloatArray, total_w: float) -> Metrics[float]:
    """Apply the power model to the users' mean rates."""
    rates = np.maximum(nats, 0) / LN2
    return metrics_from_rates(kernel_inputs(problem)[1], problem.bandwidth_hz, rates, float(rates.sum()), total_w)


def present_samples(samples: Any) -> np.ndarray:
    """Tell for (..., N, M, S) channels which of the (..., S) samples are not masked."""
    if not np.ma.is_masked(samples):
        *leading, _, _, count = np.shape(samples)
        return np.ones((*leading, count), bool)
    return ~samples.mask.all(axis=(-3, -2))


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values)
    except ValueError:
        raise ValueError(f"{name} must have a regular shape") from None
    if array.dtype.kind not in "cfiu":
        raise ValueError(f"{name} must be an array of numbers, got {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, without NaN or infinity")
    return array


def _checked_samples(problem: Problem, samples: ArrayLike) -> np.ndarray:
    sizes = kernel_inputs(problem)[0].shape
    channels = _finite("the samples", samples)
    if channels.shape[:-1] != sizes or channels.size == 0:
        raise ValueError(
            f"the samples must have shape (users, user antennas, antennas, samples) = {(*sizes, 'S')}, "
            f"got {channels.shape}".replace("'", "")
        )
    return channels


def _checked_precoders(problem: Problem, precoders: Any, count: int) -> list[np.ndarray]:
    if len(precoders) != problem.users:
        raise ValueError(f"there must be one precoder for each of the {problem.users} users, got {len(precoders)}")
    matrices = [_finite(f"the precoder of user {k}", matrix) for k, matrix in enumerate(precoders)]
    for k, matrix in enumerate(matrices):
        if matrix.shape[:-1] not in ((problem.beams,), (count, problem.beams)):
            raise ValueError(
                f"the precoder of user {k} must have shape ({problem.beams}, streams), or with one for each sample "
                f"({count}, {problem.beams}, streams), got {matrix.shape}"
            )
    return matrices


def _checked_total_w(problem: Problem, matrices: Sequence[np.ndarray]) -> float:
    total_w = sum(float(np.square(np.abs(matrix), dtype=float).sum(axis=(-2, -1)).mean()) for matrix in matrices)
    entries = sum(math.prod(matrix.shape[-2:]) for matrix in matrices)
    if total_w > max(most_after_rounding_w(problem.p_max_w, matrix.real, entries) for matrix in matrices):
        raise ValueError(f"the precoders send {total_w:.7g} W on average, over the budget of {problem.p_max_w:.7g} W")
    return total_w


@kernel
def _summed_log_det(channels: ComplexArray, power: FloatArray) -> float:
    """Sum ln det(I + G diag(power) Gᴴ) over the (samples, N, streams) matrices G."""
    samples, antennas, _ = channels.shape
    powered = np.nonzero(power)[0]
    amplitudes = np.sqrt(power[powered])
    # Use the smaller of the two Gram matrices. It has full rank, whereas the zero eigenvalues of the larger one would
    # bring their rounding errors into the logarithm.
    is_tall = len(powered) < antennas
    rows = min(antennas, len(powered))
    signal = np.empty((rows, max(antennas, len(powered))), np.complex128)
    factor = np.empty((rows, rows), np.complex128)
    total = 0.0
    for sample in range(samples):
        for n in range(antennas):
            for stream in range(len(powered)):
                row, column = (stream, n) if is_tall else (n, stream)
                signal[row, column] = channels[sample, n, powered[stream]] * amplitudes[stream]
        total += _log_det(signal, factor)
    return total


@subroutine
def _log_det(signal: ComplexArray, factor: ComplexArray) -> float:
    """Return ln det(I + A Aᴴ) by Cholesky's method. `factor` is room to work in."""
    log_det = 0.0
    for i in range(len(signal)):
        for j in range(i + 1):
            entry = 0j
            for column in range(signal.shape[1]):
                entry += signal[i, column] * signal[j, column].conjugate()
            for earlier in range(j):
                entry -= factor[i, earlier] * factor[j, earlier].conjugate()
            if j < i:
                factor[i, j] = entry / factor[j, j].real
            else:
                excess = max(entry.real, 0.0)  # The pivot is at least 1, but for rounding.
                factor[i, i] = np.sqrt(1 + excess)
                log_det += np.log1p(excess)
    return log_det
