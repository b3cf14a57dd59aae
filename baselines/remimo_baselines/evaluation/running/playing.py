"""Call an allocator, time it, and keep what it achieves. Its failures stop here."""

import time
import traceback
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, OneStep, Playable
from remimo_baselines.output.spelling import plain
from remimo_env import Metrics, Problem
from remimo_env.model.checks import real_array
from remimo_env.model.metrics import check_power, metrics_from_rates
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

_MAX_CAUSE_LENGTH = 200
# The last lines of a traceback say the most.
_MAX_TRACEBACK_LINES, _MAX_TRACEBACK_WIDTH = 60, 300


class Failure(NamedTuple):
    """Why there is no answer. Only an exception has a traceback."""

    cause: str
    traceback: str = ""


class Decision(NamedTuple):
    """One answer, which is feasible. After a failure it is no power at all."""

    power_w: FloatArray
    seconds: float
    failure: Failure | None


class Played(NamedTuple):
    """What an allocator achieved on a case."""

    metrics: Metrics[float]
    """The means over the steps. The RE is the mean reward."""
    seconds: float
    """Per decision."""
    failure: Failure | None
    """The first."""
    failed_steps: int
    steps: int | None
    """A single problem has none."""
    last_problem: Problem
    """With the true Ω."""
    last_power_w: FloatArray


class _Tally:
    """One allocator's way through one episode."""

    def __init__(self, episode: Playable) -> None:
        self.episode = episode
        self._failures: list[Failure] = []
        self._sums: list[Any] = [0.0] * 5

    def step(self, decision: Decision) -> None:
        self._last = self.episode.true_problem, decision.power_w
        reward, metrics = self.episode.step(decision.power_w)
        values = reward, metrics.rates, metrics.se, metrics.transmit_power_w, decision.seconds
        self._sums = [total + value for total, value in zip(self._sums, values, strict=True)]
        self._failures += [decision.failure] if decision.failure else []

    def played(self) -> Played:
        reward, rates, se, power_w, seconds = (total / self.episode.steps for total in self._sums)
        problem, steps = self._last[0], None if isinstance(self.episode, OneStep) else self.episode.steps
        means = metrics_from_rates(kernel_inputs(problem)[1], problem.bandwidth_hz, rates, se, power_w)
        first = self._failures[0] if self._failures else None
        return Played(replace(means, re=reward), seconds, first, len(self._failures), steps, *self._last)


def takes_batches(allocator: Any) -> bool:
    """Tell whether an allocator gets several problems at once. One with a memory follows one episode at a time."""
    return hasattr(allocator, "allocate_batch") and not hasattr(allocator, "reset")


def play(allocator: Any, cases: Sequence[Case], *, sees_truth: bool = False) -> list[Played]:
    """Play each case to its end. Only a reference `sees_truth`."""
    plays = [_Tally(case.start()) for case in cases]
    for together in [plays] if takes_batches(allocator) else [[each] for each in plays]:
        broken = _reset(allocator)
        for _ in range(together[0].episode.steps):
            problems = [each.episode.true_problem if sees_truth else each.episode.problem for each in together]
            decisions = [_nothing(problems[0], 0, broken)] if broken else _decide(allocator, problems)
            for each, decision in zip(together, decisions, strict=True):
                each.step(decision)
    return [each.played() for each in plays]


def achieved_re(allocator: Any, case: Case, *, sees_truth: bool = False) -> float:
    """Return the score of an allocator that must not fail."""
    (played,) = play(allocator, [case], sees_truth=sees_truth)
    if played.failure:
        raise ValueError(f"the allocator failed: {played.failure.cause}")
    return played.metrics.re


def _reset(allocator: Any) -> Failure | None:
    try:
        if hasattr(allocator, "reset"):
            allocator.reset()
    except (Exception, SystemExit) as error:
        return _raised(error, "reset() raised")
    return None


def _decide(allocator: Any, problems: Sequence[Problem]) -> list[Decision]:
    # The allocator gets copies, since torch and Numba write to read-only arrays too.
    copies, started = [deepcopy(problem) for problem in problems], time.perf_counter()
    with np.errstate():  # Undoes the allocator's `np.seterr`.
        answers = _ask(allocator, copies)
    seconds = (time.perf_counter() - started) / len(problems)
    if not isinstance(answers, Failure):
        return [_checked(problem, answer, seconds) for problem, answer in zip(problems, answers, strict=True)]
    if len(problems) == 1:
        return [_nothing(problems[0], seconds, answers)]
    # One problem may have spoilt the whole batch, and the others should not pay for it.
    return [decision for problem in problems for decision in _decide(allocator, [problem])]


def _ask(allocator: Any, problems: Sequence[Problem]) -> list[Any] | Failure:
    """Return one answer per problem, in the host's memory: a GPU has not finished before they are there."""
    try:
        if not hasattr(allocator, "allocate_batch"):
            return [_on_host(allocator(problems[0]))]
        answers = _on_host(allocator.allocate_batch(list(problems)))
        listed = [_on_host(each) for each in answers] if np.iterable(answers) else []
        if len(listed) != len(problems):
            return Failure("bad answer: allocate_batch must return one (users, beams) allocation per problem")
        return listed
    except (Exception, SystemExit) as error:
        return _raised(error, "raised")


def _on_host(answer: Any) -> Any:
    if hasattr(answer, "detach"):
        return answer.detach().cpu().numpy()
    return np.asarray(answer) if hasattr(answer, "__array__") else answer


def _checked(problem: Problem, answer: Any, seconds: float) -> Decision:
    try:
        power_w = check_power(real_array("power_w", answer), (problem.users, problem.beams), problem.p_max_w)
    except Exception as error:
        return _nothing(problem, seconds, Failure(_one_line(f"bad answer: {error}")))
    return Decision(power_w, seconds, None)


def _nothing(problem: Problem, seconds: float, failure: Failure) -> Decision:
    return Decision(np.zeros((problem.users, problem.beams)), seconds, failure)


def _raised(error: BaseException, verb: str) -> Failure:
    users_frames = error.__traceback__ and error.__traceback__.tb_next
    lines = "".join(traceback.format_exception(type(error), error, users_frames)).splitlines()
    shown = "\n".join(plain(line[:_MAX_TRACEBACK_WIDTH]) for line in lines[-_MAX_TRACEBACK_LINES:])
    return Failure(_one_line(f"{verb} {type(error).__name__}: {error}"), shown)


def _one_line(cause: str) -> str:
    return " ".join(cause.split())[:_MAX_CAUSE_LENGTH]
