"""`planner`: a learned `look-ahead`. It sets the users' weights, and its allocator shares out the beams.

An action does not change the channel. So, to first order, the best weights are the ones that the environment will have
at the end of the episode. One network forecasts each user's channel (`forecaster.py`). The network in this file
predicts the final weights from those forecasts, and from what the users have had so far.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.features import TINY
from remimo_baselines.allocators.planning import forecaster
from remimo_baselines.allocators.planning.look_ahead import (
    WeightSetter,
    beam_profiles,
    exclusivities,
    forecast_log_weights,
    summed_rates,
    with_weights,
)
from remimo_env import Panel, Problem
from remimo_env.model.fairness import Step
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import kernel

_WIDTH = 64
_LAYERS = 3
_OWN_FEATURES = 8
FEATURES = _OWN_FEATURES + forecaster.SIGNS + forecaster.FORECASTS + forecaster.WIDTH
# What the running means of a user's rate and of its exclusivity keep of themselves at each step.
_RETENTION = 0.85
# Far outside its training, the network changes a weight's logarithm by at most this.
_MOST_CORRECTION = 3.0


class Features(NamedTuple):
    """What the network sees of one step, or of a batch of steps."""

    users: Any
    """(..., K, F)."""
    prior: Any
    """(..., K) the logarithms of `look-ahead`'s weights."""


def layout(beams: int) -> dict[str, tuple[int, int]]:
    """Return the shapes of the weights of both networks."""
    shapes = {"in_user": (FEATURES, _WIDTH), "bias": (1, _WIDTH)}
    for layer in range(_LAYERS):
        shapes[f"own{layer}"] = (_WIDTH, _WIDTH)
        shapes[f"others{layer}"] = (_WIDTH, _WIDTH)
        shapes[f"bias{layer}"] = (1, _WIDTH)
    return shapes | {"out_weight": (_WIDTH, 1)} | forecaster.layout(beams)


def predict(weights: Mapping[str, Any], features: Features) -> Any:
    """Return (..., K) the logarithms of the users' final weights. It takes NumPy arrays or torch tensors."""
    users = features.users.shape[-2]
    hidden = (features.users @ weights["in_user"] + weights["bias"]).clip(min=0)
    for layer in range(_LAYERS):
        # Each user hears of the mean of all, so the network fits any number of users in any order.
        others = hidden.sum(axis=-2, keepdims=True) / users @ weights[f"others{layer}"] + weights[f"bias{layer}"]
        hidden = hidden + (hidden @ weights[f"own{layer}"] + others).clip(min=0)
    return features.prior + (hidden @ weights["out_weight"])[..., 0].clip(-_MOST_CORRECTION, _MOST_CORRECTION)


class Planner(WeightSetter):
    """The trained networks as an allocator. Outside an episode, it is its `allocator`.

    Args:
        weights: Of the networks.
        panel: The panel that it was trained on. On other antennas it cannot tell the place, and plans without it.
        allocator: Shares out the beams.
    """

    def __init__(self, weights: Mapping[str, Float32Array], panel: Panel | None, allocator: Any) -> None:
        self.weights = weights
        self.panel = panel
        self.allocator = allocator
        self._memory: _Memory | None = None

    def reset(self) -> None:
        """Forget the last episode."""
        self._memory = None
        super().reset()

    def __call__(self, problem: Problem) -> ArrayLike:
        """Return the (K, M) allocation in watts."""
        if not isinstance(problem, Step):
            return self.allocator(problem)
        return self.decide(problem, self.observe(problem))

    def observe(self, step: Step) -> Features:
        """Take in an episode's next step."""
        history = step.history
        if self._memory is None or history.step == 0 or step.omega.shape != self._memory.sizes:
            self._memory = _Memory(step)
        sight = self._memory.watcher.watch(*_watched(step))
        place_features = len(self.weights["in_place"])
        if step.panel != self.panel or sight.places.shape[1] != place_features:
            sight = sight._replace(places=np.zeros((step.users, place_features), np.float32))

        beam_gains = kernel_inputs(step)[0].sum(axis=1)
        had = summed_rates(step)
        exclusivity = exclusivities(beam_profiles(beam_gains))
        prior = np.zeros(step.users)
        if history.elapsed > 0:  # The first step does not tell how many follow.
            capacities = np.log1p(beam_gains.sum(axis=1) * (step.p_max_w / step.users))
            prior = forecast_log_weights(history, had, capacities, exclusivity)
        own = self._memory.features(step, prior, had, exclusivity)
        forecasts, last_layer = forecaster.forecast(self.weights, sight)
        users = np.concatenate([own, sight.signs, 2 * forecasts, last_layer / 2], axis=1)
        return Features(users.clip(-forecaster.MOST_INPUT, forecaster.MOST_INPUT), prior.astype(np.float32))

    def decide(self, step: Step, features: Features) -> ArrayLike:
        """Return the allocation under the predicted weights."""
        log_weights = predict(self.weights, features).astype(float)
        return self.allocator(with_weights(step, log_weights - log_weights.sum() / step.users))


class _Memory:
    """What a planner keeps of an episode."""

    def __init__(self, first: Step) -> None:
        self.sizes = first.omega.shape
        self.watcher = forecaster.Watcher()
        self._had = summed_rates(first)
        self._mean_rates = np.zeros(first.users)
        self._mean_exclusivity: FloatArray | None = None

    def features(self, step: Step, prior: FloatArray, had: FloatArray, exclusivity: FloatArray) -> Float32Array:
        """Take in a step, and return (K, _OWN_FEATURES) what tells of the users' service so far."""
        if self._mean_exclusivity is None:
            self._mean_exclusivity = exclusivity.copy()
        history = step.history
        now = (prior, np.array(step.user_weights), had, exclusivity)
        before = (self._had, self._mean_rates, self._mean_exclusivity)
        self._had = had
        return _own_features(*now, *before, history.step + 1, history.elapsed, history.power_share)


@kernel
def _own_features(
    prior: FloatArray,
    weights: FloatArray,
    had: FloatArray,
    exclusivity: FloatArray,
    had_before: FloatArray,
    mean_rates: FloatArray,
    mean_exclusivity: FloatArray,
    steps: int,
    elapsed: float,
    power_share: float,
) -> Float32Array:
    """Move the two running means on, and return the features, each scaled to order 1."""
    own = np.empty((len(prior), _OWN_FEATURES), np.float32)
    for user in range(len(prior)):
        last_rate = max(had[user] - had_before[user], 0.0)
        mean_rates[user] += (1 - _RETENTION) * (last_rate - mean_rates[user])
        mean_exclusivity[user] += (1 - _RETENTION) * (exclusivity[user] - mean_exclusivity[user])
        own[user, 0] = prior[user]
        own[user, 1] = math.log(weights[user] + TINY) / 2
        own[user, 2] = math.log1p(had[user] / steps) - 1
        own[user, 3] = math.log1p(mean_rates[user]) - 1
        own[user, 4] = 4 * exclusivity[user] - 1.5
        own[user, 5] = 4 * mean_exclusivity[user] - 1.5
        own[user, 6] = math.log(1.01 - elapsed) / 2 + 0.5
        own[user, 7] = 2 * power_share - 1
    return own


def _watched(step: Step) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    """Return the arguments of `Watcher.watch`."""
    measured = kernel_inputs(step)[0]
    floor = 0.0
    if step.sounding is not None:
        measured = step.sounding.measured / step.noise_w
        floor = step.sounding.noise_floor / step.noise_w
    return measured, np.full(step.users, floor), np.full(step.users, step.p_max_w), step.history.elapsed
