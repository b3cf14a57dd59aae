"""The problems that are currently posed, as rows of arrays. Every environment is built on this.

A reset calls `draw_all` or `pose`, which fill the rows and their observations. A step calls `checked` and then `score`,
which passes the work on to `scoring.py`. A key is the state of one row's random stream, and each draw advances it.
"""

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

# A row has two views of its problem: the true one is scored, and the measured one is what an allocator sees.
_TRUE = True
_MEASURED = False


class Batch:
    """Holds `count` problems and their observations, and scores actions on them.

    Attributes:
        omega: (count, K, N, M) true gains.
        observed: The gains as they are measured, with the noise floor in them. In ReMimo-v0, this is `omega` itself.
        conditions: For each problem, a row with the columns of `observations.py`: the budget, β and so on.
        observations: For each problem, what the agent sees.
        hardware: The constants that all problems share, in the form that `scoring.py` takes.
    """

    def __init__(self, settings: Settings, count: int = 1) -> None:
        self.settings = settings
        self.space = settings.space
        sizes = settings.space.sizes
        self._entries = math.prod(sizes)
        self._action_length = math.prod(sizes.allocation) + 1
        count = check_count("num_envs", count, limit=MAX_FILE_ENTRIES // self._entries)
        self._pilots = settings.pilots if isinstance(settings, SoundedSettings) else None
        self.omega = np.empty((count, *sizes))
        self.observed = np.empty_like(self.omega) if self._pilots else self.omega
        self.conditions = np.zeros((count, self.space.columns))
        self.observations = np.empty((count, *self.space.shape), np.float32)
        # `Problem` objects are built on request, to keep their checks out of a reset. They are kept here under
        # (row, _TRUE) or (row, _MEASURED). Before the first reset, this is None.
        self._built: dict[tuple[int, bool], Problem] | None = None
        constants = self.space.constants
        inefficiency = constants.power_model.amplifier_inefficiency
        circuit_w = constants.power_model.circuit_w(sizes.beams)
        self.hardware: Hardware = (constants.noise_w, constants.bandwidth_hz, inefficiency, circuit_w)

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
            built.pop((row, _TRUE), None)
            built.pop((row, _MEASURED), None)

    def pose(self, rows: Sequence[int], problem: Problem, rngs: Iterable[np.random.Generator]) -> None:
        """Put a true problem in the given rows. Their generators are advanced only if it has to be measured."""
        replaces_all = len(rows) == len(self.omega)
        built = {} if replaces_all else self._require_posed()
        if problem.sounding is not None and self._pilots:
            raise ValueError("the problem has a sounding already: pose the true one, and the environment measures it")
        omega, conditions = self.space.split(problem)
        keys = next_keys(rngs) if self._pilots else np.zeros(len(rows), np.uint64)
        for index, row in enumerate(rows):
            self.omega[row] = omega
            self.conditions[row] = conditions
            row_key = keys[index : index + 1]
            row_slice = slice(row, row + 1)
            self.draw_conditions(row_key, row_slice, pilots_only=True)
            self._observe(row_key, row_slice)
            built[row, _TRUE] = problem
            built.pop((row, _MEASURED), None)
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
        if (row, _MEASURED) not in built:
            built[row, _MEASURED] = self.space.join(self.observed[row], self.conditions[row])
        return built[row, _MEASURED]

    def true_problem(self, row: int) -> Problem:
        """Return the problem in a row, as it is scored."""
        built = self._require_posed()
        if (row, _TRUE) not in built:
            conditions = self.conditions[row]
            weights = conditions[WEIGHTS:] if len(conditions) > WEIGHTS else None
            built[row, _TRUE] = self.space.constants.problem(
                self.omega[row], conditions[BUDGET_W], conditions[BETA], user_weights=weights
            )
        return built[row, _TRUE]

    def frame(self, row: int, action: ArrayLike | None) -> Frame:
        """Return what a picture of a row shows."""
        true_problem = self.true_problem(row)
        power_w = None
        if action is not None:
            power_w = decode_action(action, self.space.sizes.allocation, true_problem.p_max_w)
        return Frame(self.problem(row), true_problem, power_w)

    def checked(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> np.ndarray:
        """Check the actions, and return them as rows. `batch_shape` is () for one action, and (count,) for several.

        If there are more actions than problems, consecutive actions share a problem.
        """
        self._require_posed()
        return checked_actions(actions, (*batch_shape, self._action_length)).reshape(-1, self._action_length)

    def score(self, actions: np.ndarray) -> FloatArray:
        """Return a row of scores for each of the `checked` actions, with the columns of `scoring.py`."""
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
        old = self.observations
        # The batch's next observations and the caller's copy of them share one block of memory. malloc would hand two
        # separate blocks back to the system, and their page faults would cost a quarter of a step.
        self.observations, new = np.empty((2, *old.shape), np.float32)

        def work(start: int, stop: int) -> None:
            score_actions(self.omega, self.conditions, self.hardware, actions, scores, start, stop)
            self._draw(keys[start:stop], slice(start, stop))
            new[start:stop] = self.observations[start:stop]

        entries_per_problem = self._entries * len(actions) // len(keys)
        run_in_slices(work, len(keys), entries_per_problem)
        self._built = {}
        return scores, old, new

    def _draw(self, keys: Keys, rows: slice) -> None:
        """Draw the rows' problems, and observe them.

        The pilots are drawn last, so that equal keys give the same true problems with and without sounding.
        """
        self.settings.source.fill(keys, self.omega[rows])
        self.draw_conditions(keys, rows)
        self._observe(keys, rows)

    def _observe(self, keys: Keys | None, rows: slice) -> None:
        """Write the rows' observations. With pilots and keys, measure their gains anew first."""
        observed = self.observed[rows]
        conditions = self.conditions[rows]
        if self._pilots and keys is not None:
            _measure_rows(keys, self.omega[rows], self.space.constants.noise_w, conditions, observed)
        self.space.encode_rows(observed, conditions, self.observations[rows])

    def _require_posed(self) -> dict[tuple[int, bool], Problem]:
        """Return the problems that are built so far, or raise an error before the first reset."""
        if self._built is None:
            raise NoProblemYetError
        return self._built


def draw_problem(settings: Settings, rng: np.random.Generator) -> tuple[Problem, Problem]:
    """Draw what an environment with this generator would pose next: as an allocator sees it, and as it is."""
    batch = Batch(settings)
    batch.draw_all(next_keys([rng]))
    return batch.problem(0), batch.true_problem(0)


@inlined
def _as_observed(value: float, low: float, high: float) -> float:
    """Round a value that was drawn from a range to the observation's float32.

    With all its digits, it would give away the key, and so the true Ω behind a measurement.
    """
    return np.float64(np.float32(value)) if low < high else value


@inlined
def _draw_watts(key: Keys, low_dbm: float, high_dbm: float) -> float:
    """Draw a power uniformly in dBm, and return it in watts."""
    dbm = between(key, low_dbm, high_dbm)
    return _as_observed(10.0 ** ((dbm - 30.0) / 10.0), low_dbm, high_dbm)


@kernel
def _draw_budgets(keys: Keys, ranges: FloatArray, conditions: FloatArray) -> None:
    for b in range(len(keys)):
        conditions[b, BUDGET_W] = _draw_watts(keys[b : b + 1], ranges[0, 0], ranges[0, 1])
        beta = between(keys[b : b + 1], ranges[1, 0], ranges[1, 1])
        conditions[b, BETA] = _as_observed(beta, ranges[1, 0], ranges[1, 1])


@kernel
def _draw_pilots(keys: Keys, low_dbm: float, high_dbm: float, samples: int, conditions: FloatArray) -> None:
    for b in range(len(keys)):
        # An infinite pilot power stands for exact statistics.
        conditions[b, PILOT_W] = math.inf
        conditions[b, SAMPLES] = 1.0
        if low_dbm < math.inf:
            conditions[b, PILOT_W] = _draw_watts(keys[b : b + 1], low_dbm, high_dbm)
            conditions[b, SAMPLES] = samples


@kernel
def _measure_rows(keys: Keys, omega: FloatArray, noise_w: float, conditions: FloatArray, measured: FloatArray) -> None:
    for b in range(len(keys)):
        noise_floor = noise_w / conditions[b, PILOT_W]
        samples = int(conditions[b, SAMPLES])
        measure(keys[b : b + 1], omega[b], noise_floor, samples, measured[b])
