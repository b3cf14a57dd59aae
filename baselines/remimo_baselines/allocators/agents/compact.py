"""The compact form of the problem: a few features in, five knobs out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.features import CONSTANT, EXCLUSIVITY, TINY, View, view
from remimo_env import Problem
from remimo_env.envs.actions import checked_actions
from remimo_env.model.units import Float32Array, FloatArray

COMPACT_FEATURES = 7
KNOBS = 5
# The bounds of `view` keep every summary within this.
_BOUND = 4.0

# As the knobs go from -1 to +1, they span these ranges.
_GAIN_EXPONENTS = (-1, 3)
_OWNERSHIP_EXPONENTS = (-12, 12)
_TOTAL_LOG_RANGE = 2.0
# The shares of the beams are settled again this many times, so that users who are crowded out stop claiming any.
_CONTESTS = 4


def compact_spaces() -> tuple[Box, Box]:
    """Return the spaces of the features and of the knobs."""
    return Box(-_BOUND, _BOUND, (COMPACT_FEATURES,)), Box(-1, 1, (KNOBS,))


def summarise(seen: View) -> Float32Array:
    """Return one problem's features: the users' means, and how unequally they own their beams."""
    users = seen.inputs.users[0]
    return np.append(users[:, :CONSTANT].mean(axis=0), 5 * users[:, EXCLUSIVITY].std()).astype(np.float32)


def apply_knobs(seen: View, knobs: ArrayLike) -> FloatArray:
    """Return one problem's (K, M) watts. With all knobs at zero, power is proportional to each user's gains.

    The knobs are the exponent on the gain; the exponent on the user's share of the beam; the exponent with which
    a user's total so far weighs its claim to a beam; how far the users' totals are evened out (+1) or spread (-1);
    and the total power, on a log scale around a typical one.
    """
    gain, share, claim, balance, total = checked_actions(knobs, (KNOBS,)).astype(float).clip(-1, 1)
    profile = seen.inputs.profile[0].astype(float)
    ownership = seen.inputs.ownership[0].astype(float)
    if not profile.any():
        return profile
    gain_exponent = np.interp(gain, (-1, 1), _GAIN_EXPONENTS)
    by_gain = np.where(profile > 0, gain_exponent * np.log(profile + TINY), -np.inf)
    exponent = np.interp(share, (-1, 1), _OWNERSHIP_EXPONENTS)
    claims = ownership
    for _ in range(1 + _CONTESTS):
        logits = by_gain + exponent * np.log(claims / (claims.sum(axis=0) + TINY) + TINY)
        weights = np.exp(logits - logits.max())
        totals = weights.sum(axis=1, keepdims=True) + TINY
        claims = ownership * totals**claim
    weights /= totals**balance
    total_w = min(seen.typical_w[0] * math.exp(_TOTAL_LOG_RANGE * total), seen.p_max_w[0])
    return weights * (total_w / weights.sum())


def mlp_layout(width: int) -> dict[str, tuple[int, int]]:
    """Return the shapes of Stable-Baselines3's default actor, which has two hidden layers."""
    sizes = (COMPACT_FEATURES, width, width, KNOBS)
    shapes = {f"weight{layer}": (sizes[layer], sizes[layer + 1]) for layer in range(3)}
    return shapes | {f"bias{layer}": (1, sizes[layer + 1]) for layer in range(3)}


@dataclass(frozen=True, eq=False, repr=False)
class CompactAgent:
    """The actor of a stock PPO (tanh layers) or, if `squashed`, of a stock SAC (ReLU layers, tanh output)."""

    weights: Mapping[str, Float32Array]
    squashed: bool

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        seen = view([problem])
        values = summarise(seen)
        for layer in range(3):
            if layer > 0:
                values = np.maximum(values, 0) if self.squashed else np.tanh(values)
            values = values @ self.weights[f"weight{layer}"] + self.weights[f"bias{layer}"][0]
        return apply_knobs(seen, np.tanh(values) if self.squashed else values)
