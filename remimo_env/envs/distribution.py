"""The distribution that problems are drawn from. It knows nothing of episodes."""

from typing import Any

import numpy as np

from remimo_env.channels.scenarios import DEFAULT_SCENARIO
from remimo_env.channels.streams import Keys, between, next_keys
from remimo_env.envs.observations import Constants, ObservationSpace, check_bounds
from remimo_env.envs.sources import Channels, DropSource, PoolSource, open_source
from remimo_env.envs.sources import names_scenario as names_scenario
from remimo_env.model.checks import check_keywords, check_number
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_BETA, DEFAULT_NOISE_W, PowerModel, Problem
from remimo_env.model.units import FloatArray, dbm_to_w
from remimo_env.runtime.jit import kernel

Range = float | tuple[float, float]
DEFAULT_P_MAX_DBM = (20.0, 45.0)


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
        **unknown: Any,
    ) -> None:
        check_keywords(unknown, ProblemDistribution)
        if isinstance(power_model, dict):  # As an EnvSpec comes back from JSON.
            power_model = PowerModel(**power_model)
        self.source = open_source(channels, (users, user_antennas, beams), pathloss)
        self.name, self.sizes = self.source.name, self.source.sizes
        self.drops = self.source.drops if isinstance(self.source, DropSource) else None
        self.pool = self.source.users if isinstance(self.source, PoolSource) else None
        self.given = self.pool if self.drops is None else self.drops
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
        self.source.fill(keys, omega)
        _draw_settings(keys, self._ranges, settings)

    def draw(self, rng: np.random.Generator) -> Problem:
        """Draw the problem that an environment with this generator would pose next."""
        omega, settings = np.empty((1, *self.sizes)), np.empty((1, 2))
        self.fill(next_keys([rng]), omega, settings)
        return self.constants.problem(omega[0], *settings[0])

    def _check_extremes(self) -> None:
        """Pose the most extreme problems now, so that no reset has to check anything."""
        for omega in self.source.extremes():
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
def _draw_settings(keys: Keys, ranges: FloatArray, settings: FloatArray) -> None:
    for b in range(len(keys)):
        settings[b, 0] = 10.0 ** ((between(keys[b : b + 1], ranges[0, 0], ranges[0, 1]) - 30.0) / 10.0)
        settings[b, 1] = between(keys[b : b + 1], ranges[1, 0], ranges[1, 1])
