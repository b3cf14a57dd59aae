"""The learner of `denoiser`."""

import numpy as np
import torch

from remimo_baselines.allocators.estimators.denoiser import LAYOUT, Features, denoise, describe
from remimo_baselines.allocators.estimators.evidence import Evidence
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Settings, open_task

# Gains below this part of a user's mean gain hardly interfere, so errors among them hardly count.
_NEGLIGIBLE = 0.03
# The loss is the beta-divergence of this order: at 0, relative errors count alike; above, those of strong beams more.
_ORDER = 0.25


class DenoiserLearner(DescentLearner):
    """Regression on the true Ω. The loss is least at the posterior mean, which is what the rates depend on."""

    STEPS_PER_UPDATE, LEARNING_RATE, MAX_GRADIENT = 4, 4e-3, 0.3

    def __init__(self, settings: Settings, seed: int, steps: int) -> None:
        super().__init__(LAYOUT, seed, steps)
        self._draw = open_task(settings)

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        trials = self._draw(rng, self.STEPS_PER_UPDATE)
        evidence = Evidence(*map(np.concatenate, zip(*(trial.evidence for trial in trials), strict=True)))
        true = np.concatenate([trial.true_problem.omega for trial in trials]) / evidence.unit
        # A user who is lost in the noise has nothing to teach.
        level = true.mean(axis=(1, 2), keepdims=True) + 0.02 / np.sqrt(evidence.samples)[:, None, None]
        estimate = denoise(self._weights, Features(*map(torch.from_numpy, describe(evidence))), torch)
        estimate = estimate / torch.from_numpy(level).float() + _NEGLIGIBLE
        target = torch.from_numpy(true / level).float() + _NEGLIGIBLE
        return (estimate**_ORDER * (1 / _ORDER + target / estimate / (1 - _ORDER))).mean()
