"""The problems that are currently posed, one per environment. Single and vector environments share this."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.streams import Keys, next_keys
from remimo_env.envs.actions import checked_actions, decode, decode_action
from remimo_env.envs.base import NoProblemYetError, step_info
from remimo_env.envs.observations import BETA, BUDGET_W
from remimo_env.envs.rendering import Frame
from remimo_env.envs.settings import ProblemDistribution
from remimo_env.model.checks import MAX_FILE_ENTRIES, check_count
from remimo_env.model.objective import LN2, consumed_w, paper_objective, re_per_nat, score
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import kernel
from remimo_env.runtime.threads import run_in_slices

# The columns of a row of scores. The users' rates follow them.
RE, SE, EE, POWER, RATES = range(5)


class Slots:
    """Holds `count` problems and their observations, and scores actions on them."""

    def __init__(self, distribution: ProblemDistribution, count: int) -> None:
        self.distribution = distribution
        self._entries = int(np.prod(distribution.sizes))
        count = check_count("num_envs", count, limit=MAX_FILE_ENTRIES // self._entries)
        self.omega = np.empty((count, *distribution.sizes))
        self.seen = self.omega if distribution.is_exact else np.empty_like(self.omega)
        self._space = distribution.observation_space
        self.settings = np.zeros((count, self._space.columns))
        self.observations = np.empty((count, *self._space.shape), np.float32)
        self._problems: dict[int, tuple[Problem, Problem]] = {}
        self._filled = False
        constants, model = distribution.constants, distribution.constants.power_model
        circuit_w = model.circuit_w(distribution.sizes[2])
        self._constants = (constants.noise_w, constants.bandwidth_hz, model.amplifier_inefficiency, circuit_w)

    def draw_all(self, keys: Keys) -> None:
        """Pose a fresh problem in every slot."""
        run_in_slices(lambda start, stop: self._draw(keys[start:stop], start), len(keys), self._entries)
        self._problems.clear()
        self._filled = True

    def draw_some(self, slots: Sequence[int], keys: Keys) -> None:
        """Pose fresh problems in the given slots."""
        if len(slots) == len(self.omega):
            self.draw_all(keys)
            return
        self._require_filled()
        for index, slot in enumerate(slots):
            self._draw(keys[index : index + 1], slot)
            self._problems.pop(slot, None)

    def pose(self, slots: Sequence[int], problem: Problem, rngs: Iterable[np.random.Generator]) -> None:
        """Put a true problem in the given slots. Their generators are advanced only if it has to be measured."""
        if len(slots) < len(self.omega):
            self._require_filled()
        exact = self.distribution.is_exact
        if problem.sounding is not None and not exact:
            raise ValueError("the problem has a sounding already: pose the true one, and the environment measures it")
        omega, settings = self._space.split(problem)
        keys = np.zeros(len(slots), np.uint64) if exact else next_keys(rngs)
        for index, slot in enumerate(slots):
            self.omega[slot], self.settings[slot] = omega, settings
            self._show(keys[index : index + 1], slice(slot, slot + 1))
            seen = problem if exact else self._space.join(self.seen[slot], self.settings[slot])
            self._problems[slot] = seen, problem
        self._filled = True

    def problem(self, slot: int) -> Problem:
        """Return the problem in a slot, as an allocator may see it."""
        return self._both(slot)[0]

    def true_problem(self, slot: int) -> Problem:
        """Return the problem in a slot, as it is scored."""
        return self._both(slot)[1]

    def frame(self, slot: int, action: np.ndarray | None) -> Frame:
        """Return what a picture of a slot shows."""
        seen, true = self._both(slot)
        return Frame(seen, true, None if action is None else decode_action(action, true.omega.shape[::2], true.p_max_w))

    def _both(self, slot: int) -> tuple[Problem, Problem]:
        """Problems are built on request, to keep their checks out of `reset`."""
        self._require_filled()
        if slot not in self._problems:
            self._problems[slot] = self.distribution.problems(self.omega[slot], self.seen[slot], self.settings[slot])
        return self._problems[slot]

    def checked(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> np.ndarray:
        """Return valid actions as rows. If there are more rows than slots, consecutive ones share a slot."""
        self._require_filled()
        users, _, beams = self.distribution.sizes
        return checked_actions(actions, (*batch_shape, users * beams + 1)).reshape(-1, users * beams + 1)

    def score(self, actions: np.ndarray) -> FloatArray:
        """Return a row of scores for each of the `checked` actions."""
        scores = np.empty((len(actions), RATES + self.omega.shape[1]))
        run_in_slices(
            lambda start, stop: _score(self.omega, self.settings, self._constants, actions, scores, start, stop),
            len(self.omega),
            self._entries,
        )
        return scores

    def score_and_draw(self, actions: np.ndarray, keys: Keys) -> tuple[FloatArray, Float32Array, Float32Array]:
        """Do `score` and `draw_all` in one pass over memory. Return the scores and the old and new observations."""
        scores = np.empty((len(actions), RATES + self.omega.shape[1]))
        # One block for both: malloc hands two back to the system, and their page faults cost a quarter of a step.
        old, (self.observations, new) = self.observations, np.empty((2, *self.observations.shape), np.float32)

        def work(start: int, stop: int) -> None:
            _score(self.omega, self.settings, self._constants, actions, scores, start, stop)
            self._draw(keys[start:stop], start)
            new[start:stop] = self.observations[start:stop]

        run_in_slices(work, len(keys), self._entries * len(actions) // len(keys))
        self._problems.clear()
        return scores, old, new

    def _draw(self, keys: Keys, start: int) -> None:
        rows = slice(start, start + len(keys))
        self.distribution.fill(keys, self.omega[rows], self.settings[rows])
        self._show(keys, rows)

    def _show(self, keys: Keys, rows: slice) -> None:
        seen, settings = self.seen[rows], self.settings[rows]
        self.distribution.show(keys, self.omega[rows], settings, seen)
        self._space.encode_rows(seen, settings, self.observations[rows])

    def _require_filled(self) -> None:
        if not self._filled:
            raise NoProblemYetError


def info_of(row: FloatArray) -> dict[str, Any]:
    """Return the info dictionary for one row of scores."""
    _, se, ee, total_w = row[:RATES].tolist()
    return step_info(se, ee, row[RATES:], total_w)


@kernel
def _score(
    omega: FloatArray,
    settings: FloatArray,
    constants: tuple[float, float, float, float],
    actions: np.ndarray,
    scores: FloatArray,
    start: int,
    stop: int,
) -> None:
    noise_w, bandwidth_hz, inefficiency, circuit_w = constants
    # The DE sees only gain times power, so the power is divided by the noise: it has N times fewer entries.
    power = np.empty((omega.shape[1], omega.shape[3]))
    copies, ones = len(actions) // len(omega), np.ones(len(power))
    for row in range(start * copies, stop * copies):
        slot = row // copies
        p_max_w, beta = settings[slot, BUDGET_W], settings[slot, BETA]
        decode(actions[row], p_max_w / noise_w, power)
        se, total = score(omega[slot], power, np.inf, scores[row, RATES:])
        total_w = min(total * noise_w, p_max_w)
        objective = paper_objective(inefficiency, circuit_w, p_max_w, beta, ones)
        scores[row, RE] = se * LN2 * re_per_nat(objective, total_w)
        scores[row, SE], scores[row, POWER] = se, total_w
        scores[row, EE] = bandwidth_hz * se / consumed_w(objective, total_w)
