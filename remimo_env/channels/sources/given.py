"""Users' own drops and tracks, whole or as a pool of single users."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from remimo_env.channels.files import as_drops, as_tracks
from remimo_env.channels.motion import stride_range
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sources.protocol import Motion, Wanted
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
    return len(omega) > 1 == omega.shape[-3] and users not in (None, 1)


@dataclass(eq=False)
class GivenSource:
    """A `Source` that draws one of its tracks, with replacement, or else K different ones from a pool."""

    name: str
    sizes: Sizes
    panel: Panel | None
    steps: int
    count: int | None
    tracks: FloatArray
    """(tracks, steps or more, K, N, M), with one user each in a pool. A drop is a track of one step."""
    links: Links | None = None

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        _pick_drops(keys, self.tracks, omega)

    def start(self, key: Keys) -> "_Replay":
        return _Replay(self.tracks, pick_different(key, self._per_draw, len(self.tracks)))

    def extremes(self) -> list[FloatArray]:
        drops = self.tracks.reshape(-1, *self.tracks.shape[2:])
        strongest = drops.mean(axis=(1, 2, 3)).argmax(), drops.max(axis=(1, 2, 3)).argmax()
        return [np.broadcast_to(drops[number], self.sizes) for number in strongest]

    def identity(self) -> str:
        return f"sha256:{hashlib.sha256(self.tracks.data).hexdigest()}"

    def split(self) -> tuple["GivenSource", "GivenSource"]:
        least, held = self._per_draw, max(self._per_draw, len(self.tracks) // _VALIDATION_ONE_IN)
        if len(self.tracks) < 2 * least:
            what = "users with a channel" if self.count is None else "tracks" if self.steps > 1 else "drops"
            raise ValueError(f"training needs at least {2 * least} {what}, to hold {least} out for validation")
        return self._part(self.tracks[:-held]), self._part(self.tracks[-held:])

    def audible(self, count: int) -> Sequence[int]:
        if self.count is None:
            return range(count)
        if count > self.count:
            raise ValueError(f"drops is {count}, but the channels have only {self.count}")
        check_audible(first := self.tracks[:count, : self.steps])
        return np.flatnonzero(first.any(axis=(1, 2, 3, 4))).tolist()

    def numbered(self, drop: int, rng: np.random.Generator) -> "GivenSource":
        rows = [drop] if self.count else pick_different(next_keys([rng]), self._per_draw, len(self.tracks))
        return replace(self, count=1, tracks=np.concatenate(self.tracks[rows, : self.steps], axis=1)[None])

    @property
    def _per_draw(self) -> int:
        return self.sizes.users // self.tracks.shape[2]

    def _part(self, tracks: FloatArray) -> "GivenSource":
        return GivenSource(self.name, self.sizes, self.panel, self.steps, self.count and len(tracks), tracks)


def open_given(name: str, values: Any, wanted: Wanted) -> GivenSource:
    """Check an array against what is wanted of it."""
    if wanted.pathloss != "equal":
        raise ValueError("pathloss applies to scenarios and sites only: given channels carry their own")
    motion, usual = wanted.motion, Motion()
    if motion and stride_range(motion.speed_kmh, motion.step_s) != stride_range(usual.speed_kmh, usual.step_s):
        raise ValueError("speed_kmh and step_s apply to scenarios only: given tracks carry their own motion")
    tracks = as_tracks(values) if motion else as_drops(values)[:, None]
    steps = (motion and motion.steps) or tracks.shape[1]
    if steps > tracks.shape[1]:
        raise ValueError(f"steps is {steps}, but the tracks have only {tracks.shape[1]}")
    if not is_pool(tracks, wanted.users):
        return GivenSource(name, agreed_sizes(tracks.shape[2:], wanted), wanted.panel, steps, len(tracks), tracks)
    audible = tracks.any(axis=(1, 2, 3, 4))
    if (users := check_count("users", wanted.users)) > audible.sum():
        raise ValueError(f"users is {users}, but only {audible.sum()} of the pool's users have a channel")
    sizes = agreed_sizes((users, *tracks.shape[3:]), wanted)
    return GivenSource(name, sizes, wanted.panel, steps, None, tracks if audible.all() else tracks[audible])


def agreed_sizes(found: Sequence[int], wanted: Wanted) -> Sizes:
    """Return the (K, N, M) of given channels, unless others are wanted."""
    for name, size in zip(Sizes._fields, found, strict=True):
        if (asked := getattr(wanted, name)) not in (None, size):
            pool = ", or give drops of one user each to draw from them as a pool" if name == "users" else ""
            raise ValueError(f"{name} is {asked}, but the channels have {size}; leave it out{pool}")
    return check_sizes(*found)


@dataclass
class _Replay:
    tracks: FloatArray
    rows: IntArray
    step: int = 0

    def advance(self, omega: FloatArray) -> None:
        omega[:] = self.tracks[self.rows, self.step].reshape(omega.shape)
        self.step += 1


@kernel
def _pick_drops(keys: Keys, tracks: FloatArray, omega: FloatArray) -> None:
    each = tracks.shape[2]
    for b in range(len(keys)):
        rows = pick_different(keys[b : b + 1], omega.shape[1] // each, len(tracks))
        for k in range(omega.shape[1]):
            overwrite(omega[b, k], tracks[rows[k // each], 0, k % each])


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
