"""One learner per kind of agent. The training loop sees only `Learner`."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from remimo_baselines.allocators.agents import neural
from remimo_baselines.allocators.agents.network import initial_weights
from remimo_baselines.training.differentiable import differentiable_re
from remimo_baselines.training.policy import EquivariantPolicy, GroupCentredReward
from remimo_baselines.wrappers import CompactForm, RelativeReward
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.distribution import ProblemDistribution
from remimo_env.envs.single import ReMimoEnv
from remimo_env.model.units import Float32Array
from remimo_env.sb3 import ReMimoVecEnv

Settings = Mapping[str, Any]


class Learner(Protocol):
    """Built from the environment's settings, the seed and the number of steps that are already done."""

    def update(self, progress: float) -> int:
        """Learn for a moment, at this part of the budget. Return the number of problems that it took."""

    def weights(self) -> dict[str, Float32Array]:
        """Return a copy of what the agent needs to decide."""

    def state(self) -> dict[str, Any]:
        """Return all that is needed to carry on, as nested containers of tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`."""


class NeuralLearner:
    """Gradient ascent on the logarithm of the RE, after every round of `neural`."""

    BATCH, LEARNING_RATE, MAX_GRADIENT = 8, 5e-3, 0.1

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        self._distribution, self._seed, self._steps = ProblemDistribution(**settings), seed, steps
        weights = initial_weights(neural.LAYOUT, np.random.default_rng(seed))
        self._weights = {name: torch.tensor(value, requires_grad=True) for name, value in weights.items()}
        self._optimizer = torch.optim.Adam(self._weights.values(), fused=True)

    def update(self, progress: float) -> int:
        rng = stream_rng(Stream.TRAINING, self._seed, self._steps)
        problems = [self._distribution.draw(rng) for _ in range(self.BATCH)]
        loss = torch.zeros(())
        for power_w in neural.unroll(self._weights, problems, torch):
            value = differentiable_re(problems, power_w * (1 - 1e-5))  # Clear of the budget in single precision.
            loss = loss - value.clamp(min=1e-30).log().mean()
        self._optimizer.param_groups[0]["lr"] = self.LEARNING_RATE * _schedule(progress)
        self._optimizer.zero_grad()
        loss.backward()
        if torch.nn.utils.clip_grad_norm_(self._weights.values(), self.MAX_GRADIENT, foreach=True).isfinite():
            self._optimizer.step()
        self._steps += self.BATCH
        return self.BATCH

    def weights(self) -> dict[str, Float32Array]:
        return _arrays(self._weights)

    def state(self) -> dict[str, Any]:
        return {"weights": self._weights, "optimizer": self._optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, weight in self._weights.items():
            weight.data.copy_(state["weights"][name])
        self._optimizer.load_state_dict(state["optimizer"])


class _StableBaselinesLearner:
    """Runs a Stable-Baselines3 algorithm for `chunk` steps at a time."""

    def __init__(self, build: Callable[[], BaseAlgorithm], chunk: int, seed: int, steps: int) -> None:
        self._chunk, self._steps, self._progress = chunk, steps, 0.0
        # Not through the algorithm's `seed`, which would put the environments on the users' stream.
        noise_seed = int(np.random.default_rng([seed, steps]).integers(2**31))
        set_random_seed(noise_seed)
        self.model: Any = build()
        self.model.action_space.seed(noise_seed)
        self.model.set_logger(Logger(None, []))
        self.model.num_timesteps = steps

    def update(self, progress: float) -> int:
        self._progress = progress
        self.model.learn(self._chunk, log_interval=None, reset_num_timesteps=False)
        self._steps += self._chunk
        return self._chunk

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])


class PpoLearner(_StableBaselinesLearner):
    """PPO on `EquivariantPolicy`, with each problem tried many times and the rewards compared within it."""

    PROBLEMS, COPIES, LEARNING_RATE = 4, 64, 1.5e-2
    # Updates over which the learning rate rises, however short the run.
    WARM_UP = 40

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        batch = self.PROBLEMS * self.COPIES
        env = ReMimoVecEnv(batch, self.COPIES, **settings)
        env.rngs = stream_rng(Stream.TRAINING, seed, steps).spawn(self.PROBLEMS)
        build = partial(
            PPO,
            EquivariantPolicy,
            GroupCentredReward(env),
            learning_rate=self._learning_rate,
            n_steps=1,
            batch_size=batch,
            n_epochs=1,
            vf_coef=0,  # The centred rewards need no baseline.
            device="cpu",
        )
        super().__init__(build, batch, seed, steps)

    def _learning_rate(self, _: float) -> float:
        return self.LEARNING_RATE * _schedule(self._progress) * min(1, (self._steps / self._chunk + 1) / self.WARM_UP)

    def weights(self) -> dict[str, Float32Array]:
        return _arrays(self.model.policy.weights)


class CompactPpoLearner(_StableBaselinesLearner):
    """Unmodified PPO with `MlpPolicy` on the compact form."""

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        build = partial(PPO, "MlpPolicy", _compact_env(settings, seed, steps), device="cpu")
        super().__init__(build, 2048, seed, steps)  # One rollout.

    def weights(self) -> dict[str, Float32Array]:
        return _mlp_weights(self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net)


class CompactSacLearner(_StableBaselinesLearner):
    """Unmodified SAC with `MlpPolicy` on the compact form."""

    _REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        super().__init__(partial(SAC, "MlpPolicy", _compact_env(settings, seed, steps), device="cpu"), 50, seed, steps)

    def weights(self) -> dict[str, Float32Array]:
        return _mlp_weights(self.model.actor.latent_pi, self.model.actor.mu)

    def state(self) -> dict[str, Any]:
        buffer = self.model.replay_buffer
        replay = {name: torch.from_numpy(getattr(buffer, name)[: buffer.size()]) for name in self._REPLAY}
        return super().state() | {
            "replay": replay,
            "position": buffer.pos,
            "entropy": self.model.log_ent_coef,
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.model.log_ent_coef.data.copy_(state["entropy"])
        buffer = self.model.replay_buffer
        for name, values in state["replay"].items():
            getattr(buffer, name)[: len(values)] = values.numpy()
        buffer.pos, buffer.full = state["position"], len(state["replay"]["dones"]) == buffer.buffer_size


LEARNERS: dict[str, Callable[[Settings, int, int], Learner]] = {
    "neural": NeuralLearner,
    "ppo": PpoLearner,
    "compact-ppo": CompactPpoLearner,
    "compact-sac": CompactSacLearner,
}


def _schedule(progress: float) -> float:
    """Warm up over the first fiftieth of the budget, and then fall along a cosine."""
    return min(1, 0.1 + 50 * progress) * (0.505 + 0.495 * math.cos(math.pi * progress))


def _compact_env(settings: Settings, seed: int, steps: int) -> CompactForm:
    env = ReMimoEnv(**settings)
    env.np_random = stream_rng(Stream.TRAINING, seed, steps)
    return CompactForm(RelativeReward(env))


def _mlp_weights(hidden: torch.nn.Sequential, head: torch.nn.Linear) -> dict[str, Float32Array]:
    layers = [module for module in (*hidden, head) if isinstance(module, torch.nn.Linear)]
    weights = {f"weight{index}": layer.weight.T for index, layer in enumerate(layers)}
    return _arrays(weights | {f"bias{index}": layer.bias[None] for index, layer in enumerate(layers)})


def _arrays(tensors: Mapping[str, torch.Tensor]) -> dict[str, Float32Array]:
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}
