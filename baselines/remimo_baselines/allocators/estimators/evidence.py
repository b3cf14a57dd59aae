"""What an estimator works on, and the allocator that an estimator makes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.solvers.fast import Fast
from remimo_env import Panel, Problem
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# A measurement is at most this far above its floor. At 100 dB, its own fading is all of its error, and single
# precision can still square it.
_MAX_OVER_FLOOR = 1e10
_SOLVER = Fast()


class Evidence(NamedTuple):
    """Users' measurements in a unit in which the noise floor is 1."""

    measured: FloatArray
    """(K, N, M). A row without even noise is zero: it only pads a user with fewer antennas."""
    samples: FloatArray
    """(K,) the fades behind each entry. It need not be whole, for a weighted mean of several soundings."""
    unit: FloatArray
    """(K, 1, 1) the linear gain that 1 stands for."""
    panel: Panel | None = None


Estimator = Callable[[Evidence], FloatArray]
"""Returns (K, N, M) gains in the evidence's unit."""


def evidence_of(
    measured: FloatArray, noise_floor: float, samples: float | FloatArray, panel: Panel | None = None
) -> Evidence:
    """Scale (K, N, M) measured gains. A floor that is far below a user's gains is raised, with the measurement."""
    unit = np.maximum(measured.max(axis=(1, 2), keepdims=True) / _MAX_OVER_FLOOR, noise_floor)
    if unit.max() > noise_floor:
        measured = measured + (unit - noise_floor) * measured.any(axis=2, keepdims=True)
    return Evidence(measured / unit, np.full(len(measured), samples, float), unit, panel)


def read_once(problem: Problem) -> Evidence | None:
    """Return the evidence of a problem's own sounding, if it has one."""
    sounding = problem.sounding
    if sounding is None:
        return None
    return evidence_of(sounding.measured, sounding.noise_floor, sounding.samples, problem.panel)


def estimate(estimator: Estimator, evidence: Evidence) -> FloatArray:
    """Return (K, N, M) linear gains. Users are grouped by their number of antennas, so no estimator sees padding."""
    present = evidence.measured.any(axis=2)
    if present.all():
        return estimator(evidence) * evidence.unit
    gains = np.zeros(evidence.measured.shape)
    antennas = present.sum(axis=1)
    beams = evidence.measured.shape[2]
    for count in np.unique(antennas[antennas > 0]):
        users = antennas == count
        rows = present & users[:, None]
        measured = evidence.measured[rows].reshape(-1, count, beams)
        group = Evidence(measured, evidence.samples[users], evidence.unit[users], evidence.panel)
        gains[rows] = estimator(group).reshape(-1, beams)
    return gains * evidence.unit


def keep_nulls(gains: FloatArray, evidence: Evidence, deviations: float) -> FloatArray:
    """Return (K, N, M) gains that lie at most this many deviations of the fading above their own measurement.

    A strong user's nulls are what lets others be served, and no smoothing may fill them.
    """
    ceiling = evidence.measured * np.exp(deviations / np.sqrt(evidence.samples))[:, None, None]
    return np.minimum(gains.reshape(ceiling.shape), ceiling)


def estimate_on_line_or_panel(on_line: Estimator, on_panel: Estimator, evidence: Evidence) -> FloatArray:
    """Use the estimator that fits the antennas. A panel of one row or column, and one polarisation, is a line."""
    panel = evidence.panel
    if panel is None or panel.beams in (panel.rows, panel.columns):
        return on_line(evidence)
    return on_panel(evidence)


@dataclass(frozen=True)
class Estimating:
    """Runs `fast` on an estimate of Ω, or on Ω itself where that is exact."""

    estimator: Estimator

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        return self.decide(problem, read_once(problem))

    def decide(self, problem: Problem, evidence: Evidence | None) -> FloatArray:
        """Decide on this evidence in place of the problem's own sounding."""
        if evidence is None:
            gain, _ = kernel_inputs(problem)
        else:
            gain = np.ascontiguousarray(estimate(self.estimator, evidence) / problem.noise_w)
        return _SOLVER.solve_on(gain, problem).power_w
