"""The learner of `reinforce` and `reinforce-sounded`: the plain policy gradient, which sees rewards alone.

Each problem is tried many times, and the tries' mean is the baseline.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.special import erfcx

from remimo_baselines.allocators.agents.actor import (
    ACTOR,
    NOISE,
    SOUNDED_ACTOR,
    UNWEIGHTED_ACTOR,
    Actor,
    ActorAgent,
    mean_action,
)
from remimo_baselines.allocators.agents.network import Inputs
from remimo_baselines.training.episodes import EpisodeDecisions
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Decision, Draw, Episodes, TrainingTask
from remimo_env.envs.actions import decode
from remimo_env.model.objective import score
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import kernel

PROBLEMS = 8
TRIES = 64
# An entry whose mean is this many standard deviations below -1 stays off, and gets no noise.
_REACH = 3.5
# Rewards that differ by less than this part of their size differ by rounding.
_LEAST_SPREAD = 1e-6


class ReinforceLearner(DescentLearner):
    """Policy gradient on a Gaussian around the actor's mean action. A step is one try."""

    STEPS_PER_UPDATE = PROBLEMS * TRIES
    LEARNING_RATE = 6e-3
    MAX_GRADIENT = 1.0

    def __init__(self, actor: Actor, task: TrainingTask, seed: int, steps: int) -> None:
        super().__init__(actor.layout, seed, steps)
        self._actor = actor
        live = ActorAgent(actor, {name: weight.detach().numpy() for name, weight in self._weights.items()})
        self._draw: Draw = EpisodeDecisions(task, live.decide) if isinstance(task, Episodes) else task.draw

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        decisions = self._draw(rng, PROBLEMS)
        inputs, typical_w, p_max_w = self._actor.observe(
            [each.problem for each in decisions], [each.evidence for each in decisions]
        )
        typical_share = torch.from_numpy((typical_w / p_max_w).astype(np.float32))
        means, _ = mean_action(self._weights, Inputs(*map(torch.from_numpy, inputs)), typical_share, torch)
        slopes = [policy_gradient(*each, rng) for each in zip(decisions, means.detach().numpy(), strict=True)]
        return -(means * torch.from_numpy(np.stack(slopes))).sum() / PROBLEMS

    def restore(self, state: dict[str, Any]) -> None:
        if "parameters" in state:  # Release 1.0.0 stored Stable-Baselines3's policy, and Adam's moments in its order.
            policy = state["parameters"]["policy"]
            moments = state["parameters"]["policy.optimizer"]["state"]
            places = [list(policy).index(f"weights.{name}") for name in self._weights]
            ordered = {index: moments[place] for index, place in enumerate(places) if place in moments}
            state = {
                "weights": {name: policy[f"weights.{name}"] for name in self._weights},
                "optimizer": self._optimizer.state_dict() | {"state": ordered},
            }
        super().restore(state)


REINFORCE = partial(ReinforceLearner, ACTOR)
REINFORCE_SOUNDED = partial(ReinforceLearner, SOUNDED_ACTOR)
REINFORCE_V1 = partial(ReinforceLearner, UNWEIGHTED_ACTOR)


def policy_gradient(decision: Decision, mean: Float32Array, rng: np.random.Generator) -> Float32Array:
    """Estimate the gradient of the standardised reward in the mean action, from mirrored pairs of tries."""
    deviation = np.full_like(mean, NOISE[0])
    deviation[-1] = NOISE[1]
    live = np.flatnonzero(mean > -1 - _REACH * deviation)
    half = rng.standard_normal((TRIES // 2, len(live)), np.float32)
    deviation = deviation[live]
    noise = np.concatenate([half, -half])
    actions = np.full((TRIES, len(mean)), -1, np.float32)
    actions[:, live] = mean[live] + deviation * noise
    rewards = _rewards(decision, actions)
    spread = rewards.std() + _LEAST_SPREAD * abs(rewards.mean())
    if spread == 0:
        spread = 1
    advantages = (rewards - rewards.mean()) / spread
    # All noise that ends below -1 is the same action, so it counts with its mean. That takes out its variance.
    off = (-1 - mean[live]) / deviation
    mean_noise_when_off = -np.sqrt(2 / np.pi) / erfcx(-off / np.sqrt(2))
    noise = np.where(noise > off, noise, mean_noise_when_off)
    slope = np.zeros_like(mean)
    slope[live] = advantages @ noise / (TRIES * deviation)
    return slope


def _rewards(decision: Decision, actions: Float32Array) -> FloatArray:
    gain, _ = kernel_inputs(decision.true_problem)
    rates = np.empty((len(actions), len(gain)))
    total_w = np.empty(len(actions))
    _play(gain, decision.true_problem.p_max_w, actions, rates, total_w)
    return decision.returns(rates, total_w)


@kernel
def _play(gain: FloatArray, p_max_w: float, actions: Float32Array, rates: FloatArray, total_w: FloatArray) -> None:
    power = np.empty((gain.shape[0], gain.shape[2]))
    for row in range(len(actions)):
        decode(actions[row], p_max_w, power)
        _, total_w[row] = score(gain, power, np.inf, rates[row])
