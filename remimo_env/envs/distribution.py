"""The distribution that problems are drawn from. It knows nothing of episodes."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.coupling import Tables, draw_drop
from remimo_env.channels.files import as_drops, load_omega
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, DEFAULT_SIZES, SCENARIOS, make_scenario
from remimo_env.channels.streams import Keys, between, next_keys, uniform
from remimo_env.envs.observations import Constants, ObservationSpace, check_bounds
from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import check_number, check_sizes
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_BETA, DEFAULT_NOISE_W, PowerModel, Problem
from remimo_env.model.units import FloatArray, dbm_to_w
from remimo_env.runtime.jit import kernel

Range = float | tuple[float, float]
Channels = str | os.PathLike[str] | ArrayLike
DEFAULT_P_MAX_DBM = (20.0, 45.0)


def names_scenario(channels: Channels) -> bool:
    """Tell a scenario name, known or misspelt, from a file or an array."""
    if not isinstance(channels, str):
        return False
    return channels in SCENARIOS or not (os.path.isfile(channels) or "." in channels or os.sep in channels)


class ProblemDistribution:
    """Draws problems. `ReMimoEnv` describes the arguments."""

    def __init__(
        self,
        *,
        users: int | None = None,
        user_antennas: int | None = None,
        beams: int | None = None,
        p_max_dbm: Range = DEFAULT_P_MAX_DBM,
        beta: Range = DEFAULT_BETA,
        channels: Channels = DEFAULT_SCENARIO,
        pathloss: str = "equal",
        noise_w: float = DEFAULT_NOISE_W,
        bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ,
        power_model: PowerModel | None = None,
    ) -> None:
        asked = {"users": users, "user_antennas": user_antennas, "beams": beams}
        self.drops: FloatArray | None = None
        if names_scenario(channels):
            given = zip(asked.values(), DEFAULT_SIZES, strict=True)
            self.sizes = check_sizes(*(default if size is None else size for size, default in given))
            self._scenario = make_scenario(str(channels), self.sizes, pathloss)
            self.name = str(channels) + " with distance pathloss" * (pathloss != "equal")
        else:
            if isinstance(channels, str | os.PathLike):
                self.name, self.drops = os.path.basename(channels), load_omega(channels)
            else:
                self.name, self.drops = "given channels", as_drops(channels)
            self.sizes = check_sizes(*self.drops.shape[1:])
            for (name, size), found in zip(asked.items(), self.sizes, strict=True):
                if size not in (None, found):
                    raise ValueError(f"{name} is {size}, but the channels have {found}; leave it out")
            if pathloss != "equal":
                raise ValueError("pathloss applies to scenarios only: given channels carry their own")
        self._ranges = np.array([_range("p_max_dbm", p_max_dbm, signed=True), _range("beta", beta)])
        self.constants = Constants(
            check_number("noise_w", noise_w, positive=True),
            check_number("bandwidth_hz", bandwidth_hz, positive=True),
            PowerModel() if power_model is None else power_model,
        )
        self._check_extremes()
        self.observation_space = ObservationSpace(self.sizes, self.constants)

    def fill(self, keys: Keys, omega: FloatArray, settings: FloatArray) -> None:
        """Use up B keys to fill (B, K, N, M) gains and (B, 2) budgets in watts and β."""
        if self.drops is None:
            _fill_from_scenario(keys, *self._scenario, self._ranges, omega, settings)
        else:
            _fill_from_drops(keys, self.drops, self._ranges, omega, settings)

    def draw(self, rng: np.random.Generator) -> Problem:
        """Draw the problem that an environment with this generator would pose next."""
        omega, settings = np.empty((1, *self.sizes)), np.empty((1, 2))
        self.fill(next_keys([rng]), omega, settings)
        return self.constants.problem(omega[0], *settings[0])

    def _check_extremes(self) -> None:
        """Pose the most extreme problems now, so that no reset has to check anything."""
        if self.drops is None:
            samples = [np.empty(self.sizes)]
            self.fill(np.zeros(1, np.uint64), samples[0][None], np.empty((1, 2)))
        else:
            by_mean, by_peak = self.drops.mean(axis=(1, 2, 3)), self.drops.max(axis=(1, 2, 3))
            samples = [self.drops[by_mean.argmax()], self.drops[by_peak.argmax()]]
        for omega in samples:
            for dbm, beta in self._ranges.T.tolist():
                check_bounds(self.constants.problem(omega, dbm_to_w(dbm), beta))


def _range(name: str, value: Any, signed: bool = False) -> tuple[float, float]:
    ends = value if isinstance(value, list | tuple) or np.ndim(value) > 0 else (value, value)
    if len(ends) != 2:
        raise ValueError(f"{name} must be a number or a (low, high) range, got {value!r}")
    low, high = (check_number(name, end, signed=signed) for end in ends)
    if low > high:
        raise ValueError(f"{name} must be a (low, high) range, but {low:g} is above {high:g}")
    return low, high


@kernel
def _fill_from_scenario(
    keys: Keys,
    sight: int,
    by_distance: bool,
    tables: Tables,
    ranges: FloatArray,
    omega: FloatArray,
    settings: FloatArray,
) -> None:
    for b in range(len(keys)):
        draw_drop(keys[b : b + 1], sight, by_distance, tables, omega[b])
        _draw_settings(keys[b : b + 1], ranges, settings[b])


@kernel
def _fill_from_drops(
    keys: Keys, drops: FloatArray, ranges: FloatArray, omega: FloatArray, settings: FloatArray
) -> None:
    for b in range(len(keys)):
        overwrite(omega[b], drops[int(uniform(keys[b : b + 1]) * len(drops))])
        _draw_settings(keys[b : b + 1], ranges, settings[b])


@kernel
def _draw_settings(key: Keys, ranges: FloatArray, settings: FloatArray) -> None:
    settings[0] = 10.0 ** ((between(key, ranges[0, 0], ranges[0, 1]) - 30.0) / 10.0)
    settings[1] = between(key, ranges[1, 0], ranges[1, 1])
