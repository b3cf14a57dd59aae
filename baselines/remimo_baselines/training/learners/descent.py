"""What the learners with a loop of their own share: Adam on a dictionary of weights."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch

from remimo_baselines.allocators.agents.network import initial_weights
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.model.units import Float32Array

# Updates over which the learning rate rises, however short the run.
_WARM_UP = 20


class DescentLearner(ABC):
    """Lowers `loss`. Each update's random numbers follow from the seed and the step count, so resuming is exact."""

    STEPS_PER_UPDATE: int
    LEARNING_RATE: ClassVar[float]
    MAX_GRADIENT: ClassVar[float]

    def __init__(self, layout: Mapping[str, tuple[int, int]], seed: int, steps: int) -> None:
        self._seed = seed
        self._steps = steps
        weights = initial_weights(layout, np.random.default_rng(seed))
        self._weights = {name: torch.tensor(value, requires_grad=True) for name, value in weights.items()}
        self._optimizer = torch.optim.Adam(self._weights.values(), fused=True)

    @abstractmethod
    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        """Return the loss of `STEPS_PER_UPDATE` fresh steps."""

    def update(self, progress: float) -> int:
        loss = self.loss(stream_rng(Stream.TRAINING, self._seed, self._steps))
        self._steps += self.STEPS_PER_UPDATE
        self._descend(loss, progress)
        return self.STEPS_PER_UPDATE

    def _descend(self, loss: torch.Tensor, progress: float, caution: float = 1.0) -> None:
        """Take one step of Adam. The learning rate rises at first, and then falls along a cosine."""
        self._optimizer.zero_grad()
        loss.backward()
        warmth = min(1, 0.1 + 50 * progress, self._steps / (self.STEPS_PER_UPDATE * _WARM_UP))
        decay = 0.505 + 0.495 * math.cos(math.pi * progress)
        self._optimizer.param_groups[0]["lr"] = self.LEARNING_RATE * warmth * decay * caution
        gradient_norm = torch.nn.utils.clip_grad_norm_(self._weights.values(), self.MAX_GRADIENT, foreach=True)
        if gradient_norm.isfinite():
            self._optimizer.step()

    def weights(self) -> dict[str, Float32Array]:
        return as_arrays(self._weights)

    def start_from(self, weights: Mapping[str, Float32Array]) -> None:
        copy_into(self._weights, weights)

    def state(self) -> dict[str, Any]:
        return {"weights": self._weights, "optimizer": self._optimizer.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        copy_into(self._weights, state["weights"])
        self._optimizer.load_state_dict(state["optimizer"])


def as_arrays(tensors: Mapping[str, torch.Tensor]) -> dict[str, Float32Array]:
    """Return copies for an agent."""
    return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


def copy_into(tensors: Mapping[str, torch.Tensor], values: Mapping[str, Any]) -> None:
    """Overwrite the tensors that have a value of their name."""
    for name in tensors.keys() & values.keys():
        tensors[name].data.copy_(torch.as_tensor(values[name]))
