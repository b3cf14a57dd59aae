"""Episodes of moving users, as the environment, the benchmark and training all play them."""

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from remimo_env.channels.streams import next_keys
from remimo_env.envs.batch import Batch
from remimo_env.envs.observations import BUDGET_W, STEP, WEIGHTS
from remimo_env.envs.scoring import RATES, RE, add_step, objective_of, score_power, step_info
from remimo_env.envs.settings import Settings
from remimo_env.model.fairness import History
from remimo_env.model.metrics import Metrics, check_power
from remimo_env.model.objective import Objective
from remimo_env.model.problem import Problem
from remimo_env.model.units import FloatArray


class EpisodeEndedError(ResetNeeded, ValueError):
    """A step after the last one."""


class Episode:
    """The episode that ReMimoMobile-v0 would start next with this generator: a batch of one, whose users move.

    The users' motion and their measurements do not depend on the allocations.

    Attributes:
        steps: The number of steps in the episode.
        played: The number of steps that are done.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self.batch = Batch(settings)
        self.steps = settings.source.steps
        self.played = 0
        self._key = next_keys([rng])
        self._track = settings.source.start(self._key)
        # The rows of scores of all steps so far, summed. See `add_step`.
        self._sums = np.zeros(RATES + settings.source.sizes.users)
        self.batch.draw_conditions(self._key, slice(None))
        self.batch.conditions[0, STEP:WEIGHTS] = History()
        self.batch.conditions[0, WEIGHTS:] = 1
        self._track.advance(self.batch.omega[0])
        self.batch.observe_all(self._key)

    @property
    def done(self) -> bool:
        """Whether the last step is played."""
        return self.played == self.steps

    @property
    def problem(self) -> Problem:
        """The next step as an allocator may see it, with the fairness weights."""
        return self.batch.problem(0)

    @property
    def true_problem(self) -> Problem:
        """The next step with the true Ω, and the same weights."""
        return self.batch.true_problem(0)

    @property
    def positions_m(self) -> FloatArray | None:
        """(K, 3) where on a site the users are at the next step."""
        return self._track.positions_m

    @property
    def objective(self) -> Objective:
        """The RE without the weights."""
        return objective_of(self.batch.conditions[0], self.batch.hardware, self.batch.space.sizes.users)

    @property
    def fair_re(self) -> float:
        """The mean reward so far, which at the end is the episode's score."""
        return self._sums.item(RE) / max(self.played, 1)

    @property
    def mean_rates(self) -> FloatArray:
        """(K,) each user's mean rate so far."""
        return self._sums[RATES:] / max(self.played, 1)

    def step(self, power_w: ArrayLike) -> tuple[float, Metrics[float]]:
        """Send (K, M) watts, and move on. Return the reward, and the step's metrics without the weights."""
        batch = self.batch
        scores = np.empty_like(self._sums)
        power = check_power(power_w, batch.space.sizes.allocation, batch.conditions[0, BUDGET_W])
        power_over_noise = power / batch.space.constants.noise_w
        score_power(batch.omega[0], batch.conditions[0], batch.hardware, power_over_noise, scores)
        reward = self.move_on(scores)
        return reward, Metrics(scores.item(RE), **step_info(scores))

    def move_on(self, scores: FloatArray) -> float:
        """End the step with its row of scores, and return the reward."""
        if self.done:
            raise EpisodeEndedError(f"the episode has ended after its {self.steps} steps: call reset() first")
        reward = add_step(scores, self._sums, self.steps, self.batch.hardware, self.batch.conditions[0])
        self.played += 1
        if self.done:
            self.batch.observe_all(None)  # The final observation keeps the last measurement.
        else:
            self._track.advance(self.batch.omega[0])
            self.batch.observe_all(self._key)
        return reward
