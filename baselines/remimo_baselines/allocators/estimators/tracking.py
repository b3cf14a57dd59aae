"""A memory of an episode's earlier measurements, for users whose speed is not known."""

from collections.abc import Callable

import numpy as np

from remimo_baselines.allocators.estimators.evidence import Evidence, evidence_of
from remimo_env import Problem, Sounding
from remimo_env.model.fairness import Step
from remimo_env.model.units import FloatArray

# What each of the means keeps of itself at a step.
_RETENTIONS = np.array([0.0, 0.35, 0.6, 0.75, 0.86, 0.94])
# What the record of the means' errors keeps of itself at a step.
_ERROR_RETENTION = 0.9
# The estimators pool over eigenmodes and beams, which takes out noise but no lag. So noise counts for this much.
_NOISE_WEIGHT = 0.06


class Memory:
    """Keeps exponential means of the measurements, and picks for each user the one with the least expected error.

    How far a mean is from the next measurement is its lag, plus the noise of both, which is known. So the lag can be
    measured, and it tells slow users from fast ones.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the episode."""
        self._kind: object = None
        self._last: tuple[Sounding, Evidence] | None = None

    def add(self, problem: Problem) -> Evidence | None:
        """Take in a step's sounding, and return the evidence of all so far. Exact statistics need none."""
        sounding = problem.sounding
        if sounding is None:
            return None
        if self._last is None or self._last[0] is not sounding:  # The same sounding again is no news.
            self._last = sounding, self._add(sounding, starts=isinstance(problem, Step) and problem.history.step == 0)
        return self._last[1]

    def _add(self, sounding: Sounding, starts: bool) -> Evidence:
        measured, kind = sounding.measured, (sounding.measured.shape, sounding.noise_floor, sounding.samples)
        if starts or kind != self._kind:  # Another episode, even if nobody said so.
            self._kind, self._means = kind, np.repeat(measured[None], len(_RETENTIONS), axis=0)
            self._counts, self._noise = np.ones((2, len(_RETENTIONS)))
            self._lags, self._lag_count = np.zeros((len(_RETENTIONS), len(measured))), 0.0
            return evidence_of(measured, sounding.noise_floor, sounding.samples)
        change = measured - self._means
        self._measure_lags(change, sounding.noise_floor, sounding.samples)
        self._counts = _RETENTIONS * self._counts + 1
        kept = 1 - 1 / self._counts
        self._means += change / self._counts[:, None, None, None]
        self._noise = kept**2 * self._noise + (1 - kept) ** 2
        lags = np.maximum(self._lags / self._lag_count, 0)
        best = (kept[:, None] ** 2 * lags + _NOISE_WEIGHT * self._noise[:, None] / sounding.samples).argmin(axis=0)
        means = self._means[best, np.arange(len(best))]
        return evidence_of(means, sounding.noise_floor, sounding.samples / self._noise[best])

    def _measure_lags(self, change: FloatArray, noise_floor: float, samples: int) -> None:
        """Record each mean's squared relative lag. Products of neighbouring beams' errors hold lag, but no noise."""
        level = self._means[-2].mean(axis=1)
        level = np.maximum((np.roll(level, 1, axis=1) + level + np.roll(level, -1, axis=1)) / 3, noise_floor)
        errors = change / level[:, None]
        pooled = errors.sum(axis=2)
        # The square of the sum, less its own squares, leaves the products of different eigenmodes.
        modes = errors.shape[2]
        products = pooled**2 - np.einsum("rknm,rknm->rkm", errors, errors) + 2 * pooled * np.roll(pooled, 1, axis=2)
        weights = ((level - noise_floor) / level) ** 2 + 1e-3
        lags = (products * weights).sum(axis=2) / (weights.sum(axis=1) * (3 * modes**2 - modes))
        self._lags = _ERROR_RETENTION * self._lags + lags
        self._lag_count = _ERROR_RETENTION * self._lag_count + 1


class Tracking:
    """An allocator that decides on all of an episode's measurements so far. Call `reset` before each episode."""

    def __init__(self, decide: Callable[[Problem, Evidence | None], FloatArray]) -> None:
        self._decide, self._memory = decide, Memory()

    def reset(self) -> None:
        """Forget the last episode."""
        self._memory.reset()

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts for the episode's next step."""
        return self._decide(problem, self._memory.add(problem))
