"""What an estimator works on, and the allocator that an estimator makes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.fast import Fast
from remimo_env import Problem
from remimo_env.model.units import FloatArray

# 100 dB above the floor, a measurement's own fading is all of its error. Single precision can square such values.
_MOST = 1e10


class Evidence(NamedTuple):
    """Users' measurements in a unit in which the noise floor is 1."""

    measured: FloatArray
    """(K, N, M)."""
    samples: FloatArray
    """(K,) the fades behind each entry. It need not be whole, for a weighted mean of several soundings."""
    unit: FloatArray
    """(K, 1, 1) the linear gain that 1 stands for."""


Estimator = Callable[[Evidence], FloatArray]
"""Returns (K, N, M) gains in the evidence's unit."""


def evidence_of(measured: FloatArray, noise_floor: float, samples: float | FloatArray) -> Evidence:
    """Scale (K, N, M) measured gains. A floor that is far below a user's gains is raised, with the measurement."""
    unit = np.maximum(measured.max(axis=(1, 2), keepdims=True) / _MOST, noise_floor)
    return Evidence((measured + (unit - noise_floor)) / unit, np.full(len(measured), samples, float), unit)


def read_once(problem: Problem) -> Evidence | None:
    """Return the evidence of a problem's own sounding, if it has one."""
    sounding = problem.sounding
    return None if sounding is None else evidence_of(sounding.measured, sounding.noise_floor, sounding.samples)


def estimate(estimator: Estimator, evidence: Evidence) -> FloatArray:
    """Return (K, N, M) linear gains. A row without even noise only pads a user with fewer antennas, and stays zero."""
    return estimator(evidence) * (evidence.unit * evidence.measured.any(axis=2, keepdims=True))


@dataclass(frozen=True)
class Estimating:
    """Runs `fast` on an estimate of Ω, or on Ω itself where that is exact."""

    estimator: Estimator

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        return self.decide(problem, read_once(problem))

    def decide(self, problem: Problem, evidence: Evidence | None) -> FloatArray:
        """Decide on this evidence in place of the problem's own sounding."""
        return Fast()(problem if evidence is None else replace(problem, omega=estimate(self.estimator, evidence)))
