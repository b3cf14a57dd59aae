"""Compare how well each order of a panel's ports suits complex data, for a user who does not know the order.

Under plane waves, the covariance of two ports depends only on their polarisations and on the offset between them. That
holds for any directions, but only in the true order. The model mismatch is a poorer guide: where the two polarisations
are alike, as on a direct path, a wrong order can have less of it.
"""

from typing import NamedTuple

import numpy as np

from remimo_env.model.panel import PORT_ORDERS, Panel, listed_ports
from remimo_env.model.precoding import Basis
from remimo_env.model.units import ComplexArray, IntArray

# The orders are compared on a file's first users. Of a large panel fewer are kept, for memory.
_MOST_USERS = 256
_MOST_ENTRIES = 2**22
ASK_FOR_PORT_ORDER = (
    "give port_order (to load_omega, or as --port-order): p, r and c for polarisation, row and column, the slowest "
    "first. That is prc along each row in turn, pcr for Sionna, and crp for QuaDRiGa's 3gpp-3d. "
    "remimo channels inspect with --planar compares the orders on the data"
)


def has_several_orders(basis: Basis) -> bool:
    """Tell a panel whose ports can be listed in more than one way."""
    return isinstance(basis, Panel) and sum(length > 1 for length in basis.shape) > 1


class OrderFit(NamedTuple):
    """How well data suits one order of the ports. Both are shares of a covariance's squared entries."""

    mismatch: float
    """As from `model_mismatch`."""
    plane_wave_fit: float
    """What plane waves explain. It nears 1 in the true order, given enough samples."""


class PortSurvey:
    """Keeps the transmit covariances of the first users that have a channel, and compares the orders on them."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._most_users = min(_MOST_USERS, max(_MOST_ENTRIES // panel.beams**2, 1))
        self.covariances: list[ComplexArray] = []

    def add(self, data: ComplexArray) -> None:
        """Take (users, samples, N, M) channels, or (users, M, M) covariances."""
        for user in data:
            if len(self.covariances) == self._most_users:
                return
            if user.any():
                rows = user.reshape(-1, self._panel.beams) / np.abs(user).max()
                covariance = rows if user.ndim == 2 else rows.conj().T @ rows
                self.covariances.append(covariance.ravel() / np.linalg.norm(covariance))

    def fits(self) -> dict[str, OrderFit]:
        """Return the mean over the users for each order."""
        return {order: self._fit(order) for order in PORT_ORDERS}

    def _fit(self, port_order: str) -> OrderFit:
        _, rows, columns = shape = self._panel.shape
        polarisation, row, column = np.unravel_index(listed_ports(self._panel, port_order), shape)
        row_offsets = row[:, None] - row
        column_offsets = column[:, None] - column
        # Beams fade independently if the covariance depends on the offset around the panel's edges, as the DFT
        # counts it, and is zero between the polarisations.
        cyclic = np.ravel_multi_index((polarisation[:, None], row_offsets, column_offsets), shape, mode="wrap")
        same_polarisation = polarisation[:, None] == polarisation
        on_diagonal = self._share_of_means(cyclic, counted=same_polarisation.ravel())
        pairs = (polarisation[:, None], polarisation, row_offsets, column_offsets)
        plain = np.ravel_multi_index(pairs, (2, 2, 2 * rows, 2 * columns), mode="wrap")
        return OrderFit(max(1 - on_diagonal, 0), self._share_of_means(plain))

    def _share_of_means(self, groups: IntArray, counted: np.ndarray | slice = slice(None)) -> float:
        """Return the share of the squared entries that is left if each entry is replaced by the mean of its group."""
        groups = groups.ravel()[counted]
        sizes = np.maximum(np.bincount(groups), 1)
        share = 0.0
        for covariance in self.covariances:
            for part in covariance.real, covariance.imag:
                share += (np.bincount(groups, part[counted]) ** 2 / sizes).sum()
        return float(share / len(self.covariances))
