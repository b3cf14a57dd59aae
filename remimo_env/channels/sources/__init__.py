"""Where an environment's channels come from: a scenario, given drops, or a pool of users."""

import os
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.coupling import Tables, draw_drop
from remimo_env.channels.files import as_drops, load_omega
from remimo_env.channels.scenarios import DEFAULT_SIZES, SCENARIOS, make_scenario
from remimo_env.channels.streams import Keys, uniform
from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import check_count, check_sizes
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import kernel

Channels = str | os.PathLike[str] | ArrayLike
AskedSizes = tuple[int | None, int | None, int | None]
"""K, N and M, as far as the user gave them."""


def names_scenario(channels: Channels) -> bool:
    """Tell a scenario name, known or misspelt, from a file or an array."""
    if not isinstance(channels, str):
        return False
    return channels in SCENARIOS or not (os.path.isfile(channels) or "." in channels or os.sep in channels)


class ScenarioSource:
    """Fresh drops of the cluster model."""

    def __init__(self, name: str, asked: AskedSizes, pathloss: str) -> None:
        pairs = zip(asked, DEFAULT_SIZES, strict=True)
        self.sizes = check_sizes(*(default if size is None else size for size, default in pairs))
        self.scenario = make_scenario(name, self.sizes, pathloss)
        self.given: FloatArray | None = None
        self.name = name if pathloss == "equal" else f"{name} with distance pathloss"

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        """Advance B keys to fill (B, K, N, M) gains."""
        _draw_drops(keys, *self.scenario, omega)

    def extremes(self) -> list[FloatArray]:
        """Return drops that stand for the strongest ones."""
        omega = np.empty((1, *self.sizes))
        self.fill(np.zeros(1, np.uint64), omega)
        return [omega[0]]


class DropSource:
    """Given drops, drawn with replacement."""

    def __init__(self, name: str, drops: FloatArray, asked: AskedSizes) -> None:
        self.name, self.given, self.sizes = name, drops, check_given_sizes(drops.shape[1:], asked)

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        """Advance B keys to fill (B, K, N, M) gains."""
        _pick_drops(keys, self.given, omega)

    def extremes(self) -> list[FloatArray]:
        """Return the drops with the highest mean and the highest peak."""
        return strongest(self.given)


class PoolSource:
    """Given users, of whom each drop takes K different ones that have a channel."""

    def __init__(self, name: str, users: FloatArray, asked: AskedSizes) -> None:
        audible = users.any(axis=(1, 2))
        self.name, self.given = name, users if audible.all() else users[audible]
        self.sizes = pool_sizes(len(self.given), users.shape[1:], asked)

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        """Advance B keys to fill (B, K, N, M) gains."""
        _pick_users(keys, self.given, omega)

    def extremes(self) -> list[FloatArray]:
        """Return drops that repeat the strongest users."""
        return [np.broadcast_to(user, self.sizes) for user in strongest(self.given)]


Source = ScenarioSource | DropSource | PoolSource


def open_source(channels: Channels, asked: AskedSizes, pathloss: str) -> Source:
    """Return the source that an environment's keywords describe."""
    if names_scenario(channels):
        return ScenarioSource(str(channels), asked, pathloss)
    name, drops = read_given(channels, pathloss, as_drops)
    if is_pool(len(drops), drops.shape[1], asked):
        return PoolSource(name, drops[:, 0], asked)
    return DropSource(name, drops, asked)


def read_given(channels: Channels, pathloss: str, check: Callable[[ArrayLike], FloatArray]) -> tuple[str, FloatArray]:
    """Return a name for channels that are no scenario, and their array after `check`."""
    if pathloss != "equal":
        raise ValueError("pathloss applies to scenarios only: given channels carry their own")
    if isinstance(channels, str | os.PathLike):
        return os.path.basename(channels), check(load_omega(channels))
    return "given channels", check(channels)


def is_pool(count: int, users_each: int, asked: AskedSizes) -> bool:
    """Return whether `count` given drops or tracks are to be drawn from user by user."""
    return users_each == 1 and count > 1 and asked[0] not in (None, 1)


def pool_sizes(audible: int, each: Sequence[int], asked: AskedSizes) -> tuple[int, int, int]:
    """Return (K, N, M) for a pool in which `audible` users of the sizes `each` have a channel."""
    if (users := check_count("users", asked[0])) > audible:
        raise ValueError(f"users is {users}, but only {audible} of the pool's users have a channel")
    return check_given_sizes((users, *each), asked)


def check_given_sizes(found: Sequence[int], asked: AskedSizes) -> tuple[int, int, int]:
    """Return the (K, N, M) of given channels, unless the user asked for others."""
    for name, size, wanted in zip(("users", "user_antennas", "beams"), found, asked, strict=True):
        if wanted not in (None, size):
            pool = ", or give drops of one user each to draw from them as a pool" if name == "users" else ""
            raise ValueError(f"{name} is {wanted}, but the channels have {size}; leave it out{pool}")
    return check_sizes(*found)


def strongest(items: FloatArray) -> list[FloatArray]:
    """Return the items with the highest mean and with the highest peak."""
    rows = items.reshape(len(items), -1)
    return [items[rows.mean(axis=1).argmax()], items[rows.max(axis=1).argmax()]]


@kernel
def _draw_drops(keys: Keys, los_mode: int, by_distance: bool, tables: Tables, omega: FloatArray) -> None:
    for b in range(len(keys)):
        draw_drop(keys[b : b + 1], los_mode, by_distance, tables, omega[b])


@kernel
def _pick_drops(keys: Keys, drops: FloatArray, omega: FloatArray) -> None:
    for b in range(len(keys)):
        overwrite(omega[b], drops[int(uniform(keys[b : b + 1]) * len(drops))])


@kernel
def _pick_users(keys: Keys, users: FloatArray, omega: FloatArray) -> None:
    for b in range(len(keys)):
        taken = pick_different(keys[b : b + 1], omega.shape[1], len(users))
        for k in range(len(taken)):
            overwrite(omega[b, k], users[taken[k]])


@kernel
def pick_different(key: Keys, count: int, among: int) -> IntArray:
    """Draw `count` different numbers below `among`."""
    taken, k = np.empty(count, np.int64), 0
    while k < count:
        taken[k], fresh = int(uniform(key) * among), True
        for earlier in range(k):
            fresh = fresh and taken[earlier] != taken[k]
        k += fresh
    return taken
