"""The network as a Stable-Baselines3 policy.

Models that were saved before 2.0.0 hold this module's `EquivariantPolicy` by name, so it stays here. They may also hold
options that never counted. The subclass in `rl.py` refuses those for new models.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule

from remimo_baselines.allocators.agents.actor import (
    NOISE,
    OBSERVING_ACTOR,
    SOUNDED_ACTOR,
    UNWEIGHTED_ACTOR,
    Actor,
    mean_action,
)
from remimo_baselines.allocators.agents.network import Inputs, initial_weights
from remimo_baselines.allocators.estimators.evidence import read_once
from remimo_env import Problem
from remimo_env.envs.observations import ObservationSpace, SoundedSpace

# VecNormalize keeps the spaces, and its observations often decode. But it starts by moving each entry's mean to within
# this of zero, which would be every gain within 0.5 dB of the noise, at a budget of 1 W and a β of zero.
_CENTRED = 0.0101
_CHANGED_OBSERVATIONS = (
    "EquivariantPolicy needs the environment's own observations. It cannot work under VecNormalize, unless "
    "norm_obs=False, nor under another wrapper that changes them"
)

# Each algorithm asks for this attribute first.
_PARTS_OF_OTHER_ALGORITHMS = {
    "actor": 'EquivariantPolicy has no Q-function: use it with PPO or A2C, or give SAC and TD3 "MlpPolicy"',
    "lstm_actor": 'EquivariantPolicy has no memory: use it with PPO or A2C, or give RecurrentPPO "MlpLstmPolicy"',
}


class UnsuitedAlgorithmError(ValueError, AttributeError):
    """An algorithm asks for a part that the policy lacks. As an AttributeError, it leaves `hasattr` working."""


class EquivariantPolicy(ActorCriticPolicy):
    """The network of `sb3-ppo`, and with measured statistics that of `reinforce-sounded`.

    A features extractor would not do: the stock policy puts a dense layer and one noise level per entry behind it.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        if not isinstance(self.observation_space, ObservationSpace) or self.use_sde:
            raise ValueError("EquivariantPolicy needs a ReMimo environment's own observations, and no use_sde")
        self._space = self.observation_space
        self.log_std = torch.nn.Parameter(torch.tensor(NOISE).log() + self.log_std_init, requires_grad=False)
        self._set_actor(SOUNDED_ACTOR if isinstance(self._space, SoundedSpace) else OBSERVING_ACTOR, lr_schedule(1))

    def _set_actor(self, actor: Actor, learning_rate: float) -> None:
        """Make an untrained network, and its optimiser."""
        self._actor = actor
        seed = int(torch.randint(2**62, ()))
        weights = initial_weights(actor.layout, np.random.default_rng(seed))
        tensors = {name: torch.as_tensor(value, device=self.log_std.device) for name, value in weights.items()}
        self.weights = torch.nn.ParameterDict(tensors)
        self.optimizer = self.optimizer_class(self.parameters(), lr=learning_rate, **self.optimizer_kwargs)  # type: ignore[call-arg]

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """Load saved weights. A model of ReMimo-v0 that was saved before 1.4.0 keeps its own, smaller network."""
        if not isinstance(self._space, SoundedSpace):
            saved = {name.removeprefix("weights.") for name in state_dict} - {"log_std"}
            for actor in OBSERVING_ACTOR, UNWEIGHTED_ACTOR:
                if saved == actor.layout.keys() != self._actor.layout.keys():
                    self._set_actor(actor, self.optimizer.param_groups[0]["lr"])
        return super().load_state_dict(state_dict, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in _PARTS_OF_OTHER_ALGORITHMS:
            raise UnsuitedAlgorithmError(_PARTS_OF_OTHER_ALGORITHMS[name])
        return super().__getattr__(name)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return actions, values and log probabilities."""
        distribution, values = self._decide(obs)
        if 0 < obs.mean(dim=0).abs().max() < _CENTRED:
            raise ValueError(_CHANGED_OBSERVATIONS)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]:
        """Return values and log probabilities. The entropy has no closed form, so the caller estimates it."""
        distribution, values = self._decide(obs)
        return values, distribution.log_prob(actions), None

    def get_distribution(self, obs: PyTorchObs) -> DiagGaussianDistribution:
        """Return the distribution of the actions."""
        return self._decide(obs)[0]

    def predict_values(self, obs: PyTorchObs) -> torch.Tensor:
        """Return the expected rewards."""
        return self._decide(obs)[1]

    def _decide(self, obs: Any) -> tuple["_ClippedGaussian", torch.Tensor]:
        if torch.jit.is_tracing():
            raise ValueError(
                "EquivariantPolicy cannot be traced: it works out its features in NumPy, so a trace would give one "
                "answer to every observation. For an agent that needs no torch, use `remimo train sb3-ppo`"
            )
        # Copies of a problem go through the network once.
        distinct, index = _distinct_rows(obs.float().cpu().numpy())
        problems = [self._decode(row) for row in distinct]
        inputs, typical_w, p_max_w = self._actor.observe(problems, list(map(read_once, problems)))
        *tensors, typical_share = (
            torch.as_tensor(values, dtype=torch.float32, device=obs.device) for values in (*inputs, typical_w / p_max_w)
        )
        mean, values = mean_action(self.weights, Inputs(*tensors), typical_share, torch)  # type: ignore[arg-type]
        log_std = torch.cat([self.log_std[:1].expand(mean.shape[1] - 1), self.log_std[1:]])
        rows = torch.tensor(index, device=obs.device)
        return _ClippedGaussian(mean, log_std, rows), values[rows, None]

    def _decode(self, observation: np.ndarray) -> Problem:
        try:
            return self._space.decode(observation)
        except ValueError as error:
            raise ValueError(_CHANGED_OBSERVATIONS) from error


def _distinct_rows(rows: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
    """Return the distinct rows, and each row's place among them.

    A list finds them sooner than a dictionary would: a comparison stops at the first difference, and a hash does not.
    """
    distinct: list[bytes] = []
    places = []
    for row in map(np.ndarray.tobytes, rows):
        try:
            places.append(distinct.index(row))
        except ValueError:
            places.append(len(distinct))
            distinct.append(row)
    return [np.frombuffer(row, rows.dtype) for row in distinct], places


class _ClippedGaussian(DiagGaussianDistribution):
    """A Gaussian as the environment sees it, with all that lies past a bound gathered on that bound.

    Most entries are far below -1. Here their noise, which changes nothing, adds nothing to the gradient.
    """

    def __init__(self, mean: torch.Tensor, log_std: torch.Tensor, rows: torch.Tensor) -> None:
        super().__init__(mean.shape[1])
        self._mean = mean
        self._log_std = log_std
        self._rows = rows

    @property
    def distribution(self) -> Any:
        raise UnsuitedAlgorithmError(
            "EquivariantPolicy's actions follow a clipped Gaussian, which is no distribution of torch's, and has no "
            'KL divergence for TRPO: use it with PPO or A2C, or give TRPO "MlpPolicy"'
        )

    @distribution.setter
    def distribution(self, value: Any) -> None:
        """Stable-Baselines3 2.7 begins each distribution by setting this to None."""

    def mode(self) -> torch.Tensor:
        return self._mean[self._rows]

    def sample(self) -> torch.Tensor:
        mean = self.mode()
        return torch.addcmul(mean, self._log_std.exp(), self._noise(mean))

    def _noise(self, mean: torch.Tensor) -> torch.Tensor:
        """Draw standard normal noise. Copies of a problem get it in mirrored pairs, which steadies the gradient."""
        if not torch.equal(self._rows[0::2], self._rows[1::2]):
            return torch.randn_like(mean)
        half = torch.randn_like(mean[0::2])
        return torch.stack([half, -half], dim=1).reshape(mean.shape)

    def entropy(self) -> None:
        return None

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        precision = (-self._log_std).exp()
        # These are the log probabilities that an action is clipped to -1, and to +1.
        below = torch.special.log_ndtr((-self._mean - 1) * precision)
        above = torch.special.log_ndtr((self._mean - 1) * precision)
        # Start from "everything is off", and correct the few entries that are not.
        sample, entry = torch.nonzero(actions > -1, as_tuple=True)
        row = self._rows[sample]
        taken = actions[sample, entry]
        inside = -0.5 * ((taken - self._mean[row, entry]) * precision[entry]) ** 2
        inside = inside - self._log_std[entry] - 0.5 * math.log(2 * math.pi)
        correction = torch.where(taken < 1, inside, above[row, entry]) - below[row, entry]
        return below.sum(dim=1)[self._rows].index_add(0, sample, correction)
