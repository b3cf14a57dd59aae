"""The problems that are currently posed, as rows of arrays. Every environment is built on this."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.channels.sounding import measure
from remimo_env.channels.streams import Keys, between, next_keys
from remimo_env.envs.actions import checked_actions, decode_action
from remimo_env.envs.base import NoProblemYetError
from remimo_env.envs.observations import BETA, BUDGET_W, PILOT_W, SAMPLES, WEIGHTS
from remimo_env.envs.rendering import Frame
from remimo_env.envs.scoring import RATES, Hardware, score_actions
from remimo_env.envs.settings import Settings, SoundedSettings
from remimo_env.model.checks import MAX_FILE_ENTRIES, check_count
from remimo_env.model.problem import Problem
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import inlined, kernel
from remimo_env.runtime.threads import run_in_slices


class Batch:
    """Holds `count` problems and their observations, and scores actions on them.

    Attributes:
        omega: (count, K, N, M) true gains.
        observed: The same as they are measured, with the noise floor in them.
        conditions: For each problem, a row with the columns of `observations.py`: the budget, β and so on.
    """

    def __init__(self, settings: Settings, count: int = 1) -> None:
        self.settings, self.space, sizes = settings, settings.space, settings.space.sizes
        self._entries, self._action_length = math.prod(sizes), math.prod(sizes.allocation) + 1
        count = check_count("num_envs", count, limit=MAX_FILE_ENTRIES // self._entries)
        self._pilots = settings.pilots if isinstance(settings, SoundedSettings) else None
        self.omega = np.empty((count, *sizes))
        self.observed = np.empty_like(self.omega) if self._pilots else self.omega
        self.conditions = np.zeros((count, self.space.columns))
        self.observations = np.empty((count, *self.space.shape), np.float32)
        # Problems are built on request, to keep their checks out of a reset. Before the first reset there are none.
        self._built: dict[tuple[int, bool], Problem] | None = None
        constants, model = self.space.constants, self.space.constants.power_model
        circuit_w = model.circuit_w(sizes.beams)
        self.hardware: Hardware = constants.noise_w, constants.bandwidth_hz, model.amplifier_inefficiency, circuit_w

    def draw_all(self, keys: Keys) -> None:
        """Pose a fresh problem in every row."""
        run_in_slices(lambda start, stop: self._draw(keys[start:stop], slice(start, stop)), len(keys), self._entries)
        self._built = {}

    def draw_some(self, rows: Sequence[int], keys: Keys) -> None:
        """Pose fresh problems in the given rows."""
        if len(rows) == len(self.omega):
            self.draw_all(keys)
            return
        built = self._require_posed()
        for index, row in enumerate(rows):
            self._draw(keys[index : index + 1], slice(row, row + 1))
            built.pop((row, True), None)
            built.pop((row, False), None)

    def pose(self, rows: Sequence[int], problem: Problem, rngs: Iterable[np.random.Generator]) -> None:
        """Put a true problem in the given rows. Their generators are advanced only if it has to be measured."""
        built = {} if len(rows) == len(self.omega) else self._require_posed()
        if problem.sounding is not None and self._pilots:
            raise ValueError("the problem has a sounding already: pose the true one, and the environment measures it")
        omega, conditions = self.space.split(problem)
        keys = next_keys(rngs) if self._pilots else np.zeros(len(rows), np.uint64)
        for index, row in enumerate(rows):
            self.omega[row], self.conditions[row] = omega, conditions
            self.draw_conditions(keys[index : index + 1], slice(row, row + 1), pilots_only=True)
            self._observe(keys[index : index + 1], slice(row, row + 1))
            built[row, True] = problem
            built.pop((row, False), None)
        self._built = built

    def draw_conditions(self, keys: Keys, rows: slice, pilots_only: bool = False) -> None:
        """Advance the rows' keys to draw their budget and β, and then any pilot power."""
        if not pilots_only:
            _draw_budgets(keys, self.settings.ranges, self.conditions[rows])
        if self._pilots:
            _draw_pilots(keys, *self._pilots, self.conditions[rows])

    def observe_all(self, keys: Keys | None) -> None:
        """Pose what the caller has written into `omega` and `conditions`. Without keys, the measurements stay."""
        self._observe(keys, slice(None))
        self._built = {}

    def problem(self, row: int) -> Problem:
        """Return the problem in a row, as an allocator may see it."""
        built = self._require_posed()
        if not self._pilots:
            return self.true_problem(row)
        if (row, False) not in built:
            built[row, False] = self.space.join(self.observed[row], self.conditions[row])
        return built[row, False]

    def true_problem(self, row: int) -> Problem:
        """Return the problem in a row, as it is scored."""
        built = self._require_posed()
        if (row, True) not in built:
            conditions = self.conditions[row]
            weights = conditions[WEIGHTS:] if len(conditions) > WEIGHTS else None
            built[row, True] = self.space.constants.problem(
                self.omega[row], conditions[BUDGET_W], conditions[BETA], user_weights=weights
            )
        return built[row, True]

    def frame(self, row: int, action: ArrayLike | None) -> Frame:
        """Return what a picture of a row shows."""
        true = self.true_problem(row)
        power_w = None if action is None else decode_action(action, self.space.sizes.allocation, true.p_max_w)
        return Frame(self.problem(row), true, power_w)

    def checked(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> np.ndarray:
        """Return valid actions as rows. If there are more of them than problems, consecutive ones share one."""
        self._require_posed()
        return checked_actions(actions, (*batch_shape, self._action_length)).reshape(-1, self._action_length)

    def score(self, actions: np.ndarray) -> FloatArray:
        """Return a row of scores for each of the `checked` actions."""
        scores = np.empty((len(actions), RATES + self.space.sizes.users))
        run_in_slices(
            lambda start, stop: score_actions(self.omega, self.conditions, self.hardware, actions, scores, start, stop),
            len(self.omega),
            self._entries,
        )
        return scores

    def score_and_draw(self, actions: np.ndarray, keys: Keys) -> tuple[FloatArray, Float32Array, Float32Array]:
        """Do `score` and `draw_all` in one pass over memory. Return the scores and the old and new observations."""
        scores = np.empty((len(actions), RATES + self.space.sizes.users))
        # One block for both: malloc hands two back to the system, and their page faults cost a quarter of a step.
        old, (self.observations, new) = self.observations, np.empty((2, *self.observations.shape), np.float32)

        def work(start: int, stop: int) -> None:
            score_actions(self.omega, self.conditions, self.hardware, actions, scores, start, stop)
            self._draw(keys[start:stop], slice(start, stop))
            new[start:stop] = self.observations[start:stop]

        run_in_slices(work, len(keys), self._entries * len(actions) // len(keys))
        self._built = {}
        return scores, old, new

    def _draw(self, keys: Keys, rows: slice) -> None:
        """With equal keys, the true problems of the sounded task are those of the exact one."""
        self.settings.source.fill(keys, self.omega[rows])
        self.draw_conditions(keys, rows)
        self._observe(keys, rows)

    def _observe(self, keys: Keys | None, rows: slice) -> None:
        observed, conditions = self.observed[rows], self.conditions[rows]
        if self._pilots and keys is not None:
            _measure_rows(keys, self.omega[rows], self.space.constants.noise_w, conditions, observed)
        self.space.encode_rows(observed, conditions, self.observations[rows])

    def _require_posed(self) -> dict[tuple[int, bool], Problem]:
        """Return the problems that are built, by their row and by whether they are the true one."""
        if self._built is None:
            raise NoProblemYetError
        return self._built


def draw_problem(settings: Settings, rng: np.random.Generator) -> tuple[Problem, Problem]:
    """Draw what an environment with this generator would pose next: as an allocator sees it, and as it is."""
    batch = Batch(settings)
    batch.draw_all(next_keys([rng]))
    return batch.problem(0), batch.true_problem(0)


@inlined
def _draw_watts(key: Keys, low_dbm: float, high_dbm: float) -> float:
    return 10.0 ** ((between(key, low_dbm, high_dbm) - 30.0) / 10.0)


@kernel
def _draw_budgets(keys: Keys, ranges: FloatArray, conditions: FloatArray) -> None:
    for b in range(len(keys)):
        conditions[b, BUDGET_W] = _draw_watts(keys[b : b + 1], ranges[0, 0], ranges[0, 1])
        conditions[b, BETA] = between(keys[b : b + 1], ranges[1, 0], ranges[1, 1])


@kernel
def _draw_pilots(keys: Keys, low_dbm: float, high_dbm: float, samples: int, conditions: FloatArray) -> None:
    for b in range(len(keys)):
        conditions[b, PILOT_W], conditions[b, SAMPLES] = math.inf, 1.0
        if low_dbm < math.inf:
            conditions[b, PILOT_W], conditions[b, SAMPLES] = _draw_watts(keys[b : b + 1], low_dbm, high_dbm), samples


@kernel
def _measure_rows(keys: Keys, omega: FloatArray, noise_w: float, conditions: FloatArray, measured: FloatArray) -> None:
    for b in range(len(keys)):
        measure(keys[b : b + 1], omega[b], noise_w / conditions[b, PILOT_W], int(conditions[b, SAMPLES]), measured[b])
