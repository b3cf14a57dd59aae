"""The distributions that problems are drawn from. They know nothing of episodes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from remimo_env.channels.scenarios import DEFAULT_SCENARIO
from remimo_env.channels.sounding import DEFAULT_PILOT_DBM, DEFAULT_SAMPLES, measure
from remimo_env.channels.sources import Channels, DropSource, PoolSource, open_source
from remimo_env.channels.streams import Keys, between, next_keys
from remimo_env.envs.observations import (
    BETA,
    BUDGET_W,
    MAX_COUNT,
    PILOT_W,
    SAMPLES,
    Constants,
    ObservationSpace,
    SoundedSpace,
    check_bounds,
    check_power_bounds,
)
from remimo_env.model.checks import check_count, check_keywords, check_number, check_range
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_BETA, DEFAULT_NOISE_W, PowerModel, Problem
from remimo_env.model.units import FloatArray, dbm_to_w
from remimo_env.runtime.jit import inlined, kernel

Range = float | tuple[float, float]
DEFAULT_P_MAX_DBM = (20.0, 45.0)


class ProblemDistribution:
    """Draws the problems of ReMimo-v0, whose docstring describes the arguments."""

    space_type = ObservationSpace
    is_exact = True
    """Whether an allocator sees the true Ω itself."""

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
        check_keywords(unknown, type(self))
        if isinstance(power_model, dict):  # As an EnvSpec comes back from JSON.
            power_model = PowerModel(**power_model)
        self.source = self._open(channels, (users, user_antennas, beams), pathloss)
        self.name, self.sizes, self.given = self.source.name, self.source.sizes, self.source.given
        self.drops = self.given if isinstance(self.source, DropSource) else None
        self.pool = self.given if isinstance(self.source, PoolSource) else None
        self._ranges = np.array([check_range("p_max_dbm", p_max_dbm, signed=True), check_range("beta", beta)])
        self.constants = Constants(
            check_number("noise_w", noise_w, positive=True),
            check_number("bandwidth_hz", bandwidth_hz, positive=True),
            PowerModel() if power_model is None else power_model,
        )
        self._check_extremes()
        self.observation_space = self.space_type(self.sizes, self.constants)

    _open = staticmethod(open_source)

    def fill(self, keys: Keys, omega: FloatArray, settings: FloatArray) -> None:
        """Advance B keys to fill (B, K, N, M) true gains, and then `draw_settings`."""
        self.source.fill(keys, omega)
        self.draw_settings(keys, settings)

    def draw_settings(self, keys: Keys, settings: FloatArray) -> None:
        """Advance B keys to fill the budget and β in B rows of settings."""
        _draw_settings(keys, self._ranges, settings)

    def show(self, keys: Keys, omega: FloatArray, settings: FloatArray, seen: FloatArray) -> None:
        """Advance B keys to fill the gains that are `seen`, and the other settings. If `is_exact`, there are none."""

    def draw(self, rng: np.random.Generator) -> Problem:
        """Draw the true problem that an environment with this generator would pose next."""
        return self.draw_both(rng)[1]

    def draw_both(self, rng: np.random.Generator) -> tuple[Problem, Problem]:
        """Draw it as an allocator sees it, and as it is."""
        keys, (omega, seen) = next_keys([rng]), np.empty((2, 1, *self.sizes))
        settings = np.empty((1, self.observation_space.columns))
        self.fill(keys, omega, settings)
        self.show(keys, omega, settings, seen)
        return self.problems(omega[0], seen[0], settings[0])

    def problems(self, omega: FloatArray, seen: FloatArray, settings: FloatArray) -> tuple[Problem, Problem]:
        """Return a drawn problem as an allocator sees it, and as it is."""
        true = self.constants.problem(omega, settings[BUDGET_W], settings[BETA])
        return true if self.is_exact else self.observation_space.join(seen, settings), true

    def _check_extremes(self) -> None:
        """Pose the most extreme problems now, so that no reset has to check anything."""
        for omega in self.source.extremes():
            for dbm, beta in self._ranges.T.tolist():
                check_bounds(self.constants.problem(omega, dbm_to_w(dbm), beta))


class SoundedDistribution(ProblemDistribution):
    """Draws the problems of ReMimoSounded-v0. With equal seeds, the true ones are those of ReMimo-v0."""

    space_type = SoundedSpace
    is_exact = False

    def __init__(
        self, *, pilot_dbm: Range | None = DEFAULT_PILOT_DBM, sounding_samples: int = DEFAULT_SAMPLES, **settings: Any
    ) -> None:
        self._samples = check_count("sounding_samples", sounding_samples, limit=MAX_COUNT)
        self._pilot_dbm = (math.inf, math.inf)
        if pilot_dbm is not None:
            self._pilot_dbm = check_range("pilot_dbm", pilot_dbm, signed=True)
            for dbm in self._pilot_dbm:
                check_power_bounds("pilot_dbm", dbm_to_w(dbm))
        super().__init__(**settings)

    def show(self, keys: Keys, omega: FloatArray, settings: FloatArray, seen: FloatArray) -> None:
        _draw_pilots(keys, *self._pilot_dbm, self._samples, settings)
        measure_rows(keys, omega, self.constants.noise_w, settings, seen)


def one_step_distribution(settings: Mapping[str, Any]) -> ProblemDistribution:
    """Return the distribution of ReMimoSounded-v0 if one of its own keywords is there, and else that of ReMimo-v0."""
    sounded = settings.keys() & {"pilot_dbm", "sounding_samples"}
    return (SoundedDistribution if sounded else ProblemDistribution)(**settings)


@inlined
def _draw_watts(key: Keys, low_dbm: float, high_dbm: float) -> float:
    return 10.0 ** ((between(key, low_dbm, high_dbm) - 30.0) / 10.0)


@kernel
def _draw_settings(keys: Keys, ranges: FloatArray, settings: FloatArray) -> None:
    for b in range(len(keys)):
        settings[b, BUDGET_W] = _draw_watts(keys[b : b + 1], ranges[0, 0], ranges[0, 1])
        settings[b, BETA] = between(keys[b : b + 1], ranges[1, 0], ranges[1, 1])


@kernel
def _draw_pilots(keys: Keys, low_dbm: float, high_dbm: float, samples: int, settings: FloatArray) -> None:
    for b in range(len(keys)):
        settings[b, PILOT_W], settings[b, SAMPLES] = math.inf, 1.0
        if low_dbm < math.inf:
            settings[b, PILOT_W], settings[b, SAMPLES] = _draw_watts(keys[b : b + 1], low_dbm, high_dbm), samples


@kernel
def measure_rows(keys: Keys, omega: FloatArray, noise_w: float, settings: FloatArray, seen: FloatArray) -> None:
    """Advance B keys to measure (B, K, N, M) gains with the pilots in B rows of settings."""
    for b in range(len(keys)):
        measure(keys[b : b + 1], omega[b], noise_w / settings[b, PILOT_W], int(settings[b, SAMPLES]), seen[b])
