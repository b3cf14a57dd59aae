"""The learners of `denoiser`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import torch

from remimo_baselines.allocators.estimators import denoiser, panel_denoiser, site_denoiser
from remimo_baselines.allocators.estimators.evidence import Evidence
from remimo_baselines.training.implicit import log_re_gradient
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import Drops, WideMix
from remimo_env.model.units import Float32Array, FloatArray

# Gains below this part of a user's mean gain hardly interfere, so errors among them hardly count.
_NEGLIGIBLE = 0.03
# How much the logarithm of the RE counts beside the regression's loss.
_RE_WEIGHT = 2.0
# A new user has no twin in the memory. So up to this many that are most like a user in training are left out for it.
_MOST_LEFT_OUT = 12
# With this chance, the memory is given a wrong level. That teaches the network to do without it where it does not fit.
_WRONG_LEVEL_CHANCE = 0.08


class DenoiserLearner(DescentLearner):
    """Regression on the true Ω, whose loss is least at the posterior mean, together with ascent on the true RE.

    `network` is the module with the functions `describe` and `denoise`.
    """

    STEPS_PER_UPDATE = 4
    LEARNING_RATE = 3e-3
    MAX_GRADIENT = 0.3

    def __init__(
        self, network: ModuleType, layout: Mapping[str, tuple[int, int]], task: Drops | WideMix, seed: int, steps: int
    ) -> None:
        super().__init__(layout, seed, steps)
        self._network = network
        self._draw = task.draw

    def loss(self, rng: np.random.Generator) -> torch.Tensor:
        decisions = self._draw(rng, self.STEPS_PER_UPDATE)
        # Padding is shown as antennas that hear nothing, so that all users have one shape.
        evidence = []
        for decision in decisions:
            if decision.evidence is not None:
                measured = decision.evidence.measured
                padding = measured == 0
                evidence.append(decision.evidence._replace(measured=measured + padding))
        omega = np.stack([decision.true_problem.omega for decision in decisions])
        features = _as_tensors(self._describe(evidence, omega, rng))
        estimate = self._network.denoise(self._weights, features, torch).reshape(omega.shape)
        samples = np.stack([each.samples for each in evidence])
        unit = np.stack([each.unit for each in evidence])
        true = omega / unit

        # A user who is lost in the noise has nothing to teach.
        least = _NEGLIGIBLE * (true.mean(axis=(2, 3), keepdims=True) + 0.02 / np.sqrt(samples)[..., None, None])
        ratio = torch.from_numpy(true + least).float() / (estimate + torch.from_numpy(least).float())
        slopes = [
            log_re_gradient(replace(decision.problem, omega=gains), decision.true_problem)
            for decision, gains in zip(decisions, estimate.detach().numpy() * unit, strict=True)
        ]
        log_re = (estimate * torch.from_numpy(slopes * unit).float()).sum() / len(decisions)
        return (ratio - ratio.log()).mean() - _RE_WEIGHT * log_re

    def _describe(self, evidence: Sequence[Evidence], omega: FloatArray, rng: np.random.Generator) -> Any:
        return self._network.describe(evidence)


ON_LINES = partial(DenoiserLearner, denoiser, denoiser.LAYOUT)
ON_PANELS = partial(DenoiserLearner, panel_denoiser, panel_denoiser.LAYOUT)


class SiteLearner(DenoiserLearner):
    """The denoiser's learner for one panel and a finite set of users, which the agent remembers."""

    def __init__(self, task: Drops, seed: int, steps: int) -> None:
        source: Any = task.settings.source
        super().__init__(site_denoiser, site_denoiser.layout(source.panel), task, seed, steps)
        del self._weights["memory"]  # It is not learned by descent.
        self._stored = site_denoiser.memorise(source.tracks.reshape(-1, *source.sizes[1:]), source.panel)
        self._memory = site_denoiser.Memory(self._stored)
        self._shapes = np.sqrt(self._memory.users / self._memory.users.sum(axis=1, keepdims=True)).T

    def weights(self) -> dict[str, Float32Array]:
        return super().weights() | {"memory": self._stored}

    def _describe(self, evidence: Sequence[Evidence], omega: FloatArray, rng: np.random.Generator) -> Any:
        recalls = []
        for own, true in zip(evidence, omega, strict=True):
            likeness = np.sqrt(true.reshape(len(true), -1)[:, : len(self._shapes)], dtype=np.float32) @ self._shapes
            count = min(rng.integers(1, _MOST_LEFT_OUT + 1), likeness.shape[1] // 2)
            left_out = likeness > np.partition(likeness, -count - 1, axis=1)[:, -count - 1, None]
            level_factor = 1.0
            if rng.random() < _WRONG_LEVEL_CHANCE:
                level_factor = 10 ** rng.uniform(-3, 3)
            recalls.append(self._memory.recall(own._replace(unit=level_factor * own.unit), left_out))
        return site_denoiser.describe(evidence, recalls)


def _as_tensors(features: Any) -> Any:
    if isinstance(features, np.ndarray):
        return torch.from_numpy(features)
    return features._make(map(_as_tensors, features))
