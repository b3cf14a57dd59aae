"""Ω from antenna-domain data: channel samples, or transmit covariance matrices."""

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.axes import arrange, check_axes, fit_shape, sizes_of
from remimo_env.model.checks import check_count, check_sizes
from remimo_env.model.precoding import beam_basis
from remimo_env.model.units import ComplexArray, FloatArray

# A covariance that was computed in single precision is Hermitian and non-negative to about this.
_COVARIANCE_TOLERANCE = 1e-4


def estimate_omega(samples: ArrayLike, axes: str = "ksnm", basis: ArrayLike | None = None) -> FloatArray:
    """Estimate Ω_k as the mean of |U_kᴴ H V|², where U_k holds the eigenvectors of the mean of H Hᴴ.

    Args:
        samples: Complex downlink channels H. Nothing is normalised.
        axes: One letter per axis: d drop, k user, s sample (may repeat), n user antenna, m base-station
            antenna. With "kmm", `samples` holds single-antenna users' transmit covariances E[Hᴴ H].
        basis: (M, M) unitary V with one beam per column, such as `planar_basis`. Without it, the DFT of a ULA.

    Returns:
        (K, N, M) gains, strongest eigenmode first; (drops, K, N, M) if `axes` has a d.
    """
    omega, _ = analyse(samples, axes, basis, assess=False)
    return omega if "d" in axes.lower() else omega[0]


def model_mismatch(samples: ArrayLike, axes: str = "ksnm", basis: ArrayLike | None = None) -> FloatArray:
    """Return how far each user is from the paper's model, in which beams fade independently.

    It is the share of the squared entries of Vᴴ E[Hᴴ H] V that lies off the diagonal: 0 in the model, and
    near 1 if V does not suit the array. Few samples raise it, by about (beams in use) / (samples · N).
    The arguments are those of `estimate_omega`; the result is (K,), or (drops, K).
    """
    _, mismatch = analyse(samples, axes, basis, assess=True)
    return mismatch if "d" in axes.lower() else mismatch[0]


def planar_basis(rows: int, columns: int) -> ComplexArray:
    """Return V for a half-wavelength planar array whose antenna (row, column) has the index row · columns + column."""
    check_sizes(1, 1, check_count("rows", rows) * check_count("columns", columns))
    return np.asarray(np.kron(beam_basis(rows), beam_basis(columns)), np.complex128)


def analyse(samples: ArrayLike, axes: str, basis: ArrayLike | None, assess: bool) -> tuple[FloatArray, FloatArray]:
    """Return (drops, K, N, M) gains and (drops, K) mismatch. The mismatch is left at zero unless `assess`."""
    axes, array = check_axes(axes), np.asarray(samples)
    covariance = axes.count("m") == 2
    if "s" not in axes and not covariance:
        raise ValueError(f"axes {axes!r} has no s: an estimate needs an axis of samples")
    if array.dtype.kind not in ("cfiu" if covariance else "c"):
        raise ValueError(f"channel samples must be complex, got {array.dtype}; if these are gains, average them first")
    if array.size == 0:
        raise ValueError(f"the samples are empty: their shape is {array.shape}")
    shape = fit_shape(array.shape, axes)
    sizes = sizes_of(shape, axes)
    omega = np.empty((sizes["d"], *check_sizes(sizes["k"], sizes["n"], sizes["m"])))
    mismatch = np.zeros(omega.shape[:2])
    matrix = None if basis is None else beam_basis(sizes["m"], basis)
    arranged = arrange(array.reshape(shape), axes)
    for user in np.ndindex(mismatch.shape):
        data = arranged[user].astype(np.complex128)
        if not np.isfinite(data).all():
            raise ValueError(f"the samples of user {user[1]} in drop {user[0]} hold NaN or infinity")
        if covariance:
            omega[user], gram = _from_covariance(data, matrix, user[1])
        else:
            omega[user], gram = _from_samples(data.reshape(-1, *omega.shape[2:]), matrix, assess)
        if assess and omega[user].any():
            mismatch[user] = max(1 - (omega[user].sum(axis=0) ** 2).sum() / (np.abs(gram) ** 2).sum(), 0)
    return omega, mismatch


def _to_beams(rows: ComplexArray, basis: ComplexArray | None) -> ComplexArray:
    return np.fft.fft(rows, norm="ortho") if basis is None else rows @ basis


def _from_samples(channel: ComplexArray, basis: ComplexArray | None, assess: bool) -> tuple[FloatArray, ComplexArray]:
    """Return one user's Ω, and if `assess` a matrix with the norm of its transmit covariance."""
    by_antenna = _to_beams(channel, basis).swapaxes(0, 1).reshape(channel.shape[1], -1)
    modes = np.linalg.eigh(by_antenna @ by_antenna.conj().T)[1][:, ::-1]
    omega = (np.abs(modes.conj().T @ by_antenna) ** 2).reshape(len(modes), len(channel), -1).mean(axis=1)
    rows = channel.reshape(-1, channel.shape[2]) if assess else channel[0, :1]
    tall = rows if len(rows) > rows.shape[1] else rows.T  # Both Gram matrices have the same norm.
    return omega, tall.conj().T @ tall / len(channel)


def _from_covariance(
    covariance: ComplexArray, basis: ComplexArray | None, user: int
) -> tuple[FloatArray, ComplexArray]:
    if covariance.shape[0] != covariance.shape[1]:
        raise ValueError(f"covariance matrices must be square, got {covariance.shape}")
    slack = _COVARIANCE_TOLERANCE * np.abs(covariance).max()
    gains = np.diagonal(_to_beams(_to_beams(covariance, basis).conj().T, basis)).real
    if np.abs(covariance - covariance.conj().T).max() > slack or gains.min() < -slack:
        raise ValueError(f"the covariance of user {user} is not Hermitian and positive semi-definite")
    return np.maximum(gains, 0)[None], covariance
