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

_WIDTH = 64
_LAYERS = 3
_OWN_FEATURES = 8
FEATURES = _OWN_FEATURES + forecaster.TRENDS + forecaster.FORECASTS + forecaster.WIDTH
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


class _Service(NamedTuple):
    """How the K users have been served so far."""

    had: FloatArray
    """The summed rates."""
    recent_rates: FloatArray
    recent_exclusivity: FloatArray

    def after(self, had: FloatArray, exclusivity: FloatArray) -> "_Service":
        """Return the service at the next step, with the two running means moved on."""
        last_rates = np.maximum(had - self.had, 0)
        recent_rates = self.recent_rates + (1 - _RETENTION) * (last_rates - self.recent_rates)
        recent_exclusivity = self.recent_exclusivity + (1 - _RETENTION) * (exclusivity - self.recent_exclusivity)
        return _Service(had, recent_rates, recent_exclusivity)


class _Past(NamedTuple):
    """What a planner keeps of an episode, up to and with one step."""

    step: int
    sizes: tuple[int, ...]
    channel_means: FloatArray
    service: _Service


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
        self._before: _Past | None = None
        self._latest: _Past | None = None

    def reset(self) -> None:
        """Forget the last episode."""
        self._before = self._latest = None
        super().reset()

    def __call__(self, problem: Problem) -> ArrayLike:
        """Return the (K, M) allocation in watts."""
        if not isinstance(problem, Step):
            return self.allocator(problem)
        return self.decide(problem, self.observe(problem))

    def observe(self, step: Step) -> Features:
        """Take in an episode's next step."""
        history = step.history
        past = self._past_of(step)
        inputs, channel_means = forecaster.watch(measurement_of(step), past.channel_means if past else None)
        place_features = len(self.weights["in_place"])
        if step.panel != self.panel or inputs.places.shape[1] != place_features:
            inputs = inputs._replace(places=np.zeros((step.users, place_features), np.float32))

        beam_gains = kernel_inputs(step)[0].sum(axis=1)
        had = summed_rates(step)
        exclusivity = exclusivities(beam_profiles(beam_gains))
        prior = np.zeros(step.users)
        if history.elapsed > 0:  # The first step does not tell how many follow.
            capacities = np.log1p(beam_gains.sum(axis=1) * (step.p_max_w / step.users))
            prior = forecast_log_weights(history, had, capacities, exclusivity)
        service = past.service if past else _Service(had, np.zeros(step.users), exclusivity)
        service = service.after(had, exclusivity)
        self._before = past
        self._latest = _Past(history.step, step.omega.shape, channel_means, service)

        own = _own_features(step, prior, exclusivity, service)
        forecasts, last_layer = forecaster.forecast(self.weights, inputs)
        users = np.concatenate([own, inputs.trends, 2 * forecasts, last_layer / 2], axis=1)
        return Features(users.clip(-forecaster.MOST_INPUT, forecaster.MOST_INPUT), prior.astype(np.float32))

    def _past_of(self, step: Step) -> _Past | None:
        """Return what came before a step. A step that is shown again is no part of its own past."""
        latest = self._latest
        if latest is None or step.history.step == 0 or step.omega.shape != latest.sizes:
            return None
        return self._before if step.history.step == latest.step else latest

    def decide(self, step: Step, features: Features) -> ArrayLike:
        """Return the allocation under the predicted weights."""
        log_weights = predict(self.weights, features).astype(float)
        return self.allocator(with_weights(step, log_weights - log_weights.sum() / step.users))


def _own_features(step: Step, prior: FloatArray, exclusivity: FloatArray, service: _Service) -> Float32Array:
    """Return (K, _OWN_FEATURES) what tells of the users' service so far, each scaled to order 1."""
    history = step.history
    columns = {
        "look-ahead's weight": prior,
        "the environment's weight": np.log(step.user_weights + TINY) / 2,
        "mean rate": np.log1p(service.had / (history.step + 1)) - 1,
        "recent rate": np.log1p(service.recent_rates) - 1,
        "exclusivity": 4 * exclusivity - 1.5,
        "recent exclusivity": 4 * service.recent_exclusivity - 1.5,
        "time left": np.full(step.users, math.log(1.01 - history.elapsed) / 2 + 0.5),
        "power so far": np.full(step.users, 2 * history.power_share - 1),
    }
    return np.array(list(columns.values()), np.float32).T


def measurement_of(step: Step) -> forecaster.Measurement:
    """Return what the forecaster may see of a step."""
    measured = kernel_inputs(step)[0]
    floor = 0.0
    if step.sounding is not None:
        measured = step.sounding.measured / step.noise_w
        floor = step.sounding.noise_floor / step.noise_w
    floors = np.full(step.users, floor)
    return forecaster.Measurement(measured, floors, np.full(step.users, step.p_max_w), step.history.elapsed)
