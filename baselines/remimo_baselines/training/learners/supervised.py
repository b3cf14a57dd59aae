"""The learner of `denoiser`."""

from dataclasses import replace

import numpy as np
import torch

from remimo_baselines.allocators.estimators.denoiser import LAYOUT, Features, denoise, describe
from remimo_baselines.training.implicit import log_re_gradient
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Task, open_task

# Gains below this part of a user's mean gain hardly interfere, so errors among them hardly count.
_NEGLIGIBLE = 0.03
# How much the logarithm of the RE counts beside the regression's loss.
_RE_WEIGHT = 2.0


class DenoiserLearner(DescentLearner):
    """Regression on the true Ω, whose loss is least at the posterior mean, together with ascent on the true RE."""

    STEPS_PER_UPDATE, LEARNING_RATE, MAX_GRADIENT = 4, 3e-3, 0.3

    def __init__(self, task: Task, seed: int, steps: int) -> None:
        super().__init__(LAYOUT, seed, steps)
        self._draw = open_task(task)

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        trials = self._draw(rng, self.STEPS_PER_UPDATE)
        evidence = [trial.evidence for trial in trials if trial.evidence is not None]
        estimate = denoise(self._weights, Features(*map(torch.from_numpy, describe(evidence))), torch)
        _, samples, unit = map(np.stack, zip(*evidence, strict=True))
        true = np.stack([trial.true_problem.omega for trial in trials]) / unit

        # A user who is lost in the noise has nothing to teach.
        least = _NEGLIGIBLE * (true.mean(axis=(2, 3), keepdims=True) + 0.02 / np.sqrt(samples)[..., None, None])
        ratio = torch.from_numpy(true + least).float() / (estimate + torch.from_numpy(least).float())
        slopes = [
            log_re_gradient(replace(trial.problem, omega=omega), trial.true_problem)
            for trial, omega in zip(trials, estimate.detach().numpy() * unit, strict=True)
        ]
        log_re = (estimate * torch.from_numpy(slopes * unit).float()).sum() / len(trials)
        return (ratio - ratio.log()).mean() - _RE_WEIGHT * log_re
