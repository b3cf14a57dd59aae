"""Models of Stable-Baselines3 and its relatives, and what they tell about their training."""

import os
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.compact import compact_spaces
from remimo_baselines.policies.stacks import is_a
from remimo_env.envs.observations import ObservationSpace
from remimo_env.runtime.extras import needs_extra


def is_model(policy: Any) -> bool:
    """Tell a model with `predict` from a function. Stable-Baselines3's networks are both, and have spaces."""
    return hasattr(policy, "predict") and (hasattr(policy, "observation_space") or not callable(policy))


class Predictions:
    """A model's deterministic actions, with the state of a recurrent one carried through the episode."""

    def __init__(self, model: Any) -> None:
        if is_a(model, "MaskablePPO") or is_a(getattr(model, "policy", model), "MaskableActorCriticPolicy"):
            raise ValueError(
                "the model takes action masks, which an allocator does not get: "
                "give policy_allocator a function that works them out from the observation"
            )
        self._model = model
        self._state = None

    def reset(self) -> None:
        """Forget the last episode."""
        self._state = None

    def __call__(self, observation: Any) -> Any:
        """Return the action."""
        memory: dict[str, Any] = {} if self._state is None else {"state": self._state}
        action, self._state = self._model.predict(observation, deterministic=True, **memory)
        return action


def load_model(path: str | os.PathLike[str]) -> Any:
    """Return as much of a saved model as decides. Its file names the network, but not the algorithm."""
    with needs_extra("rl"):
        from stable_baselines3.common.save_util import load_from_zip_file

    # Schedules are often lambdas, whose code another version of Python cannot read.
    schedules = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "clip_range_vf"))
    with open(path, "rb") as file:
        try:
            data: Any
            data, parameters, _ = load_from_zip_file(file, custom_objects=schedules, device="cpu")
            options = {"use_sde": True} if data["use_sde"] else {}
            spaces = data["observation_space"], data["action_space"]
            policy = data["policy_class"](*spaces, lambda _: 0.0, **options | data["policy_kwargs"])
            policy.load_state_dict(parameters["policy"])
        except Exception as error:  # The file names classes of the user's, which may raise anything.
            raise ValueError(
                f"cannot read {path} as a model of Stable-Baselines3 ({type(error).__name__}: {error}); "
                "load it in a Python file, and enter that as FILE.py:model"
            ) from error
    return SimpleNamespace(**data, policy=policy, predict=policy.predict)


def check_normalisation(model: Any, stack: Sequence[Any]) -> None:
    """Refuse a model that was trained under `VecNormalize` if these layers lack it, and the other way round."""
    normalisers = [layer for layer in stack if is_a(layer, "VecNormalize")]
    normalises_observations = any(layer.norm_obs for layer in normalisers)
    own = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    had_normaliser = _had_normaliser(model)
    if own is None:
        is_lost = had_normaliser and not normalisers
    else:
        is_lost = own.norm_obs and not normalises_observations
    if is_lost:
        raise ValueError(
            "the model was trained under VecNormalize; put VecNormalize.load(...) into its env or into wrap, "
            "or VecNormalize(envs, norm_obs=False) if only the rewards were normalised"
        )
    if had_normaliser is False and normalises_observations:
        raise ValueError("the model was trained without VecNormalize, but its environment has one")


def _had_normaliser(model: Any) -> bool | None:
    """Read the traces of `VecNormalize` that a model keeps in its file. Return None if they do not tell."""
    if not getattr(model, "num_timesteps", 0):
        return None
    if hasattr(model, "gae_lambda"):  # An on-policy model stores this observation only under VecNormalize.
        return model._last_original_obs is not None
    # An off-policy model always does. But its last observations may be ones that no environment shows.
    last_observations = getattr(model, "_last_obs", None)
    if getattr(model, "env", None) is None and last_observations is not None:
        return None if _could_show(model.observation_space, last_observations) else True
    return None


def _could_show(space: Any, observations: np.ndarray) -> bool:
    if isinstance(space, ObservationSpace):
        try:
            for observation in observations:
                space.decode(observation)
        except ValueError:
            return False
    elif space == compact_spaces()[0]:
        # Two logarithms of shares, a share, any two numbers, a weight's logarithm and a spread.
        low, high = (-4, -4, 0, -4, -4, 0, 0), (0, 0, 1, 4, 4, 4, 4)
        return bool(np.allclose(observations, observations.clip(low, high), atol=1e-4))
    return True
