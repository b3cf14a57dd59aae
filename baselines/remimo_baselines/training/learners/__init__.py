"""One learner per kind of agent. The training loop sees only `Learner`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from remimo_baselines.allocators.agents import neural, neural_v1, ppo
from remimo_baselines.allocators.estimators import denoiser, panel_denoiser
from remimo_baselines.training.learners.planning import PlannerLearner
from remimo_baselines.training.learners.rewards import RewardLearner
from remimo_baselines.training.learners.stock import CompactPpoLearner, CompactSacLearner
from remimo_baselines.training.learners.supervised import DenoiserLearner, SiteLearner
from remimo_baselines.training.learners.unrolled import UnrolledLearner
from remimo_env.model.units import Float32Array


class Learner(Protocol):
    """Built from the task, the seed and the number of steps that are already done."""

    def update(self, progress: float) -> int:
        """Learn for a moment, at this part of the run. Return the number of steps that it took."""

    def weights(self) -> dict[str, Float32Array]:
        """Return a copy of what the agent needs to decide."""

    def state(self) -> dict[str, Any]:
        """Return all that is needed to carry on, as nested containers of tensors and plain values."""

    def restore(self, state: dict[str, Any]) -> None:
        """Carry on from a `state`."""


LEARNERS: dict[str, Callable[[Any, int, int], Learner]] = {
    "neural": partial(UnrolledLearner, neural_v1.unroll, neural_v1.LAYOUT),
    "neural-2": partial(UnrolledLearner, neural.unroll, neural.LAYOUT),
    "ppo": partial(RewardLearner, ppo.UNWEIGHTED_ACTOR),
    "ppo-2": partial(RewardLearner, ppo.ACTOR),
    "ppo-sounded": partial(RewardLearner, ppo.SOUNDED_ACTOR),
    "ppo-tracking": partial(RewardLearner, ppo.SOUNDED_ACTOR),
    "denoiser": partial(DenoiserLearner, denoiser, denoiser.LAYOUT),
    "denoiser-panel": partial(DenoiserLearner, panel_denoiser, panel_denoiser.LAYOUT),
    "denoiser-site": SiteLearner,
    "planner": PlannerLearner,
    "compact-ppo": CompactPpoLearner,
    "compact-sac": CompactSacLearner,
}
