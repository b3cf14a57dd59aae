"""From traced paths and the antennas at both ends to channels, and to Ω as their exact mean over the paths' phases.

A path's matrix in the beams is an outer product: of what the user's antennas receive from each of the panel's
polarisations, of a profile over the panel's rows, and of one over its columns.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from remimo_env.channels.clusters import BEAMWIDTH_DEG, EQUAL_GAIN_DB, FRONT_TO_BACK_DB
from remimo_env.model.checks import MAX_FILE_ENTRIES
from remimo_env.model.panel import Panel
from remimo_env.model.units import ComplexArray, FloatArray, IntArray

# With less mean gain than this, the SNR at one watt is below -5 dB, and a position counts as not covered.
COVERAGE_DB = -140.0
_SECTOR_GAIN_DBI = 8.0
# By the number of polarisations, the (θ, φ) parts of each: vertical, or slanted by -45° and +45°.
_SLANTS = {1: np.array([[1.0, 0.0]]), 2: np.array([[1.0, -1.0], [1.0, 1.0]]) / math.sqrt(2)}
# A lone direct path is equally strong in two eigenmodes, so rounding errors would decide which vectors they are.
# A bias of this part of the power, which grows from antenna to antenna, decides it instead.
_TIE_BREAK = 1e-10
# Ω is worked out for about this many numbers at a time, so that memory does not grow with the users.
_BLOCK_ENTRIES = 2**18


class Links(NamedTuple):
    """The paths to some users, with the antennas at both ends. The arrays are as a `Site` has them."""

    gains: ComplexArray
    departures_deg: FloatArray
    arrivals_deg: FloatArray
    headings_deg: FloatArray
    """(users,) the azimuth of the line that each user's antennas lie on."""
    bearing_deg: float
    panel: Panel
    user_antennas: int
    pathloss: str

    def of(self, users: IntArray | slice) -> "Links":
        """Return the links to some of the users."""
        per_user = ("gains", "departures_deg", "arrivals_deg", "headings_deg")
        return self._replace(**{name: getattr(self, name)[users] for name in per_user})

    def omega(self) -> FloatArray:
        """Return (users, N, M) gains."""
        shape = (len(self.gains), self.user_antennas, self.panel.beams)
        if math.prod(shape) > MAX_FILE_ENTRIES:
            raise ValueError(
                f"Ω of {shape[0]:,} positions on {shape[2]} beams is past the limit of {MAX_FILE_ENTRIES:,} entries: "
                f"thin the site to {MAX_FILE_ENTRIES // math.prod(shape[1:]):,} positions or fewer, "
                "with load_site(..., spacing_m=) or --spacing-m"
            )
        omega = np.empty(shape)
        per_path = self.user_antennas * self.panel.polarisations * self.panel.rows + self.panel.columns
        for users in self._blocks(per_path):
            modes, rows, columns = (np.abs(factor) ** 2 for factor in self.of(users)._factors())
            by_row = (modes[..., None] * rows[:, :, None, None]).reshape(*modes.shape[:2], -1)
            omega[users] = (by_row.swapaxes(1, 2) @ columns).reshape(omega[users].shape)
        return omega

    def traced_gains(self) -> FloatArray:
        """Return (users,) the mean of each user's Ω at the traced level. This takes far less time than Ω itself."""
        mean_gains = np.empty(len(self.gains))
        for users in self._blocks(self.user_antennas * self.panel.polarisations):
            some = self.of(users)
            port_gains = np.abs(_port_pattern(self.panel, *some._departures())) ** 2
            path_gains = (np.abs(some._coupling()) ** 2).mean(axis=(2, 3))
            mean_gains[users] = (port_gains * path_gains).sum(axis=1)
        return mean_gains

    def is_covered(self, traced_gains: FloatArray) -> NDArray[np.bool_]:
        """Tell the users whose Ω is not zero."""
        if self.pathloss == "distance":
            return traced_gains >= 10 ** (COVERAGE_DB / 10)
        return traced_gains > 0

    def matrices(self, user: int) -> ComplexArray:
        """Return one user's (paths, N, M) in eigenmodes and beams. A channel is their sum with a phase on each."""
        modes, rows, columns = (factor[0] for factor in self.of(slice(user, user + 1))._factors())
        return np.einsum("pnq,pr,pc->pnqrc", modes, rows, columns).reshape(*modes.shape[:2], -1)

    def _blocks(self, entries_per_path: int) -> Iterator[slice]:
        size = max(1, _BLOCK_ENTRIES // (self.gains.shape[1] * entries_per_path))
        for start in range(0, len(self.gains), size):
            yield slice(start, start + size)

    def _departures(self) -> FloatArray:
        """Return the zeniths and the azimuths in radians, as the panel sees them."""
        return np.moveaxis(np.radians(self.departures_deg - [0, self.bearing_deg]), 2, 0)

    def _factors(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return each path's (N, polarisations) amplitudes in the user's eigenmodes, and its two profiles."""
        zenith, azimuth = self._departures()
        received = self._received() * _port_pattern(self.panel, zenith, azimuth)[..., None, None]
        received *= self._level(received)[:, None, None, None]
        row_wavelengths = self.panel.elements_per_port * self.panel.vertical_spacing
        rows = _line(row_wavelengths * np.cos(zenith), np.arange(self.panel.rows))
        columns = _line(0.5 * np.sin(zenith) * np.sin(azimuth), np.arange(self.panel.columns))
        return _in_eigenmodes(received), np.fft.fft(rows, norm="ortho"), np.fft.fft(columns, norm="ortho")

    def _coupling(self) -> ComplexArray:
        """Return (users, paths, N, polarisations) amplitudes from each of the panel's polarisations to each antenna."""
        slants = _SLANTS[self.panel.polarisations]
        coupled = self.gains[..., None, None]
        if self.gains.ndim == 4:
            coupled = np.tensordot(self.gains, np.einsum("ai,bj->ijab", slants, slants))
        return coupled[:, :, np.arange(self.user_antennas) % len(slants)]

    def _received(self) -> ComplexArray:
        """Return `_coupling` with the phases along a user's line, which has each polarisation at each place."""
        places = np.arange(self.user_antennas) // self.panel.polarisations
        zenith, azimuth = np.moveaxis(np.radians(self.arrivals_deg), 2, 0)
        azimuth = azimuth - np.radians(self.headings_deg)[:, None]
        return self._coupling() * _line(0.5 * np.sin(zenith) * np.cos(azimuth), places)[..., None]

    def _level(self, received: ComplexArray) -> FloatArray:
        """Return the factor on each user's amplitudes that the pathloss asks for."""
        mean_gain = (np.abs(received) ** 2).sum(axis=1).mean(axis=(1, 2))
        covered = self.is_covered(mean_gain)
        if self.pathloss == "distance":
            return covered.astype(float)
        return 10 ** (EQUAL_GAIN_DB / 20) / np.sqrt(np.where(covered, mean_gain, np.inf))


def _line(wavelengths: FloatArray, places: np.ndarray) -> ComplexArray:
    """Return the phases at places on a line, for waves that gain this many wavelengths from one to the next."""
    return np.exp(2j * np.pi * wavelengths[..., None] * places)


def _port_pattern(panel: Panel, zenith: FloatArray, azimuth: FloatArray) -> ComplexArray:
    """Return the amplitude that one port sends in these directions, given in radians."""
    off_tilt = np.cos(zenith) + math.sin(math.radians(panel.downtilt_deg))
    elements = _line(panel.vertical_spacing * off_tilt, np.arange(panel.elements_per_port))
    amplitude = elements.sum(axis=-1) / math.sqrt(panel.elements_per_port)
    if panel.element == "isotropic":
        return amplitude
    off_axis = (zenith - np.pi / 2) ** 2 + ((azimuth + np.pi) % (2 * np.pi) - np.pi) ** 2
    loss_db = np.minimum(12 * off_axis / math.radians(BEAMWIDTH_DEG) ** 2, FRONT_TO_BACK_DB)
    return amplitude * 10 ** ((_SECTOR_GAIN_DBI - loss_db) / 20)


def _in_eigenmodes(received: ComplexArray) -> ComplexArray:
    """Turn the axis of the user's antennas into that of the eigenvectors of their correlation, strongest first."""
    users, paths, antennas, polarisations = received.shape
    by_antenna = received.swapaxes(1, 2).reshape(users, antennas, -1)
    correlation = by_antenna @ by_antenna.conj().swapaxes(1, 2)
    correlation -= _TIE_BREAK * np.trace(correlation, axis1=1, axis2=2)[:, None, None] * np.diag(np.arange(antennas))
    modes = np.linalg.eigh(correlation)[1][..., ::-1]
    return (modes.conj().swapaxes(1, 2) @ by_antenna).reshape(users, antennas, paths, polarisations).swapaxes(1, 2)
