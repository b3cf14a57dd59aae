"""Episodes of moving users, as the environment and the benchmark both play them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S, DEFAULT_STEPS, stride_range
from remimo_env.channels.sources import AskedSizes, Channels, names_scenario
from remimo_env.channels.sources.given import GivenTracks, MovingUsers
from remimo_env.channels.streams import Keys, next_keys
from remimo_env.envs.observations import BETA, BUDGET_W, MAX_COUNT, STEP, WEIGHTS, MobileSpace, ObservationSpace
from remimo_env.envs.settings import Range, SoundedDistribution, measure_rows
from remimo_env.model.checks import check_count
from remimo_env.model.fairness import History, fair_weights, utility
from remimo_env.model.metrics import Metrics, check_power, metrics_from_rates
from remimo_env.model.objective import paper_objective, score
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray


class EpisodeEndedError(ResetNeeded, ValueError):
    """A step after the last one."""


class Episode:
    """One run through moving channels. Their motion and their measurements do not depend on the allocations.

    Attributes:
        steps: How many there are in all.
        played: How many are done.
    """

    def __init__(self, distribution: "EpisodeDistribution", key: Keys, move: Callable[[FloatArray], None]) -> None:
        self._space: ObservationSpace = distribution.observation_space
        self._key, self._move = key, move
        self.steps, self.played = distribution.steps, 0
        (users, _, beams), model = distribution.sizes, self._space.constants.power_model
        self._omega, self._seen = np.empty((2, 1, *distribution.sizes))
        self._settings = np.empty((1, self._space.columns))
        move(self._omega[0])
        distribution.draw_settings(key, self._settings)
        distribution.show(key, self._omega, self._settings, self._seen)
        self.p_max_w, beta = self._settings[0, [BUDGET_W, BETA]].tolist()
        self.objective = paper_objective(
            model.amplifier_inefficiency, model.circuit_w(beams), self.p_max_w, beta, np.ones(users)
        )
        self._summed_rates, self._summed_w, self._utility = np.zeros(users), 0.0, 0.0
        self._problem: Problem | None = None
        self._pose()

    @property
    def done(self) -> bool:
        """Whether the last step is played."""
        return self.played == self.steps

    @property
    def problem(self) -> Problem:
        """The next step as an allocator may see it, with the fairness weights."""
        if self._problem is None:
            self._problem = self._space.join(self._seen[0], self._settings[0])
        return self._problem

    @property
    def true_problem(self) -> Problem:
        """The next step with the true Ω, and the same weights."""
        row = self._settings[0]
        return self._space.constants.problem(self._omega[0], row[BUDGET_W], row[BETA], user_weights=row[WEIGHTS:])

    @property
    def fair_re(self) -> float:
        """The mean reward so far, which at the end is the episode's score."""
        return self._utility / max(self.played, 1)

    @property
    def mean_rates(self) -> FloatArray:
        """(K,) each user's mean rate so far."""
        return self._summed_rates / max(self.played, 1)

    @property
    def mean_power_w(self) -> float:
        """The mean transmit power so far."""
        return self._summed_w / max(self.played, 1)

    def observation(self) -> Float32Array:
        """Return the environment's observation of `problem`."""
        observations = np.empty((1, *self._space.shape), np.float32)
        self._space.encode_rows(self._seen, self._settings, observations)
        return observations[0]

    def step(self, power_w: ArrayLike) -> tuple[float, Metrics[float]]:
        """Send (K, M) watts, and move on. Return the reward, and the step's metrics without the weights."""
        if self.done:
            raise EpisodeEndedError(f"the episode has ended after its {self.steps} steps: call reset() first")
        constants, rates = self._space.constants, np.empty(len(self._summed_rates))
        power = check_power(power_w, self._space.sizes.allocation, self.p_max_w)
        se, _ = score(self._omega[0], power / constants.noise_w, np.inf, rates)
        metrics = metrics_from_rates(self.objective, constants.bandwidth_hz, rates, se, float(power.sum()))
        self.played += 1
        self._summed_rates += rates
        self._summed_w += metrics.transmit_power_w
        before, self._utility = self._utility, float(utility(self.objective, self._summed_rates, self.mean_power_w))
        if not self.done:
            self._move(self._omega[0])
            measure_rows(self._key, self._omega, constants.noise_w, self._settings, self._seen)
        self._pose()
        return self._utility - before, metrics

    def _pose(self) -> None:
        level, self._settings[0, WEIGHTS:] = fair_weights(self._summed_rates)
        history = History(self.played, self.played / self.steps, level, self.mean_power_w / self.p_max_w)
        self._settings[0, STEP:WEIGHTS] = history
        self._problem = None


class EpisodeDistribution(SoundedDistribution):
    """Draws the episodes of ReMimoMobile-v0, whose docstring describes the arguments."""

    space_type = MobileSpace
    source: Any

    def __init__(
        self,
        *,
        speed_kmh: Range = DEFAULT_SPEED_KMH,
        steps: int | None = None,
        step_s: float = DEFAULT_STEP_S,
        **settings: Any,
    ) -> None:
        self._strides_m = stride_range(speed_kmh, step_s)
        self._asked_steps = None if steps is None else check_count("steps", steps, limit=MAX_COUNT)
        super().__init__(**settings)
        self.steps: int = self.source.steps

    def _open(self, channels: Channels, asked: AskedSizes, pathloss: str) -> Any:
        if names_scenario(channels):
            return MovingUsers(str(channels), asked, pathloss, self._asked_steps or DEFAULT_STEPS, self._strides_m)
        if self._strides_m != stride_range(DEFAULT_SPEED_KMH, DEFAULT_STEP_S):
            raise ValueError("speed_kmh and step_s apply to scenarios only: given tracks carry their own motion")
        return GivenTracks(channels, asked, pathloss, self._asked_steps)

    def draw(self, rng: np.random.Generator, number: int | None = None) -> Episode:  # type: ignore[override]
        """Draw the episode that an environment with this generator would start next, or on given track `number`."""
        key = next_keys([rng])
        return Episode(self, key, self.source.start(key, number))
