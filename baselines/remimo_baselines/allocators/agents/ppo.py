"""`ppo`: the network's output, taken as the mean action of a policy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.features import ADVANTAGE, FEATURES, RELATIVE_GAIN, view
from remimo_baselines.allocators.agents.network import Inputs, forward, layout
from remimo_env import Problem
from remimo_env.envs.actions import TOTAL_NATS, decode_action
from remimo_env.model.units import Float32Array, FloatArray

LAYOUT = layout(FEATURES, width=24, layers=3)
# Units of action per unit of output. Just above -1 a share is linear in the action, so the policy
# works like water-filling: an output below zero switches the entry off.
ACTION_SCALE = 0.1


def mean_action(weights: Mapping[str, Any], inputs: Inputs, typical_share: Any, xp: Any) -> tuple[Any, Any]:
    """Return (B, K·M + 1) actions before clipping, and (B,) values. `xp` is NumPy or torch.

    Args:
        weights: The network's.
        inputs: The problems.
        typical_share: (B,) the typical total power over the budget.
        xp: The module that the arrays belong to.
    """
    output, whole = forward(weights, inputs)
    prior = 1 + inputs.entries[:, :, RELATIVE_GAIN] + inputs.entries[:, :, ADVANTAGE]
    shares = (ACTION_SCALE * (prior + output) - 1).reshape(len(output), -1)
    total = xp.log1p(typical_share * xp.exp(whole[:, 0].clip(-10, 10)) * math.expm1(2 * TOTAL_NATS)) / TOTAL_NATS - 1
    return xp.concatenate([shares, total[:, None]], axis=1), whole[:, 1]


@dataclass(frozen=True, eq=False, repr=False)
class PpoAgent:
    """Decides in one pass of the network, without evaluating the DE."""

    weights: Mapping[str, Float32Array]

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        inputs, typical_w, p_max_w = view([problem])
        action = mean_action(self.weights, inputs, typical_w / p_max_w, np)[0][0]
        shares = np.where(inputs.profile.ravel() > 0, action[:-1], -np.inf)
        if -np.inf < shares.max() <= -1:  # Far from its training, the policy can switch everything off.
            shares[shares.argmax()] = 0
        return decode_action(
            np.append(shares.clip(min=-1), action[-1]), (problem.users, problem.beams), problem.p_max_w
        )
