"""The learner of `neural`."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch

from remimo_baselines.allocators.agents import neural, neural_v1
from remimo_baselines.training.differentiable import differentiable_re
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Drops, WideMix


class UnrolledLearner(DescentLearner):
    """Gradient ascent on the logarithm of the RE after every round."""

    STEPS_PER_UPDATE = 8
    LEARNING_RATE = 5e-3
    MAX_GRADIENT = 0.1

    def __init__(
        self,
        unroll: Callable[..., Iterator[Any]],
        layout: Mapping[str, tuple[int, int]],
        task: Drops | WideMix,
        seed: int,
        steps: int,
    ) -> None:
        super().__init__(layout, seed, steps)
        self._unroll = unroll
        self._draw = task.draw

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        problems = [decision.true_problem for decision in self._draw(rng, self.STEPS_PER_UPDATE)]
        loss = torch.zeros(())
        for power_w in self._unroll(self._weights, problems, torch):
            value = differentiable_re(problems, power_w * (1 - 1e-5))  # Clear of the budget in single precision.
            loss = loss - value.clamp(min=1e-30).log().mean()
        return loss


NEURAL = partial(UnrolledLearner, neural.unroll, neural.LAYOUT)
NEURAL_V1 = partial(UnrolledLearner, neural_v1.unroll, neural_v1.LAYOUT)
