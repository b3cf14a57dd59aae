"""Tell from complex data in which order it lists a panel's ports.

Under plane waves, the covariance of two ports depends only on their polarisations and on the offset between them. That
holds for any directions, but only in the true order. The model mismatch is a poorer guide: where the two polarisations
are alike, as on a direct path, a wrong order can have less of it.
"""

from typing import NamedTuple

import numpy as np

from remimo_env.model.panel import PORT_ORDERS, Panel, listed_ports
from remimo_env.model.units import ComplexArray, IntArray

# The orders are compared on a file's first users. Of a large panel fewer are kept, for memory.
_MOST_USERS = 256
_MOST_ENTRIES = 2**22
# Another order is clearly better if its fit leads by this much. Wrong orders of a 4 × 8 × 2 panel trail by 0.1 to 0.3.
_CLEAR_LEAD = 0.03
# With few fades, a wrong order can lead by luck: for one user, by about this part of what plane waves do not explain.
_LUCK_OF_ONE_USER = 0.7
# Fits this close do not tell two orders apart, as for the rows and the columns of a square panel.
_TIE = 0.01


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

    def warning(self, fits: dict[str, OrderFit], port_order: str) -> str | None:
        """Return a warning if another order fits clearly better than the one that the data was read in."""
        used = fits[port_order].plane_wave_fit
        best = max(fit.plane_wave_fit for fit in fits.values())
        luck = _LUCK_OF_ONE_USER * (1 - best) / np.sqrt(len(self.covariances))
        if best - used < _CLEAR_LEAD + luck:
            return None
        # With one polarisation or one row, several names stand for one order. The first speaks for them.
        names: dict[bytes, str] = {}
        for order, fit in fits.items():
            if fit.plane_wave_fit >= best - _TIE:
                names.setdefault(listed_ports(self._panel, order).tobytes(), order)
        return (
            f"its ports seem to be in the order {' or '.join(names.values())}, and not {port_order}: plane waves "
            f"explain {best:.0%} of the covariance there, and {used:.0%} here. If so, give --port-order (port_order=)"
        )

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
