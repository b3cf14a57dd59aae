"""The unit of work. Every task is played as episodes, and a single problem is an episode of one step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

from remimo_env import Metrics, Problem, evaluate
from remimo_env.model.units import FloatArray


class Playable(Protocol):
    """What the runner needs of an episode. The mean of its rewards is its score."""

    @property
    def steps(self) -> int: ...

    @property
    def problem(self) -> Problem: ...

    @property
    def true_problem(self) -> Problem: ...

    def step(self, power_w: FloatArray) -> tuple[float, Metrics[float]]: ...


@dataclass(frozen=True)
class OneStep:
    """An allocator sees `problem`, and is scored on `true_problem`."""

    problem: Problem
    true_problem: Problem
    steps: int = 1

    def step(self, power_w: FloatArray) -> tuple[float, Metrics[float]]:
        """Return the RE as the reward."""
        metrics = evaluate(self.true_problem, power_w)
        return metrics.re, metrics


class Case(NamedTuple):
    """One problem or episode of a set."""

    number: int
    drop: int
    p_max_dbm: float
    problem: Problem
    """What an allocator sees; of an episode, at the first step."""
    mm_re: float | None = None
    """Stored with a suite, as is the next."""
    best_re: float | None = None
    pilot_dbm: float | None = None
    episode: Callable[[], Playable] | None = None
    """Starts the same episode at each call. Without it, the case is `problem` alone."""

    @property
    def true_problem(self) -> Problem:
        """What the answer to `problem` is scored on."""
        return self.start().true_problem

    def start(self) -> Playable:
        """Return the case at its first step."""
        return OneStep(self.problem, self.problem) if self.episode is None else self.episode()

    def seen_as(self, problem: Problem) -> "Case":
        """Return the case in which an allocator sees another problem than it is scored on."""
        return self._replace(problem=problem, episode=partial(OneStep, problem, self.problem))


@dataclass(frozen=True)
class ProblemSet:
    """Numbered cases. They are made one at a time, so that memory does not grow with their number."""

    name: str
    count: int
    case: Callable[[int], Case]
    identity: dict[str, Any]
    """Plain values that determine the problems."""

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Case]:
        return map(self.case, range(self.count))

    def __getitem__(self, number: int) -> Case:
        return self.case(range(self.count)[number])
