"""Call an allocator, time it, and keep what it achieves. Its failures stop here."""

import gc
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_baselines.evaluation.problems.cases import Case, OneStep, Playable
from remimo_baselines.output.escaping import plain
from remimo_env import Metrics, Problem
from remimo_env.model.metrics import check_power, metrics_from_rates
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

_MAX_CAUSE_LENGTH = 200
# The last lines of a traceback say the most.
_MAX_TRACEBACK_LINES = 60
_MAX_TRACEBACK_WIDTH = 300
# The largest threshold that the garbage collector takes.
_NEVER = 2**31 - 1


class Failure(NamedTuple):
    """Why there is no answer. Only an exception has a traceback."""

    cause: str
    traceback: str = ""


class Decision(NamedTuple):
    """One answer, which is feasible. After a failure it is no power at all."""

    power_w: FloatArray
    seconds: float
    failure: Failure | None
    batch_failure: Failure | None = None
    """Why the problem's batch got no answer, so that the problem was posed alone."""
    unconverged: bool = False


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
    batch_failure: Failure | None
    """The first."""
    unconverged: int
    """How many of a solver's solves did not converge."""


class _Tally:
    """One allocator's way through one episode."""

    def __init__(self, episode: Playable) -> None:
        self.episode = episode
        self._failures: list[Failure] = []
        self._batch_failure: Failure | None = None
        self._reward = 0.0
        self._rates: Any = 0.0
        self._se = 0.0
        self._transmit_power_w = 0.0
        self._seconds = 0.0
        self._unconverged = 0

    def step(self, decision: Decision) -> None:
        self._last_problem = self.episode.true_problem
        self._last_power_w = decision.power_w
        reward, metrics = self.episode.step(decision.power_w)
        self._reward += reward
        self._rates = self._rates + metrics.rates
        self._se += metrics.se
        self._transmit_power_w += metrics.transmit_power_w
        self._seconds += decision.seconds
        self._unconverged += decision.unconverged
        if decision.failure:
            self._failures.append(decision.failure)
        self._batch_failure = self._batch_failure or decision.batch_failure

    def played(self) -> Played:
        steps = self.episode.steps
        problem = self._last_problem
        _, objective = kernel_inputs(problem)
        means = metrics_from_rates(
            objective, problem.bandwidth_hz, self._rates / steps, self._se / steps, self._transmit_power_w / steps
        )
        return Played(
            metrics=replace(means, re=self._reward / steps),
            seconds=self._seconds / steps,
            failure=self._failures[0] if self._failures else None,
            failed_steps=len(self._failures),
            steps=None if isinstance(self.episode, OneStep) else steps,
            last_problem=problem,
            last_power_w=self._last_power_w,
            batch_failure=self._batch_failure,
            unconverged=self._unconverged,
        )


def takes_batches(allocator: Any) -> bool:
    """Tell whether an allocator gets several problems at once. One with a memory follows one episode at a time."""
    return hasattr(allocator, "allocate_batch") and not hasattr(allocator, "reset")


def is_solver(allocator: Any) -> bool:
    """Tell whether an allocator is one of remimo's solvers, whose `solve` gives the same answer as a call."""
    return isinstance(allocator, Solver) and type(allocator).__module__.startswith("remimo_baselines.")


def is_policy(allocator: Any) -> bool:
    """Tell whether an entry steps an environment by itself, as those of `policy_allocator` do."""
    return hasattr(allocator, "play_episode")


def warm_up(allocator: Any, cases: Sequence[Case]) -> None:
    """Make a first call, which may compile. A policy's wrappers get no reward from it, since they may keep a log."""
    if is_policy(allocator):
        with suppress(Exception, SystemExit):  # The scored play reports it.
            allocator.first_decision(deepcopy(cases[0].problem))
    else:
        play(allocator, cases)


def play(allocator: Any, cases: Sequence[Case], *, sees_truth: bool = False) -> list[Played]:
    """Play each case to its end. Only a reference `sees_truth`."""
    if is_policy(allocator):
        return [_play_policy(allocator, case) for case in cases]
    tallies = [_Tally(case.start()) for case in cases]
    if takes_batches(allocator):
        _play_together(allocator, tallies, sees_truth)
    else:
        for tally in tallies:
            _play_together(allocator, [tally], sees_truth)
    return [tally.played() for tally in tallies]


def achieved_re(allocator: Any, case: Case, *, sees_truth: bool = False) -> float:
    """Return the score of an allocator that must not fail."""
    (played,) = play(allocator, [case], sees_truth=sees_truth)
    if played.failure:
        raise ValueError(f"the allocator failed: {played.failure.cause}")
    return played.metrics.re


def _play_policy(allocator: Any, case: Case) -> Played:
    """Let a policy play a copy of the case, and score its answers. After a failure, it sends nothing more."""
    answers: list[tuple[FloatArray, float]] = []
    failure = Failure("the policy did not finish the episode")
    episode = case.start()
    own_episode = deepcopy(episode) if isinstance(episode, OneStep) else case.start()
    try:
        with _no_full_collection(), np.errstate():
            allocator.play_episode(own_episode, answers)
    except (Exception, SystemExit) as error:
        failure = _raised(error, "raised")
    tally = _Tally(episode)
    for power_w, seconds in answers:
        tally.step(_checked(episode.problem, power_w, seconds))
    for _ in range(episode.steps - len(answers)):
        tally.step(_nothing(episode.problem, 0, failure))
    return tally.played()


def _play_together(allocator: Any, tallies: Sequence[_Tally], sees_truth: bool) -> None:
    """Play episodes of one length in step with each other."""
    reset_failure = _reset(allocator)
    for _ in range(tallies[0].episode.steps):
        if sees_truth:
            problems = [tally.episode.true_problem for tally in tallies]
        else:
            problems = [tally.episode.problem for tally in tallies]
        if reset_failure:
            decisions = [_nothing(problem, 0, reset_failure) for problem in problems]
        else:
            decisions = _decide(allocator, problems)
        for tally, decision in zip(tallies, decisions, strict=True):
            tally.step(decision)


def _reset(allocator: Any) -> Failure | None:
    try:
        if hasattr(allocator, "reset"):
            allocator.reset()
    except (Exception, SystemExit) as error:
        return _raised(error, "reset() raised")
    return None


def _decide(allocator: Any, problems: Sequence[Problem]) -> list[Decision]:
    # The allocator gets copies, since torch and Numba write to read-only arrays too.
    copies = [deepcopy(problem) for problem in problems]
    with _no_full_collection(), np.errstate():  # The second undoes the allocator's `np.seterr`.
        started = time.perf_counter()
        answers = _ask(allocator, copies)
        seconds = (time.perf_counter() - started) / len(problems)
    if not isinstance(answers, Failure):
        return [_checked(problem, answer, seconds) for problem, answer in zip(problems, answers, strict=True)]
    if len(problems) == 1:
        return [_nothing(problems[0], seconds, answers)]
    # One problem may have spoilt the whole batch, and the others should not pay for it.
    return [_decide(allocator, [problem])[0]._replace(batch_failure=answers) for problem in problems]


@contextmanager
def _no_full_collection() -> Iterator[None]:
    """Keep the collector to young garbage. Going through the whole process takes as long as 50 quick decisions."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


def _ask(allocator: Any, problems: Sequence[Problem]) -> list[Any] | Failure:
    """Return one answer per problem, in the host's memory: a GPU has not finished before they are there."""
    try:
        if is_solver(allocator):
            return [allocator.solve(problems[0])]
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
    """Keep an answer's precision, which says how far it may be over the budget."""
    if hasattr(answer, "detach"):
        tensor = answer.detach().cpu()
        try:
            return tensor.numpy()
        except TypeError:  # NumPy lacks bfloat16.
            return tensor
    return np.asarray(answer) if hasattr(answer, "__array__") else answer


def _checked(problem: Problem, answer: Any, seconds: float) -> Decision:
    if isinstance(answer, Solution):
        return _checked(problem, answer.power_w, seconds)._replace(unconverged=not answer.converged)
    try:
        power_w = check_power(answer, (problem.users, problem.beams), problem.p_max_w)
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
