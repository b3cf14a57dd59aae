"""Where an episode's channels come from: users who move through a scenario, or given tracks."""

from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from remimo_env.channels.files import as_tracks
from remimo_env.channels.motion import advance, start_users
from remimo_env.channels.sources import (
    AskedSizes,
    Channels,
    ScenarioSource,
    check_given_sizes,
    is_pool,
    pick_different,
    pool_sizes,
    read_given,
    strongest,
)
from remimo_env.channels.streams import Keys
from remimo_env.model.units import FloatArray

Move = Callable[[FloatArray], None]
"""Fills (K, N, M) gains with the next step's."""


class MovingUsers(ScenarioSource):
    """Fresh users of the cluster model, on straight lines."""

    def __init__(self, name: str, asked: AskedSizes, pathloss: str, steps: int, strides_m: tuple[float, float]) -> None:
        super().__init__(name, asked, pathloss)
        self.steps, self._strides_m = steps, strides_m

    def start(self, key: Keys, number: int | None) -> Move:
        """Advance the key to start an episode."""
        return partial(advance, start_users(key, self.sizes[0], *self._strides_m), *self.scenario)


class GivenTracks:
    """Given episodes, drawn with replacement. Tracks of one user each can serve as a pool."""

    def __init__(self, channels: Channels, asked: AskedSizes, pathloss: str, steps: int | None) -> None:
        self.name, tracks = read_given(channels, pathloss, as_tracks)
        self.steps = steps or tracks.shape[1]
        if self.steps > tracks.shape[1]:
            raise ValueError(f"steps is {steps}, but the tracks have only {tracks.shape[1]}")
        self.given, self.is_pool = tracks, is_pool(len(tracks), tracks.shape[2], asked)
        if self.is_pool:
            self.given = tracks[tracks.any(axis=(1, 2, 3, 4))]
            self.sizes = pool_sizes(len(self.given), tracks.shape[3:], asked)
        else:
            self.sizes = check_given_sizes(tracks.shape[2:], asked)

    def start(self, key: Keys, number: int | None) -> Move:
        """Advance the key to start an episode: the one with this number, if there is one and this is no pool."""
        rows = pick_different(key, self.sizes[0] if self.is_pool else 1, len(self.given))
        if number is not None and not self.is_pool:
            rows[0] = number
        return partial(self._copy_step, rows, count())

    def extremes(self) -> list[FloatArray]:
        """Return the steps with the highest mean and the highest peak."""
        steps = self.given.reshape(-1, *self.given.shape[2:])
        return [np.broadcast_to(step, self.sizes) for step in strongest(steps)]

    def _copy_step(self, rows: np.ndarray, steps: "count[int]", omega: FloatArray) -> None:
        omega[:] = self.given[rows, next(steps)].reshape(self.sizes)
