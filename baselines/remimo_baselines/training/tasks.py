"""What a training run draws its decisions from: an environment's drops, its episodes, or the wide mix."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, read_once
from remimo_baselines.training import training_mix
from remimo_env import Problem
from remimo_env.envs.batch import draw_problem
from remimo_env.envs.settings import MobileSettings, Settings, one_step_settings
from remimo_env.model.metrics import metrics_from_rates
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray


class Decision(NamedTuple):
    """One decision to learn from."""

    problem: Problem
    """What the agent sees."""
    true_problem: Problem
    evidence: Evidence | None
    """What the agent knows of Ω, unless that is exact."""
    returns: Callable[[FloatArray, FloatArray], FloatArray]
    """The rewards of T tries, given their (T, K) rates and (T,) transmit powers."""


Draw = Callable[[np.random.Generator, int], list[Decision]]
"""Draws a number of decisions of one size."""


@dataclass(frozen=True)
class Drops:
    """The problems of ReMimo-v0 or ReMimoSounded-v0."""

    settings: Settings

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of the environment."""
        return {each.name: getattr(self.settings, each.name) for each in fields(self.settings) if each.init}

    def draw(self, rng: np.random.Generator, count: int) -> list[Decision]:
        """Draw as the environment does."""
        return [_one_step(*draw_problem(self.settings, rng)) for _ in range(count)]


@dataclass(frozen=True)
class Episodes:
    """The episodes of ReMimoMobile-v0. Their steps depend on the agent, so its learner plays them."""

    settings: MobileSettings
    discount: float = 0.0
    """How much the next step's reward counts beside this one's."""
    memory: bool = False
    """Whether the agent sees the running means of the measurements, in place of the last one."""


@dataclass(frozen=True)
class WideMix:
    """The problems of `training_mix.py`."""

    sounded: bool = False
    panels: bool = False
    """Whether the sounded problems are posed on the panels of random sites."""

    def draw(self, rng: np.random.Generator, count: int) -> list[Decision]:
        """Draw decisions of one size."""
        if self.sounded:
            return [_one_step(*pair) for pair in training_mix.draw_sounded_batch(rng, count, self.panels)]
        return [_one_step(problem, problem) for problem in training_mix.draw_batch(rng, count)]


TrainingTask = Drops | Episodes | WideMix
AnyTask = TypeVar("AnyTask", bound=TrainingTask)


def environment_task(discount: float = 0.0, memory: bool = False, **keywords: Any) -> Drops | Episodes:
    """Return the task of the environment with these keywords, which is ReMimoMobile-v0 if `steps` is among them."""
    if "steps" in keywords:
        return Episodes(MobileSettings.of(keywords), discount, memory)
    return Drops(one_step_settings(keywords))


def split(task: AnyTask) -> tuple[AnyTask, AnyTask]:
    """Return the task to train on, and the one to validate on. Channels without end give the task itself, twice."""
    if isinstance(task, WideMix):
        return task, task
    training, validation = task.settings.source.split()
    if training is validation:
        return task, task
    return _on_channels(task, training), _on_channels(task, validation)


def _on_channels(task: Any, source: Any) -> Any:
    return replace(task, settings=replace(task.settings, channels=source))


def _one_step(seen: Problem, true: Problem) -> Decision:
    def returns(rates: FloatArray, total_w: FloatArray) -> FloatArray:
        _, objective = kernel_inputs(true)
        return metrics_from_rates(objective, 1.0, rates, rates.sum(axis=1), total_w).re

    return Decision(seen, true, read_once(seen), returns)
