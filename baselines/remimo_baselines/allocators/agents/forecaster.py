"""The first of `planner`'s two networks: it forecasts how good each user's channel will be in the rest of the episode.

It looks at one user at a time. From the beams that a user is measured on, and from how they change, it learns where on
a site the user is and where it is heading. It learns from channels alone, so its training needs no solver.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.features import TINY
from remimo_env.model.units import Float32Array, FloatArray

SIGNS = 15
FORECASTS = 5
WIDTH = 160
_LAYERS = 2
# What a short and a long running mean keep of themselves at each step.
_RETENTIONS = np.array([0.55, 0.87], np.float32)[:, None, None]
# Beams with less of a user's gain than this all look alike.
_FAINTEST_SHARE = 2e-4
# The next few steps have a forecast of their own.
_SOON_STEPS = 5
# A user is served mostly in its best steps, so one forecast leans towards those.
_LEANING = 4.0
# Far outside its training, the network's inputs stay within this bound.
MOST_INPUT = 4.0


class Sight(NamedTuple):
    """What the forecaster sees of U users."""

    signs: Any
    """(U, SIGNS) what holds on any antennas: the channel's strength and how it changes."""
    places: Any
    """(U, 3 M) the beams, and how far they are from their running means. They are zero if the place is not known."""


def layout(beams: int) -> dict[str, tuple[int, int]]:
    """Return the shapes of the weights."""
    shapes = {"in_sign": (SIGNS, WIDTH), "in_place": (3 * beams, WIDTH), "bias_sight": (1, WIDTH)}
    for layer in range(_LAYERS):
        shapes[f"sight{layer}"] = (WIDTH, WIDTH)
        shapes[f"bias_sight{layer}"] = (1, WIDTH)
    return shapes | {"out_forecast": (WIDTH, FORECASTS)}


def forecast(weights: Mapping[str, Any], sight: Sight) -> tuple[Any, Any]:
    """Return (U, FORECASTS) the values that `outcomes` will have, and (U, WIDTH) the last layer, which knows the place.

    It takes NumPy arrays or torch tensors.
    """
    hidden = sight.signs @ weights["in_sign"] + sight.places @ weights["in_place"] + weights["bias_sight"]
    hidden = hidden.clip(min=0)
    for layer in range(_LAYERS):
        hidden = hidden + (hidden @ weights[f"sight{layer}"] + weights[f"bias_sight{layer}"]).clip(min=0)
    return sight.signs[:, :1] + hidden @ weights["out_forecast"], hidden


def outcomes(qualities: FloatArray) -> FloatArray:
    """Return (T, U, FORECASTS) what is to be forecast at each step, from the (T, U) true `quality` of all steps.

    These are the quality now, soon, and in the rest of the episode: its mean, its best, and a mean that leans to that.
    """
    steps = len(qualities)
    steps_left = np.arange(steps, 0, -1)[:, None]

    def summed_from_now(values: FloatArray) -> FloatArray:
        return np.cumsum(values[::-1], axis=0)[::-1]

    sums = summed_from_now(qualities)
    sums_after_soon = np.concatenate([sums, np.zeros((_SOON_STEPS, sums.shape[1]))])[_SOON_STEPS:]
    soon = (sums - sums_after_soon) / np.minimum(steps_left, _SOON_STEPS)
    best = np.maximum.accumulate(qualities[::-1], axis=0)[::-1]
    leaning = np.log(summed_from_now(np.exp(_LEANING * qualities)) / steps_left) / _LEANING
    return np.stack([qualities, soon, sums / steps_left, best, leaning], axis=2)


def quality(mode_gains: FloatArray, p_max_w: Any) -> FloatArray:
    """Return (U,) the rate of a user who is served alone, scaled to order 1, from (U, N) gains over the noise."""
    nats = np.log1p(mode_gains * (np.reshape(p_max_w, (-1, 1)) / mode_gains.shape[1])).sum(axis=1)
    return np.minimum(nats / 12 - 1.5, MOST_INPUT)


class Watcher:
    """Follows U users through an episode. They need not be of one episode, since each is looked at alone."""

    def __init__(self) -> None:
        self._means: Float32Array | None = None

    def watch(self, gains: FloatArray, floor: Any, p_max_w: Any, elapsed: float) -> Sight:
        """Take in the next step.

        Args:
            gains: (U, N, M) measured gains over the noise, less the floor. They are right on average, so some are
                negative.
            floor: The noise floor in the same unit, for all users or for each. It is zero for exact gains.
            p_max_w: The budget, for all users or for each.
            elapsed: The part of the episode that is done.
        """
        users, _, beams = gains.shape
        mode_gains = np.maximum(gains.sum(axis=2), 0)
        beam_gains = np.maximum(gains.sum(axis=1), 0)
        # What noise leaves of a user who cannot be heard must not look like a very weak channel.
        total = mode_gains.sum(axis=1) + floor * np.sqrt(beams) / 4 + TINY
        shares = beam_gains / (beam_gains.sum(axis=1, keepdims=True) + TINY)
        now = np.empty((users, 3 + beams), np.float32)
        now[:, 0] = quality(mode_gains, p_max_w)
        now[:, 1] = np.log1p(total) / 3 - 3
        now[:, 2] = np.log((shares * shares).sum(axis=1) + 1 / beams) / 2 + 1
        # The weak beams tell much of the place, as far as they stand out of the noise.
        faintest = _FAINTEST_SHARE + floor / total / 4
        now[:, 3:] = 1.5 * np.sqrt(shares) + 0.35 * np.log1p(shares / faintest[:, None]) - 0.5
        if self._means is None:
            self._means = np.stack([now] * len(_RETENTIONS))
        changes = 2 * (now - self._means)
        self._means += (1 - _RETENTIONS) / 2 * changes

        signs = np.empty((users, SIGNS), np.float32)
        signs[:, 0:3] = now[:, :3]
        signs[:, 3:6] = changes[0, :, :3]
        signs[:, 6:9] = changes[1, :, :3]
        signs[:, 9:11] = np.sqrt((changes[:, :, 3:] ** 2).sum(axis=2)).T / 2 - 1
        signs[:, 11] = np.log1p(floor) / 2 - 2
        signs[:, 12] = np.log(p_max_w) / 2
        signs[:, 13] = 4 * elapsed - 2
        signs[:, 14] = 3 * np.exp(-10 * elapsed)
        places = np.concatenate([now[:, 3:], *changes[:, :, 3:]], axis=1)
        return Sight(signs.clip(-MOST_INPUT, MOST_INPUT), places)
