"""The native vector forms of ReMimo-v0 and ReMimoSounded-v0."""

import warnings
from collections.abc import Sequence
from itertools import compress
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from remimo_env.channels.streams import Keys, next_keys
from remimo_env.envs.actions import action_space
from remimo_env.envs.base import posed_problem
from remimo_env.envs.batch import Batch
from remimo_env.envs.rendering import RENDER_METADATA, check_render_mode, render
from remimo_env.envs.scoring import EE, POWER, RATES, RE, SE
from remimo_env.envs.settings import Settings, SoundedSettings
from remimo_env.model.checks import check_count, check_name
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray

Mask = NDArray[np.bool_]
# In these versions of Gymnasium, RecordEpisodeStatistics reports returns of 0 after same-step resets.
_VERSIONS_THAT_LOSE_RETURNS = ("1.1.", "1.2.", "1.3.")


class ReMimoVectorEnv(VectorEnv):
    """`num_envs` environments in one batch, on all cores. With seed s, number i repeats `ReMimoEnv` with s + i.

    Args:
        num_envs: How many.
        autoreset_mode: A `gymnasium.vector.AutoresetMode` or its value. Same-step is the default, because
            with one-step episodes Gymnasium's usual next-step mode ignores every second action.
        render_mode: As for `ReMimoEnv`.
        settings: The keywords of `ReMimoEnv`.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.SAME_STEP}
    _settings_type = Settings

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_name("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        loses_returns = gymnasium.__version__.startswith(_VERSIONS_THAT_LOSE_RETURNS)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and loses_returns:
            warnings.warn(
                f"under Gymnasium {gymnasium.__version__}, the vector wrapper RecordEpisodeStatistics reports returns "
                "of 0 after same-step resets. The rewards are right; for that wrapper, install gymnasium>=1.4",
                stacklevel=2,
            )
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self._settings = self._settings_type.of(settings)
        self._batch = Batch(self._settings, num_envs)
        self.num_envs = int(num_envs)
        self.single_observation_space = self._batch.space
        self.single_action_space = action_space(*self._batch.space.sizes.allocation)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._rngs = [seeding.np_random()[0] for _ in range(self.num_envs)]
        self._ended = np.zeros(self.num_envs, bool)
        self._last_actions: np.ndarray | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """The vector's own generator. Setting it gives every environment a new generator, seeded from this one."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random = value
        self._np_random_seed = -1  # Gymnasium's mark for an unknown seed.
        self._rngs = [np.random.default_rng(key) for key in next_keys([value] * self.num_envs)]

    @property
    def problems(self) -> list[Problem]:
        """The problem that each environment poses, as an allocator may see it."""
        return [self._batch.problem(row) for row in range(self.num_envs)]

    @property
    def true_problems(self) -> list[Problem]:
        """The problem that each environment poses, as it is scored."""
        return [self._batch.true_problem(row) for row in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Reset all environments, or those in `options["reset_mask"]`, to fresh problems or `options["problem"]`."""
        problem = posed_problem(options, ("problem", "reset_mask"))
        if options and "reset_mask" in options:
            mask = np.asarray(options["reset_mask"])
        else:
            mask = np.ones(self.num_envs, bool)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            if len(seed) != self.num_envs:
                raise ValueError(f"seed must be one number or a list of {self.num_envs}, got {len(seed)}")
            for row in np.flatnonzero(mask).tolist():
                if seed[row] is not None:
                    row_seed = check_count("seed", seed[row], least=0)
                    self._rngs[row], _ = seeding.np_random(row_seed)
        if problem is None:
            self._draw(mask)
        else:
            self._batch.pose(np.flatnonzero(mask).tolist(), problem, compress(self._rngs, mask.tolist()))
        self._ended[mask] = False
        return self._batch.observations.copy(), {}

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, Mask, Mask, dict[str, Any]]:
        """Score one action per environment, and reset as the autoreset mode says."""
        if self.autoreset_mode is AutoresetMode.DISABLED and self._ended.any():
            raise ResetNeeded("autoreset is disabled and an episode has ended: call reset() first")
        rows = self._batch.checked(actions, (self.num_envs,))
        scored = ~self._ended
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            scores, final, observations = self._batch.score_and_draw(rows, self._keys(scored))
            ending = {
                "final_obs": np.fromiter(final, object, self.num_envs),
                "final_info": _infos(scores, scored),
            }
            infos = _masked(ending, scored)
        else:
            # An environment whose episode has ended spends this step on its reset, and its action is ignored.
            if scored.any():
                scores = self._batch.score(rows)
                scores[self._ended] = 0
                infos = _infos(scores, scored)
            else:
                scores = np.zeros((self.num_envs, RATES))
                infos = {}
            self._draw(self._ended)
            self._ended = scored.copy()
            observations = self._batch.observations.copy()
        if self.render_mode is not None:
            self._last_actions = rows.copy()
        rewards = scores[:, RE].copy()
        terminated = scored  # Every scored action ends its episode.
        truncated = np.zeros_like(scored)
        return observations, rewards, terminated, truncated, infos

    def render(self) -> tuple[Any, ...]:
        """Return one frame per environment."""
        pictures = []
        for row, ended in enumerate(self._ended):
            # The last action belongs to the posed problem only until the environment is reset.
            action = None
            if ended and self._last_actions is not None:
                action = self._last_actions[row]
            pictures.append(render(self.render_mode, self._batch.frame(row, action)))
        return tuple(pictures)

    def _draw(self, mask: Mask) -> None:
        self._batch.draw_some(np.flatnonzero(mask).tolist(), self._keys(mask))

    def _keys(self, mask: Mask) -> Keys:
        return next_keys(compress(self._rngs, mask.tolist()))


class ReMimoSoundedVectorEnv(ReMimoVectorEnv):
    """The vector form of `ReMimoSoundedEnv`, whose settings add pilot_dbm and sounding_samples."""

    _settings_type = SoundedSettings


def _infos(scores: FloatArray, scored: Mask) -> dict[str, Any]:
    columns: dict[str, Any] = {"se": SE, "ee": EE, "rates": slice(RATES, None), "transmit_power_w": POWER}
    return _masked({name: scores[:, column].copy() for name, column in columns.items()}, scored)


def _masked(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Pair each key with the mask of the environments that have it, as Gymnasium does."""
    return values | {f"_{name}": mask.copy() for name in values}
