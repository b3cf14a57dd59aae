"""The tasks that a training run draws its decisions from, and how the one-step tasks are drawn."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, read_once
from remimo_baselines.training import wide
from remimo_env import Problem
from remimo_env.envs.batch import draw_problem
from remimo_env.envs.settings import MobileSettings, Settings, one_step_settings
from remimo_env.model.metrics import metrics_from_rates
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

Task = Mapping[str, Any]
"""An environment's keywords, or `wide=True` for the wide mix, with `sounded=True` to measure its problems
and `panels=True` to pose them on random sites.

With `steps` they are those of ReMimoMobile-v0, and may add `discount` and `memory`.
"""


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


def settings_of(task: Task) -> Settings:
    """Return the environment's settings for any task but the wide mix."""
    if "steps" not in task:
        return one_step_settings(task)
    return MobileSettings.of({name: task[name] for name in task.keys() - {"discount", "memory"}})


def split(task: Task) -> tuple[Task, Task]:
    """Return the task to train on, and the one to validate on."""
    if task.get("wide"):
        return task, task
    training, validation = settings_of(task).source.split()
    return {**task, "channels": training}, {**task, "channels": validation}


def open_task(task: Task) -> Draw:
    """Return the function that draws a task's one-step decisions."""
    if task.get("wide"):
        return partial(_draw_wide, task)
    settings = one_step_settings(task)
    return lambda rng, count: [_one_step(*draw_problem(settings, rng)) for _ in range(count)]


def _draw_wide(task: Task, rng: np.random.Generator, count: int) -> list[Decision]:
    if task.get("sounded"):
        return [_one_step(*pair) for pair in wide.draw_sounded_batch(rng, count, task.get("panels", False))]
    return [_one_step(problem, problem) for problem in wide.draw_batch(rng, count)]


def _one_step(seen: Problem, true: Problem) -> Decision:
    def returns(rates: FloatArray, total_w: FloatArray) -> FloatArray:
        _, objective = kernel_inputs(true)
        return metrics_from_rates(objective, 1.0, rates, rates.sum(axis=1), total_w).re

    return Decision(seen, true, read_once(seen), returns)
