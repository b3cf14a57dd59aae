"""Unmodified algorithms of Stable-Baselines3, on the compact form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from remimo_baselines.training.learners.descent import as_arrays, copy_into
from remimo_baselines.training.tasks import Drops
from remimo_baselines.wrappers import CompactForm, RelativeReward
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.single import ReMimoEnv
from remimo_env.model.units import Float32Array

# An update runs this many steps.
_PPO_CHUNK_STEPS = 2048
_SAC_CHUNK_STEPS = 50
# Each rollout moves the knobs only a little, so short ones learn sooner. The default noise would span a knob's range.
_PPO_ARGUMENTS: dict[str, Any] = {"n_steps": 512, "policy_kwargs": {"log_std_init": -1.5}}


class _StableBaselinesLearner(ABC):
    """Runs a Stable-Baselines3 algorithm for `chunk` steps at a time."""

    def __init__(self, build: Callable[[], BaseAlgorithm], chunk: int, seed: int, steps: int) -> None:
        self._chunk = chunk
        # The seed is not passed as the algorithm's `seed`, which would put the environments on the users' stream.
        noise_seed = int(np.random.default_rng([seed, steps]).integers(2**31))
        set_random_seed(noise_seed)
        self.model: Any = build()
        self.model.action_space.seed(noise_seed)
        self.model.set_logger(Logger(None, []))
        self.model.num_timesteps = steps

    def update(self, progress: float) -> int:
        self.model.learn(self._chunk, log_interval=None, reset_num_timesteps=False)
        return self._chunk

    @abstractmethod
    def _actor(self) -> dict[str, torch.Tensor]:
        """Return the model's own tensors, by the names and in the shapes that the agent has."""

    def weights(self) -> dict[str, Float32Array]:
        return as_arrays(self._actor())

    def start_from(self, weights: Mapping[str, Float32Array]) -> None:
        copy_into(self._actor(), weights)

    def state(self) -> dict[str, Any]:
        return {"parameters": self.model.get_parameters()}

    def restore(self, state: dict[str, Any]) -> None:
        self.model.set_parameters(state["parameters"])


class CompactPpoLearner(_StableBaselinesLearner):
    """Unmodified PPO with `MlpPolicy` on the compact form."""

    def __init__(self, task: Drops, seed: int, steps: int) -> None:
        env = _compact_env(task, seed, steps)
        build = partial(PPO, "MlpPolicy", env, device="cpu", **_PPO_ARGUMENTS)
        super().__init__(build, _PPO_CHUNK_STEPS, seed, steps)

    def _actor(self) -> dict[str, torch.Tensor]:
        return _mlp_weights(self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net)


class CompactSacLearner(_StableBaselinesLearner):
    """Unmodified SAC with `MlpPolicy` on the compact form."""

    _REPLAY = ("observations", "next_observations", "actions", "rewards", "dones")

    def __init__(self, task: Drops, seed: int, steps: int) -> None:
        build = partial(SAC, "MlpPolicy", _compact_env(task, seed, steps), device="cpu")
        super().__init__(build, _SAC_CHUNK_STEPS, seed, steps)

    def _actor(self) -> dict[str, torch.Tensor]:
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
        buffer.pos = state["position"]
        buffer.full = len(state["replay"]["dones"]) == buffer.buffer_size


def _compact_env(task: Drops, seed: int, steps: int) -> CompactForm:
    env = ReMimoEnv(**task.keywords())
    env.np_random = stream_rng(Stream.TRAINING, seed, steps)
    return CompactForm(RelativeReward(env))


def _mlp_weights(hidden: torch.nn.Sequential, head: torch.nn.Linear) -> dict[str, torch.Tensor]:
    layers = [module for module in (*hidden, head) if isinstance(module, torch.nn.Linear)]
    weights = {f"weight{index}": layer.weight.T for index, layer in enumerate(layers)}
    return weights | {f"bias{index}": layer.bias[None] for index, layer in enumerate(layers)}
