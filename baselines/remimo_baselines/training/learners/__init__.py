"""One learner per kind of agent. The training loop sees only `Learner`."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol

from remimo_baselines.allocators.agents.kinds import KINDS
from remimo_baselines.training.tasks import TrainingTask
from remimo_env.model.units import Float32Array


class Learner(Protocol):
    """Built from the task, the seed and the number of steps that are already done."""

    def update(self, progress: float) -> int:
        """Learn for a moment, at this part of the run. Return the number of steps that it took."""

    def weights(self) -> dict[str, Float32Array]:
        """Return a copy of what the agent needs to decide."""

    def start_from(self, weights: Mapping[str, Float32Array]) -> None:
        """Take over an agent's weights, which need not be all."""

    def state(self) -> dict[str, Any]:
        """Return all that is needed to carry on, as nested containers of tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`."""


def make_learner(kind: str, task: TrainingTask, seed: int, steps: int) -> Learner:
    """Return the learner that a kind's row names."""
    module, name = KINDS[kind].learner.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(task, seed, steps)
