"""The first of `planner`'s two networks: it forecasts how good each user's channel will be in the rest of the episode.

It looks at one user at a time. From the beams that a user is measured on, and from how they change, it learns where on
a site the user is and where it is heading. It learns from channels alone, so its training needs no solver.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.features import TINY
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import kernel
from remimo_env.runtime.simd import inner, total

FORECASTS = 5
WIDTH = 160
_LAYERS = 2
# What a short and a long running mean keep of themselves at each step.
_RETENTIONS = (0.55, 0.87)
# A user's channel is summed up by its quality, its strength, and how far it is concentrated on few beams.
_SUMMARIES = 3
_QUALITY, _STRENGTH, _CONCENTRATION = range(_SUMMARIES)
# A user's trends begin with the summaries, and with their changes from each running mean. These columns follow.
_BEAM_CHANGES = 9  # How much the beams have changed in all, from each running mean.
_FLOOR = 11
_BUDGET = 12
_ELAPSED = 13
_JUST_BEGUN = 14
TRENDS = 15
# Beams with less of a user's gain than this all look alike.
_FAINTEST_SHARE = 2e-4
# The next few steps have a forecast of their own.
_SOON_STEPS = 5
# A user is served mostly in its best steps, so one forecast leans towards those.
_LEANING = 4.0
# Far outside its training, the network's inputs stay within this bound.
MOST_INPUT = 4.0


class Measurement(NamedTuple):
    """One step of U users. They need not be of one episode, since each is looked at alone."""

    gains: FloatArray
    """(U, N, M) measured gains over the noise. The rows that only pad a user are zero."""
    floors: FloatArray
    """(U,) the noise floor in the same unit. It is zero for exact gains."""
    p_max_w: FloatArray
    """(U,) the budget."""
    elapsed: float
    """The part of the episode that is done."""


class ForecastInputs(NamedTuple):
    """What the forecaster sees of U users."""

    trends: Any
    """(U, TRENDS) what holds on any antennas: the channel's strength and how it changes."""
    places: Any
    """(U, 3 M) the beams, and how far they are from their running means. They are zero if the place is not known."""


def layout(beams: int) -> dict[str, tuple[int, int]]:
    """Return the shapes of the weights."""
    shapes = {"in_sign": (TRENDS, WIDTH), "in_place": (3 * beams, WIDTH), "bias_sight": (1, WIDTH)}
    for layer in range(_LAYERS):
        shapes[f"sight{layer}"] = (WIDTH, WIDTH)
        shapes[f"bias_sight{layer}"] = (1, WIDTH)
    return shapes | {"out_forecast": (WIDTH, FORECASTS)}


def forecast(weights: Mapping[str, Any], inputs: ForecastInputs) -> tuple[Any, Any]:
    """Return (U, FORECASTS) the values that `outcomes` will have, and (U, WIDTH) the last layer, which knows the place.

    It takes NumPy arrays or torch tensors.
    """
    hidden = inputs.trends @ weights["in_sign"] + inputs.places @ weights["in_place"] + weights["bias_sight"]
    hidden = hidden.clip(min=0)
    for layer in range(_LAYERS):
        hidden = hidden + (hidden @ weights[f"sight{layer}"] + weights[f"bias_sight{layer}"]).clip(min=0)
    return inputs.trends[:, :1] + hidden @ weights["out_forecast"], hidden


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


@kernel
def quality(mode_gains: FloatArray, p_max_w: FloatArray) -> FloatArray:
    """Return (U,) the rate of a user who is served alone, scaled to order 1, from (U, N) gains over the noise."""
    users, antennas = mode_gains.shape
    qualities = np.empty(users)
    for user in range(users):
        nats = 0.0
        for gain in mode_gains[user]:
            nats += math.log1p(gain * p_max_w[user] / antennas)
        qualities[user] = min(nats / 12 - 1.5, MOST_INPUT)
    return qualities


def watch(measurement: Measurement, earlier_means: FloatArray | None) -> tuple[ForecastInputs, FloatArray]:
    """Return the network's inputs at a step, and the running means to pass in at the next. The first step has none."""
    gains, floors, p_max_w, elapsed = measurement
    now = _describe(_less_floors(gains, floors), floors, p_max_w)
    means = np.stack([now] * len(_RETENTIONS)) if earlier_means is None else earlier_means.copy()
    return ForecastInputs(*_compare_with_means(now, means, floors, p_max_w, elapsed)), means


@kernel
def _less_floors(measured: FloatArray, floors: FloatArray) -> FloatArray:
    """Return gains that are right on average, so some are negative. The rows that only pad a user stay zero."""
    users, antennas, beams = measured.shape
    gains = np.empty((users, antennas, beams))
    for user in range(users):
        for antenna in range(antennas):
            floor = floors[user] if measured[user, antenna, 0] > 0 else 0.0
            for beam in range(beams):
                gains[user, antenna, beam] = measured[user, antenna, beam] - floor
    return gains


@kernel
def _describe(gains: FloatArray, floors: FloatArray, p_max_w: FloatArray) -> FloatArray:
    """Return (U, _SUMMARIES + M) each user's quality, strength and concentration, and then how its beams look."""
    users, antennas, beams = gains.shape
    now = np.empty((users, _SUMMARIES + beams))
    mode_gains = np.empty((users, antennas))
    beam_gains = np.empty(beams)
    for user in range(users):
        for antenna in range(antennas):
            mode_gains[user, antenna] = max(total(gains[user, antenna]), 0.0)
        for beam in range(beams):
            summed = 0.0
            for antenna in range(antennas):
                summed += gains[user, antenna, beam]
            beam_gains[beam] = max(summed, 0.0)
        # What noise leaves of a user who cannot be heard must not look like a very weak channel.
        strength = total(mode_gains[user]) + floors[user] * math.sqrt(beams) / 4 + TINY
        # The weak beams tell much of the place, as far as they stand out of the noise.
        faintest = _FAINTEST_SHARE + floors[user] / strength / 4
        all_beams = total(beam_gains) + TINY
        concentration = 1 / beams
        for beam in range(beams):
            share = beam_gains[beam] / all_beams
            concentration += share * share
            now[user, _SUMMARIES + beam] = 1.5 * math.sqrt(share) + 0.35 * math.log1p(share / faintest) - 0.5
        now[user, _STRENGTH] = math.log1p(strength) / 3 - 3
        now[user, _CONCENTRATION] = math.log(concentration) / 2 + 1
    qualities = quality(mode_gains, p_max_w)
    for user in range(users):
        now[user, _QUALITY] = qualities[user]
    return now


@kernel
def _compare_with_means(
    now: FloatArray, means: FloatArray, floors: FloatArray, p_max_w: FloatArray, elapsed: float
) -> tuple[Float32Array, Float32Array]:
    """Return the two parts of `ForecastInputs`, and move the running `means` towards what `_describe` gave."""
    users, columns = now.shape
    beams = columns - _SUMMARIES
    trends = np.empty((users, TRENDS), np.float32)
    places = np.empty((users, 3 * beams), np.float32)
    values = np.empty(columns)
    for user in range(users):
        # Three views of the same columns: the values themselves, and their changes from each running mean.
        for view in range(3):
            for column in range(columns):
                values[column] = now[user, column]
                if view > 0:
                    change = now[user, column] - means[view - 1, user, column]
                    means[view - 1, user, column] += (1 - _RETENTIONS[view - 1]) * change
                    values[column] = 2 * change
            for column in range(_SUMMARIES):
                trends[user, view * _SUMMARIES + column] = values[column]
            beam_values = values[_SUMMARIES:]
            for beam in range(beams):
                places[user, view * beams + beam] = beam_values[beam]
            if view > 0:
                trends[user, _BEAM_CHANGES + view - 1] = math.sqrt(inner(beam_values, beam_values)) / 2 - 1
        trends[user, _FLOOR] = math.log1p(floors[user]) / 2 - 2
        trends[user, _BUDGET] = math.log(p_max_w[user]) / 2
        trends[user, _ELAPSED] = 4 * elapsed - 2
        trends[user, _JUST_BEGUN] = 3 * math.exp(-10 * elapsed)
        for column in range(TRENDS):
            trends[user, column] = min(max(trends[user, column], -MOST_INPUT), MOST_INPUT)
    return trends, places
