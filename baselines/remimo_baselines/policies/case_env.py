"""The bare environment that `wrap` gets."""

import time
from typing import Any, NoReturn

from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from remimo_env import Problem, evaluate
from remimo_env.envs.actions import action_space
from remimo_env.envs.base import AllocationEnv
from remimo_env.envs.observations import Constants, MobileSpace, ObservationSpace, SoundedSpace
from remimo_env.model.fairness import Step
from remimo_env.model.units import Float32Array, FloatArray

Answer = tuple[FloatArray, float]
"""The watts of one step, and the seconds that it took to decide them."""


class Decided(BaseException):
    """Ends a step that is not to be scored, before any wrapper gets a reward. No `except Exception` stops it."""


class CaseEnv(AllocationEnv):
    """Plays one case of a benchmark, once, and keeps the answers.

    Args:
        space: How problems are shown.
        problem: The first problem.
        episode: The case at its first step. Without it nothing is scored, and the first action raises `Decided`.
    """

    def __init__(self, space: ObservationSpace, problem: Problem, episode: Any = None) -> None:
        self.observation_space = space
        self.action_space = action_space(*space.sizes.allocation)
        self.metadata = {"render_modes": []}
        self.answers: list[Answer] = []
        self.was_reset = False
        self._shape = space.sizes.allocation
        self._first_problem = problem
        self._problem = problem
        self._episode = episode
        self._shown_at = 0.0

    @property
    def done(self) -> bool:
        """Whether each step has its answer."""
        return len(self.answers) == (1 if self._episode is None else self._episode.steps)

    @property
    def problem(self) -> Problem:
        return self._problem

    @property
    def true_problem(self) -> Problem:
        if self._problem.sounding is not None:
            raise ValueError("a wrapper reads true_problem, which an allocator does not see")
        return self._problem

    @property
    def positions_m(self) -> NoReturn:
        raise ValueError("a wrapper reads positions_m, which an allocator does not see")

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Show the first problem. A vector environment asks for it again after the last step."""
        if self.answers and not self.done:
            raise ValueError(f"a wrapper starts the episode again after {len(self.answers)} steps")
        super().reset(seed=0)  # Wrappers that draw from `np_random` get the same numbers in each run.
        self.was_reset = True
        return self._show(self._first_problem), {}

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Keep the action's watts as an answer, and score them."""
        if self.done:
            raise ResetNeeded("a wrapper takes a step after the last one")
        power_w = self.decode_action(action)
        self.answers.append((power_w, time.perf_counter() - self._shown_at))
        if self._episode is None:
            raise Decided
        reward, metrics = self._episode.step(power_w)
        info = {name: getattr(metrics, name) for name in ("se", "ee", "rates", "transmit_power_w")}
        return self._show(self._episode.problem), reward, self.done, False, info

    def _true_re(self, power_w: ArrayLike) -> float:
        return evaluate(self._problem if self._episode is None else self._episode.true_problem, power_w).re

    def _show(self, problem: Problem) -> Float32Array:
        self._problem = problem
        self._shown_at = time.perf_counter()
        return self.observation_space.encode(problem)


def space_of(problem: Problem) -> ObservationSpace:
    """Return the observation space of the environment that would pose this problem."""
    kind = ObservationSpace
    if isinstance(problem, Step) or (problem.user_weights != 1).any():
        kind = MobileSpace
    elif problem.sounding is not None:
        kind = SoundedSpace
    constants = Constants(problem.noise_w, problem.bandwidth_hz, problem.power_model, problem.panel)
    return kind((problem.users, problem.user_antennas, problem.beams), constants)
