"""The learner of `planner`. Each update teaches both of its networks."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from remimo_baselines.allocators.estimators.tracking import tracking_filter
from remimo_baselines.allocators.planning import forecaster, planner
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Episodes
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.episodes import Episode
from remimo_env.envs.observations import BUDGET_W, PILOT_W
from remimo_env.envs.scoring import RATES
from remimo_env.model.fairness import Step

# For each played episode, the forecaster watches this many users walk, without anyone being served.
_WALKING_USERS = 64
_ROWS_PER_BATCH = 512
_WALKS_PER_BATCH = 8
# Each network learns from its latest inputs, up to this many numbers of two bytes.
_KEPT_ENTRIES = 2**26
# So often, the place is hidden from the forecaster. That teaches it to forecast on antennas that it does not know.
_BLIND = 0.1
_EPISODES_PER_BATCH = 6
_BATCHES_PER_UPDATE = 4
_FORECAST_BATCHES_PER_BATCH = 3
# With fewer kept episodes than this, the learning rate is lower: the network would learn them by heart.
_ENOUGH_EPISODES = 60
# A step's target is this much the next step's target, and otherwise the next step's prediction, as in TD(λ). The final
# weights alone would teach mostly the luck of each episode.
_TRACE = 0.75


class _Walks(NamedTuple):
    """What the forecaster saw, and what it should have forecast. A row is one user at one step."""

    trends: np.ndarray
    places: np.ndarray
    outcomes: np.ndarray


class _Played(NamedTuple):
    """An episode as the planner saw it, with the environment's (K,) weights after its last step."""

    users: np.ndarray
    prior: np.ndarray
    final_weights: np.ndarray


class PlannerLearner(DescentLearner):
    """Plays episodes with the current networks, and regresses each step on the environment's weights at the end."""

    LEARNING_RATE = 2e-3
    MAX_GRADIENT = 1.0

    def __init__(self, task: Episodes, seed: int, steps: int) -> None:
        self._settings = task.settings
        source = self._settings.source
        super().__init__(planner.layout(source.sizes.beams), seed, steps)
        self.STEPS_PER_UPDATE = source.steps
        self._walking_episodes = math.ceil(_WALKING_USERS / source.sizes.users)
        user_steps = source.sizes.users * source.steps
        entries_per_walks = self._walking_episodes * user_steps * 3 * source.sizes.beams
        self._walks: deque[_Walks] = deque(maxlen=max(1, _KEPT_ENTRIES // entries_per_walks))
        self._played: deque[_Played] = deque(maxlen=max(1, _KEPT_ENTRIES // (user_steps * planner.FEATURES)))

    def update(self, progress: float) -> int:
        rng = stream_rng(Stream.TRAINING, self._seed, self._steps)
        self._walks.append(_watch_walks([Episode(self._settings, rng) for _ in range(self._walking_episodes)]))
        self._played.append(self._play(rng))
        self._steps += self.STEPS_PER_UPDATE
        enough = min(_ENOUGH_EPISODES, self._played.maxlen or 1)
        caution = min(1.0, len(self._played) / enough)
        for _ in range(_BATCHES_PER_UPDATE):
            for _ in range(_FORECAST_BATCHES_PER_BATCH):
                self._descend(self._forecast_loss(rng), progress, caution)
            self._descend(self.loss(rng), progress, caution)
        return self.STEPS_PER_UPDATE

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        batch = [self._played[number] for number in rng.integers(len(self._played), size=_EPISODES_PER_BATCH)]
        users, prior, final_weights = map(np.stack, zip(*batch, strict=True))
        features = planner.Features(torch.from_numpy(users).float(), torch.from_numpy(prior))
        log_weights = planner.predict(self._weights, features)
        targets = traced_targets(log_weights.detach().exp().numpy(), final_weights)
        # This is least where the predicted weight is the mean of its targets, and not their geometric mean.
        return (torch.from_numpy(targets) * torch.exp(-log_weights) + log_weights).mean()

    def _forecast_loss(self, rng: np.random.Generator) -> torch.Tensor:
        parts = []
        for number in rng.integers(len(self._walks), size=_WALKS_PER_BATCH):
            walks = self._walks[number]
            rows = rng.integers(len(walks.trends), size=_ROWS_PER_BATCH // _WALKS_PER_BATCH)
            parts.append([array[rows] for array in walks])
        trends, places, outcomes = (torch.from_numpy(np.concatenate(each)).float() for each in zip(*parts, strict=True))
        places[: round(_BLIND * _ROWS_PER_BATCH)] = 0
        forecasts, _ = forecaster.forecast(self._weights, forecaster.ForecastInputs(trends, places))
        return ((forecasts - outcomes) ** 2).mean()

    def _play(self, rng: np.random.Generator) -> _Played:
        episode = Episode(self._settings, rng)
        agent = planner.Planner(self.weights(), self._settings.source.panel, tracking_filter())
        seen = []
        while not episode.done:
            step = episode.problem
            assert isinstance(step, Step)
            seen.append(agent.observe(step))
            episode.step(agent.decide(step, seen[-1]))
        users, prior = map(np.stack, zip(*seen, strict=True))
        return _Played(users.astype(np.float16), prior, episode.problem.user_weights)


def traced_targets(predicted: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Return each step's target, from (B, T, K) predicted weights and the (B, K) weights after the last step."""
    targets = np.empty_like(predicted)
    targets[:, -1] = final
    for step in reversed(range(predicted.shape[1] - 1)):
        targets[:, step] = _TRACE * targets[:, step + 1] + (1 - _TRACE) * predicted[:, step + 1]
    return targets


def _watch_walks(episodes: Sequence[Episode]) -> _Walks:
    """Let the users of some episodes walk to the end. This reads their arrays, as a `Problem` would take far longer."""
    batches = [episode.batch for episode in episodes]
    steps = episodes[0].steps
    users = batches[0].space.sizes.users
    noise_w = batches[0].space.constants.noise_w
    conditions = np.repeat([batch.conditions[0] for batch in batches], users, axis=0)
    p_max_w = np.ascontiguousarray(conditions[:, BUDGET_W])
    floors = 1 / conditions[:, PILOT_W]
    means = None
    seen = []
    qualities = []
    for step in range(steps):
        measured = np.concatenate([batch.observed[0] for batch in batches]) / noise_w
        true_mode_gains = np.concatenate([batch.omega[0].sum(axis=2) for batch in batches]) / noise_w
        inputs, means = forecaster.watch(forecaster.Measurement(measured, floors, p_max_w, step / steps), means)
        seen.append(inputs)
        qualities.append(forecaster.quality(true_mode_gains, p_max_w))
        for episode in episodes:
            episode.move_on(np.zeros(RATES + users))
    trends, places = (np.concatenate(each, dtype=np.float16) for each in zip(*seen, strict=True))
    return _Walks(trends, places, forecaster.outcomes(np.array(qualities)).reshape(len(trends), -1).astype(np.float16))
