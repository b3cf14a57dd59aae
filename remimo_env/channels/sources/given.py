"""Users' own drops and tracks, whole or as a pool of single users."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from remimo_env.channels.arrays import as_drops, as_tracks
from remimo_env.channels.motion import stride_range
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sources.protocol import ChannelRequest, Motion
from remimo_env.channels.statistics import check_audible
from remimo_env.channels.streams import Keys, next_keys, uniform
from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import Sizes, check_count, check_sizes
from remimo_env.model.panel import Panel
from remimo_env.model.units import FloatArray, IntArray
from remimo_env.runtime.jit import kernel

# Training keeps one in this many of the tracks for its validation.
_VALIDATION_ONE_IN = 10


def is_pool(omega: FloatArray, users: int | None) -> bool:
    """Tell whether drops or tracks are drawn from user by user, if this many users are wanted."""
    one_user_each = omega.shape[-3] == 1
    several_wanted = users is not None and users != 1
    return len(omega) > 1 and one_user_each and several_wanted


@dataclass(eq=False)
class _Tracks:
    """What whole tracks and a pool have in common. A drop is a track of one step."""

    name: str
    sizes: Sizes
    panel: Panel | None
    steps: int
    tracks: FloatArray
    """(tracks, steps or more, users of a track, N, M)."""
    links: Links | None = None
    rows: IntArray | None = None
    """Which of the given array's tracks these are, if they were picked from it."""

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        _pick_drops(keys, self.tracks, omega)

    def start(self, key: Keys) -> "_Replay":
        tracks_per_episode = self.sizes.users // self.tracks.shape[2]
        return _Replay(self.tracks, pick_different(key, tracks_per_episode, len(self.tracks)))

    def extremes(self) -> list[FloatArray]:
        drops = self.tracks.reshape(-1, *self.tracks.shape[2:])
        strongest_mean = drops.mean(axis=(1, 2, 3)).argmax()
        strongest_peak = drops.max(axis=(1, 2, 3)).argmax()
        return [np.broadcast_to(drops[number], self.sizes) for number in (strongest_mean, strongest_peak)]

    def median_drop(self) -> FloatArray:
        """Return the drop of the median level, among those that have a channel."""
        drops = self.tracks.reshape(-1, *self.tracks.shape[2:])
        means = drops.mean(axis=(1, 2, 3))
        audible = np.argsort(means)[np.count_nonzero(means == 0) :]
        return drops[audible[len(audible) // 2] if len(audible) else 0]

    def identity(self) -> str:
        return f"sha256:{hashlib.sha256(self.tracks.data).hexdigest()}"

    def _hold_out_last(self, count: int, least: int, unit: str) -> tuple[Self, Self]:
        """Split off the last `count` tracks, as far as that leaves `least` on either side."""
        if len(self.tracks) < 2 * least:
            raise ValueError(f"training needs at least {2 * least} {unit}, to hold {least} out for validation")
        held = min(max(count, least), len(self.tracks) - least)
        return replace(self, tracks=self.tracks[:-held], rows=None), replace(
            self, tracks=self.tracks[-held:], rows=None
        )


class GivenSource(_Tracks):
    """A `Source` that draws one of its drops or tracks, with replacement."""

    @property
    def count(self) -> int:
        return len(self.tracks)

    def split(self) -> tuple[Self, Self]:
        return self._hold_out_last(self.count // _VALIDATION_ONE_IN, 1, "tracks" if self.steps > 1 else "drops")

    def drops_with_signal(self, count: int) -> Sequence[int]:
        if count > self.count:
            raise ValueError(f"drops is {count}, but the channels have only {self.count}")
        first = self.tracks[:count, : self.steps]
        check_audible(first)
        return np.flatnonzero(first.any(axis=(1, 2, 3, 4))).tolist()

    def for_drop(self, drop: int, rng: np.random.Generator) -> "GivenSource":
        return replace(self, tracks=self.tracks[[drop], : self.steps], rows=np.array([drop]))


class PoolSource(_Tracks):
    """A `Source` that puts K different users together, from tracks of one user each."""

    count = None

    def split(self, validation_users: int | None = None) -> tuple[Self, Self]:
        if validation_users is None:
            validation_users = len(self.tracks) // _VALIDATION_ONE_IN
        return self._hold_out_last(validation_users, self.sizes.users, "users with a channel")

    def drops_with_signal(self, count: int) -> Sequence[int]:
        return range(count)

    def for_drop(self, drop: int, rng: np.random.Generator) -> GivenSource:
        users = pick_different(next_keys([rng]), self.sizes.users, len(self.tracks))
        track = np.concatenate(self.tracks[users, : self.steps], axis=1)
        rows = users if self.rows is None else self.rows[users]
        return GivenSource(self.name, self.sizes, self.panel, self.steps, track[None], rows=rows)


def open_given(name: str, values: Any, request: ChannelRequest) -> GivenSource | PoolSource:
    """Check an array against what is wanted of it."""
    if request.pathloss not in (None, "equal"):
        raise ValueError("pathloss applies to scenarios and sites only: given channels carry their own")
    if request.motion is None:
        tracks = as_drops(values)[:, None]
        steps = 1
    else:
        _refuse_other_motion(request.motion)
        tracks = as_tracks(values)
        steps = request.motion.steps or tracks.shape[1]
    if steps > tracks.shape[1]:
        raise ValueError(f"steps is {steps}, but the tracks have only {tracks.shape[1]}")
    if not is_pool(tracks, request.users):
        return GivenSource(name, agreed_sizes(tracks.shape[2:], request), request.panel, steps, tracks)
    users = check_count("users", request.users)
    has_channel = tracks.any(axis=(1, 2, 3, 4))
    if users > has_channel.sum():
        raise ValueError(f"users is {users}, but only {has_channel.sum()} of the pool's users have a channel")
    if not has_channel.all():
        tracks = tracks[has_channel]
    sizes = agreed_sizes((users, *tracks.shape[3:]), request)
    return PoolSource(name, sizes, request.panel, steps, tracks, rows=np.flatnonzero(has_channel))


def _refuse_other_motion(motion: Motion) -> None:
    usual = Motion()
    if stride_range(motion.speed_kmh, motion.step_s) != stride_range(usual.speed_kmh, usual.step_s):
        raise ValueError("speed_kmh and step_s apply to scenarios and sites only: given tracks carry their own motion")


def agreed_sizes(found: Sequence[int], request: ChannelRequest) -> Sizes:
    """Return the (K, N, M) of given channels, unless others are wanted."""
    for name, size in zip(Sizes._fields, found, strict=True):
        asked = getattr(request, name)
        if asked not in (None, size):
            pool = ", or give drops of one user each to draw from them as a pool" if name == "users" else ""
            raise ValueError(f"{name} is {asked}, but the channels have {size}; leave it out{pool}")
    return check_sizes(*found)


@dataclass
class _Replay:
    tracks: FloatArray
    rows: IntArray
    step: int = 0
    positions_m = None

    def advance(self, omega: FloatArray) -> None:
        omega[:] = self.tracks[self.rows, self.step].reshape(omega.shape)
        self.step += 1


@kernel
def _pick_drops(keys: Keys, tracks: FloatArray, omega: FloatArray) -> None:
    """Fill each drop with the first step of one whole track, or of K different tracks of a pool."""
    users_per_track = tracks.shape[2]
    for b in range(len(keys)):
        rows = pick_different(keys[b : b + 1], omega.shape[1] // users_per_track, len(tracks))
        for k in range(omega.shape[1]):
            overwrite(omega[b, k], tracks[rows[k // users_per_track], 0, k % users_per_track])


@kernel
def pick_different(key: Keys, count: int, among: int) -> IntArray:
    """Draw `count` different numbers below `among`."""
    taken = np.empty(count, np.int64)
    k = 0
    while k < count:
        taken[k] = int(uniform(key) * among)
        is_new = True
        for earlier in range(k):
            is_new = is_new and taken[earlier] != taken[k]
        if is_new:
            k += 1
    return taken
