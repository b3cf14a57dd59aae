"""A memory of an episode's earlier measurements, for users whose speed is not known."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.evidence import Estimating, Evidence, evidence_of
from remimo_env import Problem, Sounding
from remimo_env.model.fairness import Step
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel
from remimo_env.runtime.simd import inner, total

Mask = NDArray[np.bool_]

# Each exponential mean keeps this share of itself at a step.
_RETENTIONS = np.array([0.0, 0.35, 0.6, 0.75, 0.86, 0.94])
# The record of the means' errors keeps this share of itself at a step.
_ERROR_RETENTION = 0.9
# The estimators pool over eigenmodes and beams, which takes out noise but no lag. So noise counts for this much.
_NOISE_WEIGHT = 0.06


class RunningMeans:
    """Keeps exponential means of the measurements, and picks for each user the one with the least expected error.

    How far a mean is from the next measurement is its lag, plus the noise of both, which is known. So the lag can be
    measured, and it tells slow users from fast ones.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget the episode."""
        self._setup: object = None
        self._last: tuple[Sounding, Evidence] | None = None

    def add(self, problem: Problem) -> Evidence | None:
        """Take in a step's sounding, and return the evidence of all so far. Exact statistics need none."""
        sounding = problem.sounding
        if sounding is None:
            return None
        if self._last is not None:
            last_sounding, last_evidence = self._last
            if last_sounding is sounding:  # The same sounding must not be counted twice.
                return last_evidence
        starts = isinstance(problem, Step) and problem.history.step == 0
        evidence = self._add(sounding, starts)._replace(panel=problem.panel)
        self._last = (sounding, evidence)
        return evidence

    def _add(self, sounding: Sounding, starts: bool) -> Evidence:
        measured = sounding.measured
        setup = (sounding.measured.shape, sounding.noise_floor, sounding.samples)
        floor = sounding.noise_floor
        present = measured.max(axis=2, keepdims=True) > 0
        if starts or setup != self._setup:  # A changed setup means a new episode, even without a call to `reset`.
            self._setup = setup
            self._means = np.repeat(np.where(present, measured, floor)[None], len(_RETENTIONS), axis=0)
            self._counts, self._noise = np.ones((2, len(_RETENTIONS)))
            self._lags = np.zeros((len(_RETENTIONS), len(measured)))
            self._lag_count = 0.0
            return evidence_of(measured, floor, sounding.samples)
        self._counts = _RETENTIONS * self._counts + 1
        kept = 1 - 1 / self._counts
        self._noise = kept**2 * self._noise + (1 - kept) ** 2
        self._lags *= _ERROR_RETENTION
        _follow(self._means, 1 / self._counts, measured, present, floor, self._lags)
        self._lag_count = _ERROR_RETENTION * self._lag_count + 1
        lags = np.maximum(self._lags / self._lag_count, 0)
        expected_errors = kept[:, None] ** 2 * lags + _NOISE_WEIGHT * self._noise[:, None] / sounding.samples
        best = expected_errors.argmin(axis=0)
        means = self._means[best, np.arange(len(best))] * present
        return evidence_of(means, floor, sounding.samples / self._noise[best])


@kernel
def _follow(
    means: FloatArray, steps: FloatArray, measured: FloatArray, present: Mask, noise_floor: float, lags: FloatArray
) -> None:
    """Add each mean's squared relative lag to the (R, K) `lags`, and move the (R, K, N, M) means by (R,) `steps`."""
    count, users, _, beams = means.shape
    ring = np.empty(beams + 2)
    scale = np.empty(beams)
    weights = np.empty(beams)
    products = np.empty(beams)
    for k in range(users):
        antennas = _local_scale(means[count - 2, k], present[k], noise_floor, ring, scale)
        for m in range(beams):
            weights[m] = (1 - noise_floor * scale[m]) * (1 - noise_floor * scale[m]) + 1e-3
        means_to_move = count if antennas else 0
        for r in range(means_to_move):
            _move(means[r, k], steps[r], measured[k], present[k], scale, ring, products)
            lags[r, k] += 2 * inner(products, weights) / (total(weights) * antennas * (3 * antennas - 1))


@inlined
def _local_scale(mean: FloatArray, present: Mask, noise_floor: float, ring: FloatArray, scale: FloatArray) -> int:
    """Fill `scale` with 1 over a user's level around each beam. Return how many antennas the user has."""
    antennas = 0
    beams = len(scale)
    ring.fill(0.0)
    for n in range(len(mean)):
        antennas += 1 if present[n, 0] else 0
        for m in range(beams if present[n, 0] else 0):  # A row that only pads the user is skipped.
            ring[m + 1] += mean[n, m]
    ring[0] = ring[beams]
    ring[beams + 1] = ring[1]
    for m in range(beams):
        scale[m] = 3 * antennas / max(ring[m] + ring[m + 1] + ring[m + 2], 3 * antennas * noise_floor)
    return antennas


@inlined
def _move(
    mean: FloatArray,
    step: float,
    measured: FloatArray,
    present: Mask,
    scale: FloatArray,
    ring: FloatArray,
    products: FloatArray,
) -> None:
    """Move a mean towards the measurement, and fill `products` with the products of pairs of its errors.

    The errors of two eigenmodes or beams share the lag but not the noise, so their product measures the lag.
    """
    beams = len(scale)
    ring.fill(0.0)
    products.fill(0.0)
    for n in range(len(mean)):
        for m in range(beams if present[n, 0] else 0):
            change = measured[n, m] - mean[n, m]
            mean[n, m] += step * change
            products[m] += change * scale[m] * ring[m + 1]
            ring[m + 1] += change * scale[m]
    ring[0] = ring[beams]
    for m in range(beams):
        products[m] += ring[m] * ring[m + 1]


class Tracking:
    """An allocator that decides on all of an episode's measurements so far. Call `reset` before each episode."""

    def __init__(self, decide: Callable[[Problem, Evidence | None], FloatArray]) -> None:
        self._decide = decide
        self._means = RunningMeans()

    def reset(self) -> None:
        """Forget the last episode."""
        self._means.reset()

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts for the episode's next step."""
        return self._decide(problem, self._means.add(problem))


def tracking_filter() -> Tracking:
    """Return `tracking-filter`, which runs `fast` on `filter`'s estimate from the running means."""
    return Tracking(Estimating(filter_gains).decide)
