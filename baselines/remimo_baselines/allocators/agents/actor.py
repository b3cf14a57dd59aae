"""`reinforce` and `sb3-ppo`: the network's output, taken as the mean action of a policy."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.features import (
    ADVANTAGE,
    FEATURES,
    RELATIVE_GAIN,
    WEIGHTED_FEATURES,
    View,
    view,
    weighted_view,
)
from remimo_baselines.allocators.agents.network import Inputs, forward, layout
from remimo_baselines.allocators.agents.sounded_features import SOUNDED_FEATURES, sounded_view
from remimo_baselines.allocators.estimators.evidence import Evidence, read_once
from remimo_env import Problem
from remimo_env.envs.actions import TOTAL_STEEPNESS, decode_action
from remimo_env.model.problem import reweighted
from remimo_env.model.units import Float32Array, FloatArray

# Units of action per unit of output. Just above -1 a share is linear in the action, so the policy
# works like water-filling: an output below zero switches the entry off.
ACTION_SCALE = 0.1
# The logarithm of the total power per unit of output. It is small, because past the budget no gradient leads back.
_TOTAL_SCALE = 0.1
# An entry without a channel gets this level, which switches it off.
_NO_CHANNEL = -1e3
# The exploration noise in units of action: on the shares, and on the total. It is fixed, because a learned
# one only ever shrinks. The policy can still sharpen, by scaling its output up.
NOISE = (0.3 * ACTION_SCALE, 0.05)


class Actor(NamedTuple):
    """What a policy sees, and the shapes of its weights."""

    observe: Callable[[Sequence[Problem], Sequence[Evidence | None]], View]
    layout: Mapping[str, tuple[int, int]]


def _plain_view(problems: Sequence[Problem], evidence: Sequence[Evidence | None]) -> View:
    return view(problems)


def _weighted_view(problems: Sequence[Problem], evidence: Sequence[Evidence | None]) -> View:
    return weighted_view(problems)


def _equally_weighted_view(problems: Sequence[Problem], evidence: Sequence[Evidence | None]) -> View:
    return weighted_view([reweighted(problem, np.ones(problem.users)) for problem in problems])


ACTOR = Actor(_weighted_view, layout(WEIGHTED_FEATURES, width=24, layers=4, contests=True))
SOUNDED_ACTOR = Actor(sounded_view, layout(SOUNDED_FEATURES, width=24, layers=4, contests=True))
# `EquivariantPolicy` on ReMimo-v0, whose observation holds no weights, and so `sb3-ppo`.
OBSERVING_ACTOR = Actor(_equally_weighted_view, ACTOR.layout)
# Release 1.0.0's agent files use this actor, and so do the models of `EquivariantPolicy` that were saved before 1.4.0.
UNWEIGHTED_ACTOR = Actor(_plain_view, layout(FEATURES, width=24, layers=3))


def mean_action(weights: Mapping[str, Any], inputs: Inputs, typical_share: Any, xp: Any) -> tuple[Any, Any]:
    """Return (B, K·M + 1) actions before clipping, and (B,) values. `xp` is NumPy or torch.

    Args:
        weights: The network's weights.
        inputs: The features of the problems.
        typical_share: (B,) the typical total power over the budget.
        xp: The module that the arrays belong to.
    """
    output, whole = forward(weights, inputs, xp)
    prior = 1 + inputs.entries[:, :, RELATIVE_GAIN] + inputs.entries[:, :, ADVANTAGE]
    levels = xp.where(inputs.profile > 0, prior + output, _NO_CHANNEL).reshape(len(output), -1)
    # The best entry is always on. With everything off, all rewards are equal and training never recovers.
    lift = (1 - xp.amax(levels, axis=1, keepdims=True)).clip(min=0) * inputs.average.sum(axis=2)
    shares = ACTION_SCALE * (levels + lift) - 1
    budget_share = typical_share * xp.exp((_TOTAL_SCALE * whole[:, 0]).clip(-10, 10))
    total = xp.log1p(budget_share * math.expm1(2 * TOTAL_STEEPNESS)) / TOTAL_STEEPNESS - 1
    return xp.concatenate([shares, total[:, None]], axis=1), whole[:, 1]


@dataclass(frozen=True, eq=False, repr=False)
class ActorAgent:
    """Decides in one pass of the network, without evaluating the DE."""

    actor: Actor
    weights: Mapping[str, Float32Array]

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        return self.decide(problem, read_once(problem))

    def decide(self, problem: Problem, evidence: Evidence | None) -> FloatArray:
        """Decide on this evidence in place of the problem's own sounding."""
        inputs, typical_w, p_max_w = self.actor.observe([problem], [evidence])
        actions, _ = mean_action(self.weights, inputs, typical_w / p_max_w, np)
        return decode_action(actions[0], (problem.users, problem.beams), problem.p_max_w)
