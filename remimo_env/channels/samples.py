"""The complex channels behind Ω. They stay as their file has them, and only one drop at a time is converted."""

import hashlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from remimo_env.channels.estimation import beam_transform, estimate
from remimo_env.model.panel import OWN_PORT_ORDER, Panel, grid_name
from remimo_env.model.precoding import Basis, antenna_numbers, beam_basis
from remimo_env.model.sampled import present_samples
from remimo_env.model.units import ComplexArray, FloatArray, IntArray

# With this many fades, a drop's sampled SE is within about 1% of its mean.
DEFAULT_FADES = 200


class SampleArray(np.ndarray):
    """Samples that remember their beams, so that `problem_set` cannot take a panel for a line."""

    basis: Basis = None

    def __array_finalize__(self, source: Any) -> None:
        self.basis = getattr(source, "basis", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else super().__array_wrap__(array, context, return_scalar)


class Samples(NamedTuple):
    """The samples or the paths of some drops."""

    users: np.ndarray
    """(drops, K) objects, each a user's (samples, paths, N, M) array. A user without a channel may have None."""
    sizes: tuple[int, int]
    """N and M of Ω. A user may have fewer antennas."""
    basis: Basis = None
    port_order: str = OWN_PORT_ORDER
    are_beams: bool = False
    """Whether the arrays are H V already."""
    scales: FloatArray | None = None
    """(drops, K) the factor that `gain_db` puts on each user's amplitudes."""

    def of(self, rows: IntArray) -> "Samples":
        """Return one drop that holds all the users of these. Nothing is copied."""
        scales = None if self.scales is None else self.scales[rows].reshape(1, -1)
        return self._replace(users=self.users[rows].reshape(1, -1), scales=scales)

    def identity(self) -> dict[str, Any]:
        """Return plain values that tell these samples from others that give the same Ω."""
        digest = hashlib.sha256()
        has_paths = False
        for user in self.users.flat:
            if user is not None:
                digest.update(repr(user.shape).encode() + user[0, 0].astype(np.complex128).tobytes())
                has_paths = has_paths or user.shape[1] > 1
        return {"kind": "paths" if has_paths else "samples", "checksum": digest.hexdigest()[:16]}

    def in_beams(self, count: int | None = None, seed: int | None = 0) -> list[ComplexArray]:
        """Return (samples, N, M) channels H V for each user of the first drop."""
        if self.are_beams:
            return list(self._channels(count, seed))
        return list(map(beam_transform("m", self.sizes[1], self.basis, self.port_order), self._channels(count, seed)))

    def on_antennas(self, count: int | None = None, seed: int | None = 0) -> ComplexArray:
        """Return what `load_samples` does."""
        counts = np.array([0 if user is None else _count(user, count) for user in self.users.flat])
        samples = np.zeros((len(counts), *self.sizes, max(counts.max(), 1)), np.complex128)
        adjoint = beam_basis(self.sizes[1], self.basis).conj().T if self.are_beams else None
        ports = antenna_numbers(self.basis, self.port_order)
        for own, channels in zip(samples, self._channels(count, seed), strict=True):
            room = np.moveaxis(own, 2, 0)[: len(channels), : channels.shape[1]]
            if adjoint is None:
                room[..., ports] = channels
            else:
                room[...] = channels @ adjoint
        samples = samples.reshape(*self.users.shape, *samples.shape[1:])
        if self.basis is not None:
            on_panel = samples.view(SampleArray)
            on_panel.basis = self.basis
            samples = on_panel
        is_padding = (np.arange(samples.shape[-1]) >= counts[:, None]) & (counts[:, None] > 0)
        if not is_padding.any():
            return samples
        mask = np.broadcast_to(is_padding.reshape(*self.users.shape, 1, 1, -1), samples.shape)
        return np.ma.array(samples, mask=mask.copy(), fill_value=0)

    def shape(self, count: int | None = None) -> tuple[int, ...]:
        """Return the shape of `on_antennas`."""
        most = max((_count(user, count) for user in self.users.flat if user is not None), default=1)
        return (*self.users.shape, *self.sizes, most)

    def _channels(self, count: int | None, seed: int | None) -> Iterator[ComplexArray]:
        """Yield each user's (samples, N, M) channels at their level, with the last axis as the file has it."""
        rng = np.random.default_rng(seed)
        for place, user in np.ndenumerate(self.users):
            if user is None:
                yield np.zeros((1, *self.sizes), np.complex128)
                continue
            wanted = _count(user, count)
            if wanted < len(user):  # Neighbouring subcarriers and snapshots are alike, so the first would not do.
                user = user[np.arange(wanted) * len(user) // wanted]
            channels = (
                np.array(user[:, 0], np.complex128, order="C") if user.shape[1] == 1 else _fade(user, wanted, rng)
            )
            if self.scales is not None:
                channels *= self.scales[place]
            yield channels


def from_array(values: Any, panel: Panel | None) -> tuple[FloatArray, Samples]:
    """Return Ω of (drops, K, N, M, S) complex channels, and a copy of them."""
    if values.ndim != 5:
        raise ValueError(
            "complex channels must have shape (drops, users, user antennas, antennas, samples), as load_samples "
            f"gives them, got {values.shape}; estimate_omega takes other axes"
        )
    basis = getattr(values, "basis", None)
    if isinstance(basis, Panel) and isinstance(panel, Panel) and basis.shape != panel.shape:
        raise ValueError(f"the samples were read for the panel {grid_name(basis)}, but panel is {grid_name(panel)}")
    basis = panel if basis is None else basis
    omega = estimate(values, "dknms", basis, with_mismatch=False).omega[:, 0]
    present = present_samples(values)
    users = np.full(omega.shape[:2], None)
    for place in np.ndindex(users.shape):
        if present[place].any():
            channels = np.asarray(np.ma.filled(values[place], 0))
            users[place] = np.moveaxis(channels, 2, 0)[present[place], None]
    return omega, Samples(users, values.shape[2:4], basis)


def _count(user: np.ndarray, count: int | None) -> int:
    """Return how many channels a user gives. Left open, paths give so many that their mean is exactly Ω."""
    snapshots, paths = user.shape[:2]
    if paths == 1:
        return min(snapshots, count or snapshots)
    return count or snapshots * max(paths, math.ceil(DEFAULT_FADES / snapshots))


def _fade(user: np.ndarray, count: int, rng: np.random.Generator) -> ComplexArray:
    """Add up the paths at random phases, taking the snapshots in turn.

    Each path also gets a random delay of its own, and the channels are the frequency response. In each of them the
    phases are independent and uniform, and over all frequencies the paths' cross terms cancel exactly.
    """
    snapshots, paths, *sizes = user.shape
    frequencies = np.arange(math.ceil(count / snapshots))
    period = max(paths, len(frequencies))
    delays = rng.permutation(period)[:paths]
    response = np.exp(2j * np.pi * np.outer(frequencies, delays) / period)
    turned = user.reshape(snapshots, paths, -1) * np.exp(2j * np.pi * rng.random((snapshots, paths, 1)))
    return (response @ turned).swapaxes(0, 1).reshape(-1, *sizes)[:count].copy()
