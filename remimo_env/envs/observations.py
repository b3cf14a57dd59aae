"""The observation codings: gains over the noise, and then a row of conditions, on log scales that never change.

Users' saved Stable-Baselines3 models hold these classes by name, so they stay in this module.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from remimo_env.model.checks import Sizes, real_array
from remimo_env.model.fairness import History, Step
from remimo_env.model.panel import Panel
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_NOISE_W, FaintGainError, PowerModel, Problem
from remimo_env.model.sounding import Sounding
from remimo_env.model.units import Float32Array, FloatArray, w_to_dbm
from remimo_env.runtime.jit import kernel

# Every value of an observation lies within ±BOUND.
BOUND = 4.0
# The natural logarithm of the coded quantity per unit of observation: 50 dB for a gain, 25 dB for a power.
GAIN_SCALE = 5 * math.log(10)
POWER_SCALE = 2.5 * math.log(10)
NUMBER_SCALE = 4.0
# A gain of zero has no logarithm, so this value stands in for it. Its code is then clipped to -BOUND.
_BELOW_RANGE = 1e-30
# A relative difference up to this size counts as rounding.
_ROUNDING = 1e-12

# The columns of a row of conditions. Each task has those of the task before it, and the users' weights come last.
BUDGET_W = 0
BETA = 1
# ReMimoSounded-v0 adds the pilots.
PILOT_W = 2
SAMPLES = 3
# ReMimoMobile-v0 adds the fields of `History`, and then one weight for each user.
STEP = 4
ELAPSED = 5
RATE_LEVEL = 6
POWER_SHARE = 7
WEIGHTS = 8


class Coding(NamedTuple):
    """A condition is observed as ln(offset + value) / scale."""

    offset: float
    scale: float


_CODINGS = {
    BUDGET_W: Coding(0, POWER_SCALE),
    BETA: Coding(1, NUMBER_SCALE),
    PILOT_W: Coding(0, POWER_SCALE),
    SAMPLES: Coding(0, NUMBER_SCALE),
    STEP: Coding(1, NUMBER_SCALE),
    ELAPSED: Coding(1, math.log(2)),
    RATE_LEVEL: Coding(0, NUMBER_SCALE),
    POWER_SHARE: Coding(1, math.log(2)),
    WEIGHTS: Coding(0, NUMBER_SCALE),
}
# The largest count that single precision gives back exactly.
MAX_COUNT = 10**6


class _FaintProblem(Problem):
    """A drop in a deep shadow. It is a class, so that its copies are not refused either."""

    _may_be_faint = True


class _FaintStep(Step):
    _may_be_faint = True


@dataclass(frozen=True)
class Constants:
    """The part of a problem that an environment fixes, and so leaves out of the observation."""

    noise_w: float = DEFAULT_NOISE_W
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ
    power_model: PowerModel = field(default_factory=PowerModel)
    panel: Panel | None = None

    def problem(
        self, omega: FloatArray, p_max_w: float, beta: float, kind: type[Problem] = Problem, **more: Any
    ) -> Problem:
        """Return the problem with these constants and the given gains, budget and β.

        It may be faint: `Settings` has checked the level of the channels, and one drop of many proves no wrong unit.
        """
        arguments = omega, p_max_w, beta, self.noise_w, self.bandwidth_hz, self.power_model
        try:
            return kind(*arguments, panel=self.panel, **more)
        except FaintGainError:
            faint_kind = _FaintStep if kind is Step else _FaintProblem
            return faint_kind(*arguments, panel=self.panel, **more)


class ObservationSpace(Box):
    """The observations of ReMimo-v0: a flat Box that knows what it codes, so that a policy needs nothing else."""

    def __init__(self, sizes: tuple[int, int, int], constants: Constants) -> None:
        self.sizes = Sizes(*sizes)
        self.constants = constants
        super().__init__(-BOUND, BOUND, (math.prod(sizes) + self.columns,), np.float32)

    @property
    def columns(self) -> int:
        """The length of a row of conditions."""
        return PILOT_W  # The row ends before this column.

    def __eq__(self, other: object) -> bool:
        """Tell apart codings of equal length, so that a policy is not loaded onto problems that it would misread."""
        if isinstance(other, ObservationSpace):
            return (type(self), self.sizes, self.constants) == (type(other), other.sizes, other.constants)
        return super().__eq__(other)

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self.sizes = Sizes(*self.sizes)  # Models that were saved before 1.2.0 hold a plain tuple.

    def __repr__(self) -> str:
        return f"{type(self).__name__}(sizes={tuple(self.sizes)}, {self.constants})"

    def encode(self, problem: Problem) -> Float32Array:
        """Return the observation of a problem, or raise ValueError if it cannot hold all of it."""
        gains, conditions = self.split(problem)
        observation = np.empty((1, *self.shape), np.float32)
        self.encode_rows(np.array(gains, ndmin=4), np.array([conditions]), observation)
        return observation[0]

    def encode_rows(self, gains: FloatArray, conditions: FloatArray, observations: Float32Array) -> None:
        """Fill B observations from (B, K, N, M) gains and B rows of conditions."""
        _stage_gains(gains, self.constants.noise_w, observations)
        np.log(observations, out=observations)  # NumPy's logarithm is vectorised, and Numba's is not.
        _scale_and_append(conditions, self._codings, observations)

    def decode(self, observation: ArrayLike) -> Problem:
        """Return the problem that an observation holds."""
        coded = real_array("the observation", observation).astype(np.float64)
        if coded.shape != self.shape:
            raise ValueError(f"the observation must have shape {self.shape}, got {coded.shape}")
        if not np.abs(coded).max() <= BOUND:
            raise ValueError(f"the observation must be finite and within ±{BOUND:g}")
        coded_gains = coded[: -self.columns]
        coded_conditions = coded[-self.columns :]
        gains = np.where(coded_gains > -BOUND, np.exp(GAIN_SCALE * coded_gains), 0).reshape(self.sizes)
        offsets, scales = self._codings.T
        logarithms = scales * coded_conditions
        values = np.where(offsets > 0, np.expm1(logarithms), np.exp(logarithms))
        # A pilot at the upper bound is infinite, and a weight at the lower bound is zero. In a task that lacks these
        # columns, the slices are empty.
        infinite_pilot = coded_conditions[PILOT_W:SAMPLES] == BOUND
        values[PILOT_W:SAMPLES][infinite_pilot] = np.inf
        zero_weights = coded_conditions[WEIGHTS:] == -BOUND
        values[WEIGHTS:][zero_weights] = 0
        return self.join(gains * self.constants.noise_w, values)

    def split(self, problem: Problem) -> tuple[FloatArray, list[float]]:
        """Return a problem's gains and its row of conditions, or raise ValueError if they do not hold all of it."""
        if not isinstance(problem, Problem):
            raise ValueError(f"the problem must be a remimo_env.Problem, got {type(problem).__name__}")
        if problem.omega.shape != self.sizes:
            raise ValueError(f"the problem has the sizes {problem.omega.shape}, the environment {tuple(self.sizes)}")
        must_match = ["noise_w", "bandwidth_hz", "power_model"]
        # A panel changes no score, so either side may leave it out.
        if self.constants.panel and problem.panel:
            must_match.append("panel")
        for name in must_match:
            given = getattr(problem, name)
            fixed = getattr(self.constants, name)
            if given == fixed:
                continue
            within_rounding = isinstance(fixed, float) and math.isclose(given, fixed, rel_tol=_ROUNDING)
            if not within_rounding:
                raise ValueError(
                    f"the observation cannot hold the problem's {name} = {given}: the environment has {fixed}"
                )
        holds_weights = self.columns > WEIGHTS
        if not holds_weights and (problem.user_weights != 1).any():
            raise ValueError("the observation cannot hold the problem's user_weights: they must all be 1")
        check_bounds(problem)
        return problem.omega, [problem.p_max_w, problem.beta]

    def join(self, gains: FloatArray, conditions: FloatArray) -> Problem:
        """Undo `split`."""
        return self.constants.problem(gains, conditions[BUDGET_W], conditions[BETA])

    @cached_property
    def _codings(self) -> FloatArray:
        """The (offset, scale) of each column. All users' weights share the coding of the column WEIGHTS."""
        return np.array([_CODINGS[min(column, WEIGHTS)] for column in range(self.columns)], np.float64)


class SoundedSpace(ObservationSpace):
    """The observations of ReMimoSounded-v0. The gains are measured ones; an infinite pilot stands for exact ones."""

    @property
    def columns(self) -> int:
        return STEP  # The row ends before this column.

    def split(self, problem: Problem) -> tuple[FloatArray, list[float]]:
        gains, conditions = super().split(problem)
        if problem.sounding is None:
            return gains, [*conditions, math.inf, 1]
        pilot_w = problem.noise_w / problem.sounding.noise_floor
        samples = problem.sounding.samples
        check_power_bounds("the pilot power", pilot_w)
        if samples > MAX_COUNT:
            raise ValueError(f"{samples:,} samples are past the observation's bound of {MAX_COUNT:,}")
        return problem.sounding.measured, [*conditions, pilot_w, samples]

    def join(self, gains: FloatArray, conditions: FloatArray, **more: Any) -> Problem:
        if conditions[PILOT_W] < math.inf:
            noise_floor = self.constants.noise_w / conditions[PILOT_W]
            sounding = Sounding(gains, noise_floor, round(conditions[SAMPLES]))
            gains = sounding.plug_in
            more["sounding"] = sounding
        return self.constants.problem(gains, conditions[BUDGET_W], conditions[BETA], **more)


class MobileSpace(SoundedSpace):
    """The observations of ReMimoMobile-v0. A problem that is no step of an episode is shown as a first step."""

    @property
    def columns(self) -> int:
        return WEIGHTS + self.sizes.users

    def split(self, problem: Problem) -> tuple[FloatArray, list[float]]:
        gains, conditions = super().split(problem)
        weights = problem.user_weights
        if np.abs(np.log(weights[weights > 0])).max() >= BOUND * NUMBER_SCALE:
            raise ValueError(f"user_weights are past the observation's bounds of e^±{BOUND * NUMBER_SCALE:g}")
        history = problem.history if isinstance(problem, Step) else History()
        return gains, [*conditions, *history, *weights]

    def join(self, gains: FloatArray, conditions: FloatArray, **more: Any) -> Problem:
        history = History(round(conditions[STEP]), *conditions[ELAPSED:WEIGHTS].tolist())
        return super().join(gains, conditions, kind=Step, user_weights=conditions[WEIGHTS:], history=history)


def check_bounds(problem: Problem) -> None:
    """Refuse a problem whose observation would leave the Box."""
    check_power_bounds("the budget", problem.p_max_w)
    max_beta = math.expm1(BOUND * NUMBER_SCALE)
    if problem.beta > max_beta:
        raise ValueError(f"beta = {problem.beta:g} is past the observation's bound of {max_beta:.3g}")
    max_gain = math.exp(BOUND * GAIN_SCALE)
    if problem.omega.max() / problem.noise_w > max_gain:
        raise ValueError(f"omega over the noise is past the observation's bound of {max_gain:.3g} per watt")


def check_power_bounds(name: str, watts: float) -> None:
    """Refuse a power that the observation cannot hold."""
    log_bound = BOUND * POWER_SCALE * (1 + _ROUNDING)
    low_w = math.exp(-log_bound)
    high_w = math.exp(log_bound)
    if not low_w <= watts <= high_w:
        dbm = w_to_dbm(watts) if watts > 0 else -math.inf
        raise ValueError(
            f"{name} of {dbm:g} dBm is outside the observation's bounds, "
            f"{w_to_dbm(low_w):.0f} to {w_to_dbm(high_w):.0f} dBm"
        )


@kernel
def _stage_gains(gains: FloatArray, noise_w: float, observations: Float32Array) -> None:
    """Prepare the observations for the logarithm: write the gains over the noise, and ones in the remaining places."""
    scale = 1.0 / noise_w
    for b in range(len(gains)):
        flat = np.ravel(gains[b])
        for entry in range(len(flat)):
            observations[b, entry] = max(flat[entry] * scale, _BELOW_RANGE)
        for entry in range(len(flat), observations.shape[1]):
            observations[b, entry] = 1.0


@kernel
def _scale_and_append(conditions: FloatArray, codings: FloatArray, observations: Float32Array) -> None:
    """Finish the observations: scale and clip the gains' logarithms, and code the conditions into the last places."""
    for b in range(len(conditions)):
        for entry in range(observations.shape[1]):
            observations[b, entry] = min(max(observations[b, entry] * (1.0 / GAIN_SCALE), -BOUND), BOUND)
        for column in range(len(codings)):
            value = conditions[b, column]
            offset = codings[column, 0]
            scale = codings[column, 1]
            logarithm = math.log1p(value) if offset > 0.0 else math.log(value)
            observations[b, column - len(codings)] = min(max(logarithm / scale, -BOUND), BOUND)
