"""Fresh users of the cluster model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from remimo_env.channels.coupling import Tables, draw_drop
from remimo_env.channels.motion import DEFAULT_STEPS, Users, advance, start_users, stride_range
from remimo_env.channels.scenarios import DEFAULT_SIZES, Scenario, make_scenario
from remimo_env.channels.sites.links import Links
from remimo_env.channels.sources.protocol import ChannelRequest, Motion
from remimo_env.channels.streams import Keys
from remimo_env.model.checks import check_sizes
from remimo_env.model.panel import Panel
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel


class ScenarioSource:
    """A `Source` without end, which therefore holds nothing out."""

    count: int | None = None
    panel: Panel | None = None
    links: Links | None = None

    def __init__(self, scenario: str, request: ChannelRequest) -> None:
        self.sizes = check_sizes(
            DEFAULT_SIZES.users if request.users is None else request.users,
            DEFAULT_SIZES.user_antennas if request.user_antennas is None else request.user_antennas,
            DEFAULT_SIZES.beams if request.beams is None else request.beams,
        )
        pathloss = "equal" if request.pathloss is None else request.pathloss
        self.name = scenario if pathloss == "equal" else f"{scenario} with distance pathloss"
        self._scenario = scenario
        self._request = request
        self.model: Scenario = make_scenario(scenario, self.sizes, pathloss)
        if request.panel is not None:
            raise ValueError(f"the antennas of {scenario} are a line: a panel goes with given channels, or with a site")
        motion = request.motion or Motion(steps=1)
        self.steps = motion.steps or DEFAULT_STEPS
        self._strides_m = stride_range(motion.speed_kmh, motion.step_s)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioSource, (self._scenario, self._request)  # Without the model's tables, which take megabytes.

    def fill(self, keys: Keys, omega: FloatArray) -> None:
        _draw_drops(keys, *self.model, omega)

    def start(self, key: Keys) -> "_MovingUsers":
        return _MovingUsers(self, start_users(key, self.sizes.users, *self._strides_m))

    def extremes(self) -> list[FloatArray]:
        omega = np.empty((1, *self.sizes))
        key = np.zeros(1, np.uint64)
        if self._request.motion is None:
            self.fill(key, omega)
        else:  # Episodes then need no kernel that draws drops.
            self.start(key).advance(omega[0])
        return [omega[0]]

    def identity(self) -> str:
        return self.name

    def split(self) -> tuple[Self, Self]:
        return self, self

    def drops_with_signal(self, count: int) -> Sequence[int]:
        return range(count)

    def for_drop(self, drop: int, rng: np.random.Generator) -> Self:
        return self


@dataclass
class _MovingUsers:
    source: ScenarioSource
    users: Users
    positions_m = None

    def advance(self, omega: FloatArray) -> None:
        advance(self.users, *self.source.model, omega)


@kernel
def _draw_drops(keys: Keys, los_mode: int, by_distance: bool, tables: Tables, omega: FloatArray) -> None:
    for b in range(len(keys)):
        draw_drop(keys[b : b + 1], los_mode, by_distance, tables, omega[b])
