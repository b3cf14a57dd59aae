"""From beam powers to the antenna domain (the paper's Proposition 1)."""

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.checks import MAX_FILE_ENTRIES, check_count, check_non_negative, check_sizes, real_array
from remimo_env.model.panel import OWN_PORT_ORDER, Panel, check_panel, listed_ports
from remimo_env.model.units import ComplexArray, FloatArray, IntArray

# A basis that was saved in single precision is unitary to about this.
_UNITARY_TOLERANCE = 1e-4

Basis = ArrayLike | Panel | None
"""The beams, given as a unitary matrix or as a panel. None stands for the beams of antennas in a line."""


def beam_basis(beams: int, basis: Basis = None) -> ComplexArray:
    """Return the (M, M) matrix V: `basis` if it is unitary, or else the DFT, with H V = fft(H, norm="ortho")."""
    if basis is None:
        return np.fft.fft(np.eye(beams), norm="ortho")
    if isinstance(basis, Panel):
        check_panel(basis, beams)
        return basis.basis
    matrix = np.asarray(basis, dtype=np.complex128)
    if matrix.shape != (beams, beams):
        raise ValueError(f"basis must have shape ({beams}, {beams}), one column per beam, got {matrix.shape}")
    deviation = np.abs(matrix.conj().T @ matrix - np.eye(beams)).max()
    if not deviation <= _UNITARY_TOLERANCE:  # Unlike `>`, `not <=` also catches NaN.
        raise ValueError("basis must be unitary: its columns are not orthonormal")
    return matrix


def antenna_numbers(basis: Basis, port_order: str) -> IntArray | slice:
    """Return the index that puts the rows of V, or of a precoder, into a file's order."""
    if port_order == OWN_PORT_ORDER:
        return slice(None)
    if not isinstance(basis, Panel):
        raise ValueError(
            f"the port order {port_order} needs the panel: give --planar, or a Panel as basis, such as Panel(4, 8, 2)"
        )
    return listed_ports(basis, port_order)


def covariances(power_w: ArrayLike, basis: Basis = None) -> ComplexArray:
    """Return the (K, M, M) transmit covariances Q_k = V diag(power_w[k]) Vᴴ, in watts.

    Args:
        power_w: (K, M) power per user and beam.
        basis: (M, M) unitary V with one beam per column, or a `Panel`. Without it, the DFT of a half-wavelength ULA.
    """
    power = _checked(power_w)
    users, beams = power.shape
    check_count("the number of covariance entries", users * beams**2, limit=MAX_FILE_ENTRIES)
    matrix = beam_basis(beams, basis)
    return np.stack([(matrix * row) @ matrix.conj().T for row in power])


def precoders(power_w: ArrayLike, basis: Basis = None) -> list[ComplexArray]:
    """Return one (M, streams) precoder W_k per user, with W_k W_kᴴ = Q_k and a stream per powered beam.

    The arguments are those of `covariances`.
    """
    power = _checked(power_w)
    beams = power.shape[1]
    check_count("the number of precoder entries", np.count_nonzero(power) * beams, least=0, limit=MAX_FILE_ENTRIES)
    matrix = beam_basis(beams, basis)
    return [matrix[:, row > 0] * np.sqrt(row[row > 0]) for row in power]


def _checked(power_w: ArrayLike) -> FloatArray:
    power = real_array("power_w", power_w)
    if power.ndim != 2:
        raise ValueError(f"power_w must have shape (users, beams), got {power.shape}")
    check_sizes(power.shape[0], 1, power.shape[1])
    check_non_negative("power_w", power)
    return power.astype(np.float64)
