"""Gymnasium wrappers that let stock algorithms learn on ReMimo-v0."""

from typing import Any, SupportsFloat

import gymnasium
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from remimo_baselines.allocators.agents.compact import (
    apply_knobs,
    compact_spaces,
    summarise,
)
from remimo_baselines.allocators.agents.features import view
from remimo_baselines.allocators.registry import Allocator, make_allocator
from remimo_env import evaluate
from remimo_env.envs.single import ReMimoEnv
from remimo_env.model.units import Float32Array


class RelativeReward(gymnasium.RewardWrapper, RecordConstructorArgs):
    """Divide the reward by a cheap allocator's RE, which takes out most of the luck of the draw.

    Args:
        env: ReMimo-v0, possibly wrapped.
        reference: An allocator or a built-in name. It runs once a step.
    """

    def __init__(self, env: gymnasium.Env, reference: Allocator | str = "strongest-user") -> None:
        RecordConstructorArgs.__init__(self, reference=reference)
        super().__init__(env)
        self._core = _core(env)
        self._reference = make_allocator(reference) if isinstance(reference, str) else reference

    def reward(self, reward: SupportsFloat) -> float:
        """Return the ratio, or zero where the reference has no RE."""
        problem = self._core.problem
        reference = evaluate(problem, self._reference(problem)).re
        return float(reward) / reference if reference > 0 else 0.0


class CompactForm(gymnasium.Wrapper, RecordConstructorArgs):
    """Show seven summary features, and take five knobs in [-1, 1] that shape the allocation.

    The spaces are the same at every size. docs/training.md lists the features and the knobs.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._core = _core(env)
        self.observation_space, self.action_space = compact_spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Pose the next problem, and summarise it."""
        _, info = self.env.reset(seed=seed, options=options)
        self._seen = view([self._core.problem])
        return summarise(self._seen), info

    def step(self, action: ArrayLike) -> tuple[Float32Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Score the allocation that the knobs stand for."""
        if not hasattr(self, "_seen"):
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        _, reward, terminated, truncated, info = self.env.step(
            self._core.encode_action(apply_knobs(self._seen, action))
        )
        return summarise(self._seen), reward, terminated, truncated, info


def _core(env: gymnasium.Env) -> ReMimoEnv:
    if not isinstance(env.unwrapped, ReMimoEnv):
        raise ValueError(f"this wrapper needs a single ReMimo environment, got {type(env.unwrapped).__name__}")
    return env.unwrapped
