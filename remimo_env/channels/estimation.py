"""Ω from complex data: channel samples, or transmit covariance matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.axes import arrange, check_axes, fit_shape, holds_covariances, omega_shape, sizes_of
from remimo_env.channels.ports import PortSurvey
from remimo_env.model.panel import OWN_PORT_ORDER
from remimo_env.model.precoding import Basis, antenna_numbers, beam_basis
from remimo_env.model.units import ComplexArray, FloatArray

# A covariance that was computed in single precision is Hermitian and non-negative to about this.
_COVARIANCE_TOLERANCE = 1e-4
# Users are estimated in batches of about this many entries, which hides the cost of a call and still fits the cache.
BATCH_ENTRIES = 2**16


class Estimate(NamedTuple):
    """Gains, and what else the data behind them shows."""

    omega: FloatArray
    """(drops, steps, K, N, M)."""
    mismatch: FloatArray | None = None
    """(drops, steps, K), and zero unless it was asked for. None if the data were gains already."""
    offset: complex = 0
    """The sum over the users of their samples' mean. Fading channels have none."""
    samples: np.ndarray | None = None
    """If they were asked for, and the data has any: (drops, steps, K) objects, as the `users` of `Samples`."""


def estimate_omega(samples: ArrayLike, axes: str = "ksnm", basis: Basis = None) -> FloatArray:
    """Estimate Ω_k as the mean of |U_kᴴ H V|², where U_k holds the eigenvectors of the mean of H Hᴴ.

    Args:
        samples: Complex downlink channels H. Nothing is normalised. In a masked array, masked samples do not count.
        axes: One letter per axis: d drop, k user, s sample (may repeat), n user antenna, m base-station
            antenna, t time step, c real and imaginary part. Without an s, each user has one sample.
            A p is an axis of paths, whose phases are independent, so that their powers add up.
            A b in place of m says that the data is H V, in beams already.
            With "kmm", `samples` holds single-antenna users' transmit covariances E[Hᴴ H].
        basis: (M, M) unitary V with one beam per column, or a `Panel`. Without it, the DFT of a ULA.

    Returns:
        (K, N, M) gains, strongest eigenmode first; (drops, K, N, M) if `axes` has a d;
        (episodes, steps, K, N, M) if it has a t.
    """
    return _as_named(estimate(samples, axes, basis, with_mismatch=False).omega, axes)


def model_mismatch(samples: ArrayLike, axes: str = "ksnm", basis: Basis = None) -> FloatArray:
    """Return how far each user is from the paper's model, in which beams fade independently.

    It is the share of the squared entries of Vᴴ E[Hᴴ H] V that lies off the diagonal: 0 in the model, and
    near 1 if V does not suit the array. Few samples raise it, by about (beams in use) / (samples · N).
    The arguments are those of `estimate_omega`; the result has its shape without N and M.
    """
    return _as_named(np.asarray(estimate(samples, axes, basis, with_mismatch=True).mismatch), axes)


def estimate(
    samples: ArrayLike,
    axes: str,
    basis: Basis,
    with_mismatch: bool,
    port_order: str = OWN_PORT_ORDER,
    survey: PortSurvey | None = None,
    keep_samples: bool = False,
) -> Estimate:
    """Do the work of `estimate_omega`, and that of `model_mismatch` if asked. A `survey` gets to see the data."""
    axes = check_axes(axes)
    array = np.asarray(samples.filled(0) if isinstance(samples, np.ma.MaskedArray) else samples)
    _check_samples(array, axes)
    shape = fit_shape(array.shape, axes)
    omega = np.empty(omega_shape(shape, axes))
    mismatch = np.zeros(omega.shape[:3])
    offset = 0j
    to_beams = beam_transform(axes, omega.shape[-1], basis, port_order)
    arranged = arrange(array.reshape(shape), axes)
    sizes = sizes_of(shape, axes)
    batch = max(BATCH_ENTRIES // arranged[0, 0, 0].size, 1)
    for start in range(0, mismatch.size, batch):
        users = np.unravel_index(np.arange(start, min(start + batch, mismatch.size)), mismatch.shape)
        data = _as_complex(arranged[users], "c" in axes)
        _require(np.isfinite(data), users, axes, "the samples{} hold NaN or infinity")
        if holds_covariances(axes):
            gains, valid = _from_covariances(data, to_beams)
            _require(valid, users, axes, "the covariance{} is not Hermitian and positive semi-definite")
        else:
            data = data.reshape(len(data), -1, *omega.shape[3:])
            if sizes["p"] > 1:  # This turns the mean over the paths into their sum.
                data = data * np.sqrt(sizes["p"])
            gains = _from_samples(to_beams(data))
            offset = offset + len(data) * data.mean()
        omega[users] = gains
        if survey is not None:
            survey.add(data)
        if with_mismatch:
            mismatch[users] = _off_diagonal_share(gains, data if holds_covariances(axes) else _gram(data))
    if isinstance(samples, np.ma.MaskedArray):
        is_present = arrange(~np.ma.getmaskarray(samples).reshape(shape), axes).reshape(*mismatch.shape, sizes["s"], -1)
        present = np.maximum(is_present.any(axis=4).sum(axis=3), 1)
        omega *= (sizes["s"] / present)[..., None, None]
    has_samples = keep_samples and not holds_covariances(axes)
    return Estimate(omega, mismatch, offset, _by_user(arranged, axes, sizes) if has_samples else None)


def _by_user(arranged: np.ndarray, axes: str, sizes: dict[str, int]) -> np.ndarray:
    """Return the `samples` of `Estimate`. They are views of the data, where its layout allows that."""
    channels = _as_complex(arranged, parts_last=True) if "c" in axes else arranged
    channels = channels.reshape([sizes[letter] for letter in "dtkspnm"])
    users = channels.shape[:3]
    return np.fromiter((channels[user] for user in np.ndindex(users)), object).reshape(users)


def _as_named(values: FloatArray, axes: str) -> FloatArray:
    """Take away the leading axes that the caller did not name."""
    if "t" in axes.lower():
        return values
    return values[:, 0] if "d" in axes.lower() else values[0, 0]


def _check_samples(array: np.ndarray, axes: str) -> None:
    if ":" in axes:
        raise ValueError(f"axes {axes!r} has a colon, which applies to the cells of a file only")
    if "c" in axes:
        if array.dtype.kind not in "fiu":
            raise ValueError(f"with a c in axes, the values must be real numbers, got {array.dtype}")
    elif array.dtype.kind not in ("cfiu" if holds_covariances(axes) else "c"):
        raise ValueError(
            f"channel samples must be complex, or have an axis c of real and imaginary parts, got {array.dtype}; "
            "if these are gains, first average their samples, and add up their paths"
        )
    if array.size == 0:
        raise ValueError(f"the samples are empty: their shape is {array.shape}")


def _as_complex(values: np.ndarray, parts_last: bool) -> ComplexArray:
    if parts_last:
        return np.ascontiguousarray(values, np.float64).view(np.complex128)[..., 0]
    return np.ascontiguousarray(values, np.complex128)


def _require(holds: np.ndarray, users: tuple[np.ndarray, ...], axes: str, complaint: str) -> None:
    """Raise ValueError unless all of `holds` is true. The first user that fails is named at the complaint's {}."""
    if holds.all():
        return
    first = holds.reshape(len(holds), -1).all(axis=1).argmin()
    drop, step, user = (index[first] for index in users)
    places = {"k": f" of user {user}", "t": f" at step {step}", "d": f" in drop {drop}"}
    where = "".join(place for letter, place in places.items() if letter in axes)
    raise ValueError(complaint.format(where))


def beam_transform(axes: str, beams: int, basis: Basis, port_order: str) -> Callable[..., ComplexArray]:
    """Return the function that takes H to H V."""
    if basis is None:
        if "b" in axes:  # The data is in beams already.
            return np.asarray
        return lambda rows: np.fft.fft(rows, norm="ortho")
    if "b" in axes:
        raise ValueError("a basis applies to antenna-domain data only, and a b in axes says that this is in beams")
    matrix = beam_basis(beams, basis)[antenna_numbers(basis, port_order)]
    return lambda rows: (rows.reshape(-1, beams) @ matrix).reshape(rows.shape)


def _adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(1, 2)


def _from_samples(channels: ComplexArray) -> FloatArray:
    """Return (users, N, M) gains from (users, samples, N, M) channels in beams."""
    users, samples, antennas, beams = channels.shape
    by_antenna = channels.swapaxes(1, 2).reshape(users, antennas, -1)
    _, weakest_first = np.linalg.eigh(by_antenna @ _adjoint(by_antenna))
    modes = weakest_first[..., ::-1]
    powers = np.abs(_adjoint(modes) @ by_antenna) ** 2
    return powers.reshape(users, antennas, samples, beams).mean(axis=2)


def _from_covariances(covariances: ComplexArray, to_beams: Callable) -> tuple[FloatArray, np.ndarray]:
    """Return (users, 1, M) gains, and which users' matrices can be covariances."""
    if covariances.shape[1] != covariances.shape[2]:
        raise ValueError(f"covariance matrices must be square, got {covariances.shape[1:]}")
    slack = _COVARIANCE_TOLERANCE * np.abs(covariances).max(axis=(1, 2))
    gains = np.diagonal(to_beams(_adjoint(to_beams(covariances))), axis1=1, axis2=2).real
    hermitian = np.abs(covariances - _adjoint(covariances)).max(axis=(1, 2)) <= slack
    non_negative = gains.min(axis=1) >= -slack
    return np.maximum(gains, 0)[:, None], hermitian & non_negative


def _gram(channels: ComplexArray) -> ComplexArray:
    """Return for each user a matrix with the norm of its transmit covariance: the smaller of two Gram matrices."""
    rows = channels.reshape(len(channels), -1, channels.shape[3])
    tall = rows if rows.shape[1] > rows.shape[2] else rows.swapaxes(1, 2)
    return _adjoint(tall) @ tall / channels.shape[1]


def _off_diagonal_share(gains: FloatArray, covariances: ComplexArray) -> FloatArray:
    diagonal = (gains.sum(axis=1) ** 2).sum(axis=1)
    whole = (np.abs(covariances) ** 2).sum(axis=(1, 2))
    return np.maximum(whole - diagonal, 0) / np.where(whole > 0, whole, 1)
