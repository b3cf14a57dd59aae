"""One instance of the power allocation problem."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

import numpy as np

from remimo_env.model.checks import check_non_negative, check_number, checked_gains, real_array
from remimo_env.model.objective import Objective, paper_objective, weighted
from remimo_env.model.panel import Panel, check_panel
from remimo_env.model.sounding import Sounding
from remimo_env.model.units import FloatArray, w_to_dbm

DEFAULT_BETA = 0.5
DEFAULT_NOISE_W = 10**-13.5
DEFAULT_BANDWIDTH_HZ = 1e7

# Free space at 10 m gives about 75 dB at one watt; unit gains over the default noise give 135 dB.
_ABSURDLY_HIGH_SNR_DB = 105
# A pathloss applied twice gives -105 dB at one watt.
_ABSURDLY_LOW_SNR_DB = -90
# Far below any transmitter. A pilot power that is given in place of the floor ends up here.
_ABSURDLY_WEAK_PILOT_W = 1e-11
# The DE is tested up to here.
_MAX_PEAK_SNR_DB = 300
_RESCALING_ADVICE = (
    "Omega must be linear gain with the pathloss in it, once: rescale it, for "
    "example with load_omega(..., gain_db=-120) or --gain-db -120, or set the noise to match"
)


class AbsurdGainError(ValueError):
    """Gains that are far too high or too low for the noise."""

    def with_advice(self, advice: str) -> "AbsurdGainError":
        """Return the same error with other advice, for channels that cannot be rescaled as a file can."""
        return AbsurdGainError(str(self).replace(_RESCALING_ADVICE, advice))


class FaintGainError(AbsurdGainError):
    """Gains that are far too low."""


@dataclass(frozen=True)
class PowerModel:
    """The base station consumes amplifier_inefficiency · P + M · per_antenna_w + static_w to send P watts."""

    amplifier_inefficiency: float = 5.0
    per_antenna_w: float = 1.0
    static_w: float = 10.0

    def __post_init__(self) -> None:
        for name in ("amplifier_inefficiency", "per_antenna_w", "static_w"):
            must_be_positive = name == "amplifier_inefficiency"
            value = check_number(name, getattr(self, name), positive=must_be_positive)
            object.__setattr__(self, name, value)
        if self.amplifier_inefficiency < 1:
            raise ValueError(
                f"amplifier_inefficiency must be at least 1, got {self.amplifier_inefficiency:g}. It is the reciprocal "
                f"of the efficiency, so for that efficiency give {1 / self.amplifier_inefficiency:g}"
            )
        if self.per_antenna_w + self.static_w == 0:
            raise ValueError("per_antenna_w or static_w must be positive, or the efficiency has no maximum")

    def circuit_w(self, beams: int) -> float:
        """Return the power that a base station with this many antennas consumes while it sends nothing."""
        return beams * self.per_antenna_w + self.static_w


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Maximise RE = SE / P_consumed + beta · SE / P_tot over (K, M) powers that sum to at most p_max_w.

    P_tot is what the base station consumes when it spends the whole budget.

    Args:
        omega: (K, N, M) coupling matrices in linear gain, pathloss included, or a list of one (N_k, M)
            matrix per user. The problem keeps a read-only copy, padded with zero rows.
        p_max_w: Transmit power budget.
        beta: Weight of spectral against energy efficiency. Zero gives pure energy efficiency.
        noise_w: Noise power per receive antenna.
        bandwidth_hz: Scales the reported energy efficiency, and nothing else.
        power_model: What the base station consumes.
        user_weights: (K,) non-negative numbers, not all zero. The RE then has Σ weight·rate in place of the SE.
            They are not normalised, and are all 1 unless given.
        sounding: The measurement that `omega` was estimated from. Without it, `omega` is exact.
        panel: How the beams lie, which helps to estimate them. It changes no score. Without it, they lie in a line.

    Example:
        >>> problem = Problem(np.full((2, 1, 4), 1e-12), p_max_w=1.0, user_weights=[2, 1])
        >>> problem.users, problem.beams, problem.user_weights.tolist()
        (2, 4, [2.0, 1.0])
    """

    omega: FloatArray
    p_max_w: float
    beta: float = DEFAULT_BETA
    noise_w: float = DEFAULT_NOISE_W
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ
    power_model: PowerModel = field(default_factory=PowerModel)
    user_weights: FloatArray = None  # type: ignore[assignment]
    sounding: Sounding | None = None
    panel: Panel | None = None

    _may_be_faint: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("p_max_w", "beta", "noise_w", "bandwidth_hz"):
            must_be_positive = name != "beta"
            value = check_number(name, getattr(self, name), positive=must_be_positive)
            object.__setattr__(self, name, value)
        if not isinstance(self.power_model, PowerModel):
            raise ValueError(f"power_model must be a PowerModel, got {self.power_model!r}")
        omega = checked_gains("omega", self.omega)
        if self.panel is not None:
            check_panel(self.panel, omega.shape[2])
        if self.sounding is not None:
            _check_sounding(self.sounding, omega, self.noise_w)
        # A measurement less its noise floor may be almost zero, so a faint estimate is no sign of a wrong unit.
        _check_snr(omega, self.p_max_w, self.noise_w, may_be_faint=self._may_be_faint or self.sounding is not None)
        object.__setattr__(self, "omega", omega)
        self._set_weights(self.user_weights, omega / self.noise_w)

    def _set_weights(self, user_weights: Any, gains_over_noise: FloatArray) -> None:
        """Check and keep the weights, and with them what `kernel_inputs` returns."""
        inefficiency = self.power_model.amplifier_inefficiency
        circuit_w = self.power_model.circuit_w(self.beams)
        objective = paper_objective(inefficiency, circuit_w, self.p_max_w, self.beta, np.ones(self.users))
        if _are_default(user_weights):
            object.__setattr__(self, "user_weights", _default_weights(self.users))
        else:
            object.__setattr__(self, "user_weights", _checked_weights(user_weights, self.users))
            objective = weighted(objective, self.user_weights)
        object.__setattr__(self, "_kernel_inputs", (gains_over_noise, objective))

    @property
    def users(self) -> int:
        """K."""
        return self.omega.shape[0]

    @property
    def user_antennas(self) -> int:
        """N, the largest number of antennas that a user has."""
        return self.omega.shape[1]

    @property
    def beams(self) -> int:
        """M, which is also the number of base-station antennas."""
        return self.omega.shape[2]

    def __repr__(self) -> str:
        arguments = self._arguments()
        del arguments["omega"]  # Only its shape is shown.
        given = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
        return f"Problem(omega=<{self.users} x {self.user_antennas} x {self.beams}>, {', '.join(given)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is made through the constructor, so that its arrays are read-only as well.
        return type(self), tuple(self._arguments().values())

    def _arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments that make this problem again."""
        arguments = {item.name: getattr(self, item.name) for item in fields(self)}
        if _are_default(self.user_weights):
            arguments["user_weights"] = None
        return arguments


AnyProblem = TypeVar("AnyProblem", bound=Problem)


def kernel_inputs(problem: Problem) -> tuple[FloatArray, Objective]:
    """Return Ω over the noise, which the caller must not change, and the constants of the RE."""
    try:
        return problem._kernel_inputs  # type: ignore[attr-defined]
    except AttributeError:
        raise TypeError(f"expected a remimo_env.Problem, got {type(problem).__name__}") from None


def reweighted(problem: AnyProblem, user_weights: FloatArray) -> AnyProblem:
    """Return the problem with other weights. Unlike `dataclasses.replace`, it does not check and copy Ω again."""
    changed = object.__new__(type(problem))
    vars(changed).update(vars(problem))
    changed._set_weights(user_weights, kernel_inputs(problem)[0])
    return changed


class _DefaultOnes(np.ndarray):
    """Owns the memory of a problem's default weights, and so tells them from ones that a user gave."""


def _default_weights(users: int) -> FloatArray:
    """Return a new array of ones. Problems do not share one, because torch writes even to read-only arrays."""
    owner = _DefaultOnes(users)
    owner.fill(1.0)
    ones = owner.view(np.ndarray)
    ones.flags.writeable = False
    return ones


def _are_default(weights: Any) -> bool:
    """Return whether the weights are None, or an array that `_default_weights` made.

    `replace(problem, omega=...)` passes the old problem's weights on. Default ones are made anew, so that the new Ω
    may have another number of users.
    """
    return weights is None or (isinstance(weights, np.ndarray) and isinstance(weights.base, _DefaultOnes))


def _checked_weights(values: Any, users: int) -> FloatArray:
    weights = real_array("user_weights", values).astype(np.float64)
    if weights.shape != (users,):
        raise ValueError(f"user_weights must have length {users}, one for each user, got the shape {weights.shape}")
    check_non_negative("user_weights", weights)
    if not weights.any():
        raise ValueError("user_weights must not be all zero")
    weights.flags.writeable = False
    return weights


def _check_sounding(sounding: Any, omega: FloatArray, noise_w: float) -> None:
    if not isinstance(sounding, Sounding):
        raise ValueError(f"sounding must be a Sounding, got {type(sounding).__name__}")
    if sounding.measured.shape != omega.shape:
        raise ValueError(f"the sounding measured the shape {sounding.measured.shape}, but omega has {omega.shape}")
    pilot_w = noise_w / sounding.noise_floor
    if pilot_w < _ABSURDLY_WEAK_PILOT_W:
        raise ValueError(
            f"a noise_floor of {sounding.noise_floor:g} means an absurd pilot power of {pilot_w:g} W: "
            "the floor must be noise_w / pilot_w, in the linear gain of omega"
        )


def _check_snr(omega: FloatArray, p_max_w: float, noise_w: float, may_be_faint: bool) -> None:
    """Catch gains in a wrong unit: refuse an absurdly high or low SNR."""
    mean_gain = omega.mean()
    if mean_gain == 0:
        return
    gain_db = 10 * math.log10(mean_gain)
    budget_db = 10 * math.log10(p_max_w)
    snr_db = gain_db + budget_db - 10 * math.log10(noise_w)
    # A sweep may move the budget at will, and the gains are then not at fault. So the SNR must be too high even with
    # at most one watt, or too low even with at least one watt.
    too_high = snr_db - max(budget_db, 0) > _ABSURDLY_HIGH_SNR_DB
    too_low = snr_db - min(budget_db, 0) < _ABSURDLY_LOW_SNR_DB
    if too_high or (too_low and not may_be_faint):
        finding = (
            f"a mean gain of {gain_db:.0f} dB over {w_to_dbm(noise_w):.0f} dBm of noise gives an absurd SNR "
            f"of {snr_db:.0f} dB"
        )
        kind = AbsurdGainError if too_high else FaintGainError
        raise kind(f"{finding}. {_RESCALING_ADVICE}")
    peak_snr_db = snr_db + 10 * math.log10(omega.max() / mean_gain)
    if peak_snr_db > _MAX_PEAK_SNR_DB:
        raise ValueError(f"p_max_w = {p_max_w:g} takes the SNR past the limit of {_MAX_PEAK_SNR_DB} dB")
