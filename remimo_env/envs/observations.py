"""The observation coding: Ω over the noise, the budget and β, on log scales that are the same for every task."""

import math
from dataclasses import dataclass, field

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from remimo_env.model.checks import real_array
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_NOISE_W, PowerModel, Problem
from remimo_env.model.units import Float32Array, FloatArray, w_to_dbm
from remimo_env.runtime.jit import kernel

BOUND = 4.0
# The natural logarithm of the coded quantity per unit of observation: 50 dB for a gain, 25 dB for the budget.
GAIN_SCALE = 5 * math.log(10)
BUDGET_SCALE = 2.5 * math.log(10)
BETA_SCALE = 4.0
# Stands in for no gain under the logarithm, and is then clipped to -BOUND.
_BELOW_RANGE = 1e-30


@dataclass(frozen=True)
class Constants:
    """The part of a problem that an environment fixes, and so leaves out of the observation."""

    noise_w: float = DEFAULT_NOISE_W
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ
    power_model: PowerModel = field(default_factory=PowerModel)

    def problem(self, omega: FloatArray, p_max_w: float, beta: float) -> Problem:
        """Complete a problem."""
        return Problem(omega, p_max_w, beta, self.noise_w, self.bandwidth_hz, self.power_model)


class ObservationSpace(Box):
    """A flat Box that knows what it codes, so that a policy needs nothing but the space."""

    def __init__(self, sizes: tuple[int, int, int], constants: Constants) -> None:
        super().__init__(-BOUND, BOUND, (math.prod(sizes) + 2,), np.float32)
        self.sizes = sizes
        self.constants = constants

    def __eq__(self, other: object) -> bool:
        """Tell apart codings of equal length, so that a policy is not loaded onto problems that it would misread."""
        if isinstance(other, ObservationSpace):
            return (type(self), self.sizes, self.constants) == (type(other), other.sizes, other.constants)
        return super().__eq__(other)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(sizes={self.sizes}, {self.constants})"

    def encode(self, problem: Problem) -> Float32Array:
        """Return the observation of a problem, or raise ValueError if it cannot hold all of it."""
        if not isinstance(problem, Problem):
            raise ValueError(f"the problem must be a remimo_env.Problem, got {type(problem).__name__}")
        if problem.omega.shape != self.sizes:
            raise ValueError(f"the problem has the sizes {problem.omega.shape}, the environment {self.sizes}")
        for name, fixed in vars(self.constants).items():
            given = getattr(problem, name)
            if given != fixed and not (isinstance(fixed, float) and math.isclose(given, fixed, rel_tol=1e-12)):
                raise ValueError(
                    f"the observation cannot hold the problem's {name} = {given}: the environment has {fixed}"
                )
        if (problem.user_weights != 1).any():
            raise ValueError("the observation cannot hold the problem's user_weights: they must all be 1")
        check_bounds(problem)
        observation = np.empty((1, *self.shape), np.float32)
        settings = np.array([[problem.p_max_w, problem.beta]])
        encode_rows(problem.omega[None], settings, self.constants.noise_w, observation)
        return observation[0]

    def decode(self, observation: ArrayLike) -> Problem:
        """Return the problem that an observation holds."""
        coded = real_array("the observation", observation).astype(np.float64)
        if coded.shape != self.shape:
            raise ValueError(f"the observation must have shape {self.shape}, got {coded.shape}")
        if not np.abs(coded).max() <= BOUND:
            raise ValueError(f"the observation must be finite and within ±{BOUND:g}")
        gain = np.where(coded[:-2] > -BOUND, np.exp(GAIN_SCALE * coded[:-2]), 0).reshape(self.sizes)
        p_max_w, beta = math.exp(BUDGET_SCALE * coded[-2]), math.expm1(BETA_SCALE * coded[-1])
        return self.constants.problem(gain * self.constants.noise_w, p_max_w, beta)


def check_bounds(problem: Problem) -> None:
    """Refuse a problem whose observation would leave the Box."""
    if abs(math.log(problem.p_max_w)) > BOUND * BUDGET_SCALE * (1 + 1e-12):
        low, high = (w_to_dbm(math.exp(sign * BOUND * BUDGET_SCALE)) for sign in (-1, 1))
        raise ValueError(
            f"the budget of {w_to_dbm(problem.p_max_w):g} dBm is outside the observation's bounds, "
            f"{low:.0f} to {high:.0f} dBm"
        )
    if problem.beta > (most := math.expm1(BOUND * BETA_SCALE)):
        raise ValueError(f"beta = {problem.beta:g} is past the observation's bound of {most:.3g}")
    if problem.omega.max() / problem.noise_w > (most := math.exp(BOUND * GAIN_SCALE)):
        raise ValueError(f"omega over the noise is past the observation's bound of {most:.3g} per watt")


def encode_rows(omega: FloatArray, settings: FloatArray, noise_w: float, observations: Float32Array) -> None:
    """Fill B observations from (B, K, N, M) gains and (B, 2) budgets in watts and β."""
    _stage_gains(omega, noise_w, observations)
    np.log(observations, out=observations)  # NumPy's logarithm is vectorised, and Numba's is not.
    _scale_and_append(settings, observations)


@kernel
def _stage_gains(omega: FloatArray, noise_w: float, observations: Float32Array) -> None:
    scale = 1.0 / noise_w
    for b in range(len(omega)):
        gains = np.ravel(omega[b])
        for entry in range(len(gains)):
            observations[b, entry] = max(gains[entry] * scale, _BELOW_RANGE)
        observations[b, -2] = observations[b, -1] = 1.0


@kernel
def _scale_and_append(settings: FloatArray, observations: Float32Array) -> None:
    for b in range(len(settings)):
        for entry in range(observations.shape[1]):
            observations[b, entry] = max(observations[b, entry] * (1.0 / GAIN_SCALE), -BOUND)
        observations[b, -2] = math.log(settings[b, 0]) / BUDGET_SCALE
        observations[b, -1] = math.log1p(settings[b, 1]) / BETA_SCALE
