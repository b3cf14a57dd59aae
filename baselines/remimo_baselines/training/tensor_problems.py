"""The users' rates and the RE in plain torch. Numbers in brackets are the paper's equations.

The DE is that of `remimo_env.model.de`, for all problems and users at once. With s = ln v, and a_nm the gain over the
noise and interference κ_n, a user's rate in nats, (25) less (23), is the minimum over s of

    F(s) = Σ_m ln(1 + power_m Σ_n a_nm exp(s_n)) + Σ_n (exp(s_n) − 1 − s_n).
"""

from collections.abc import Iterable
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from remimo_env import Problem
from remimo_env.model.batch import stack_gains
from remimo_env.model.objective import LN2, paper_objective, re_per_nat

# The search leaves a step in s of at most this size to `rates`. The error left in F is about its fourth power.
_LAST_STEP = {torch.float32: 3e-2, torch.float64: 1e-4}
# The gradient of F is known to about this many rounding errors, and so is its Hessian.
_ROUNDING_ERRORS = 8
# Random problems up to 80 dB SNR need fewer than 30 steps.
_MAX_STEPS = 100


class TensorProblems:
    """B problems of one size as tensors, whose rates and RE can be differentiated with respect to the powers.

    Args:
        problems: The problems.
        device: Where the tensors lie, and where all that follows is computed.
        dtype: `torch.float32` or `torch.float64`.

    Attributes:
        gain: (B, K, N, M) Ω over the noise, per watt.
        p_max_w: (B,) budgets.
        user_weights: (B, K).

    An edit of any of the three counts in all later calls.
    """

    def __init__(
        self, problems: Iterable[Problem], device: torch.device | str = "cpu", dtype: torch.dtype = torch.float32
    ) -> None:
        _check_dtype(dtype)
        listed = [problems] if isinstance(problems, Problem) else list(problems)
        tensor = partial(torch.as_tensor, dtype=dtype, device=device)
        self.gain = tensor(stack_gains(listed))
        self.p_max_w = tensor([problem.p_max_w for problem in listed])
        self.user_weights = tensor(np.stack([problem.user_weights for problem in listed]))
        self._beta = tensor([problem.beta for problem in listed])
        self._inefficiency = tensor([problem.power_model.amplifier_inefficiency for problem in listed])
        self._circuit_w = tensor([problem.power_model.circuit_w(problem.beams) for problem in listed])

    def to(self, *arguments: Any, **keywords: Any) -> Self:
        """Return the batch on another device or in another precision. The arguments are those of `Tensor.to`."""
        moved = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(moved, name, value.to(*arguments, **keywords))
        _check_dtype(moved.gain.dtype)
        return moved

    def rates(self, power_w: Tensor) -> Tensor:
        """Return the (B, K) rates in bit/s/Hz of (B, K, M) watts. The budget is not checked.

        A problem with a negative power gets NaN.
        """
        power = self._checked(power_w)
        is_negative = (power < 0).flatten(1).any(dim=1)
        power = power * torch.where(is_negative, torch.nan, torch.ones_like(self._beta))[:, None, None]
        with torch.autocast(power.device.type, enabled=False):  # The fixed point is lost in half precision.
            users = power.shape[1]
            others = (1 - torch.eye(users, dtype=power.dtype, device=power.device)) @ power
            kappa = 1 + _over_beams(self.gain, others)  # (24)
            s, hessian = _minimise(self.gain.detach(), kappa.detach(), power.detach())
            # The search kept no derivatives. One more Newton step gives s its own, which F's second derivative needs.
            v = s.exp()
            snr = power * _over_modes(self.gain, v / kappa)
            gradient = v * (1 + _over_beams(self.gain, power / (1 + snr)) / kappa) - 1
            # The backward pass of a solve needs an operator that Apple's GPUs lack, and that of a product does not.
            s = s - (torch.linalg.inv_ex(hessian).inverse @ gradient[..., None]).squeeze(-1)
            snr = power * _over_modes(self.gain, s.exp() / kappa)
            return (snr.log1p().sum(dim=-1) + (s.expm1() - s).sum(dim=-1)) / LN2

    def re(self, power_w: Tensor) -> Tensor:
        """Return the (B,) RE of (B, K, M) watts, (15), with the users' weights."""
        power = self._checked(power_w)
        nats = LN2 * (self.user_weights * self.rates(power)).sum(dim=1)
        constants: Any = self._inefficiency, self._circuit_w, self.p_max_w, self._beta, self.user_weights
        return nats * re_per_nat(paper_objective(*constants), power.sum(dim=(1, 2)))

    def _checked(self, power_w: Tensor) -> Tensor:
        """Return the powers in the batch's precision. Their values are not read, which would wait for the device."""
        if not isinstance(power_w, Tensor) or not power_w.is_floating_point():
            raise ValueError("power_w must be a floating-point torch tensor")
        problems, users, _, beams = self.gain.shape
        if power_w.shape != (problems, users, beams):
            raise ValueError(
                f"power_w must have shape (batch, users, beams) = {problems, users, beams}, got {tuple(power_w.shape)}"
            )
        return power_w.to(self.gain.dtype)


def _check_dtype(dtype: torch.dtype) -> None:
    if dtype not in _LAST_STEP:
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {dtype!r}")


def _minimise(gain: Tensor, kappa: Tensor, power: Tensor) -> tuple[Tensor, Tensor]:
    """Solve (28) and (29) by Newton's method on F. Return the (B, K, N) minimum s and the Hessian there."""
    shape = kappa.shape
    gain, kappa, power = (each.flatten(0, 1) for each in (gain, kappa, power))
    s = -(_over_beams(gain, power) / kappa).log1p()
    step, hessian, unfinished = _newton_step(gain, kappa, power, s)
    users = torch.arange(len(s), device=s.device)
    for _ in range(_MAX_STEPS):
        # Most users need few steps, so only the others go on.
        (kept,) = unfinished.nonzero(as_tuple=True)
        if len(kept) == 0:
            break
        users, gain, kappa, power, step = (each.index_select(0, kept) for each in (users, gain, kappa, power, step))
        s[users] += step
        step, hessian[users], unfinished = _newton_step(gain, kappa, power, s[users])
    return s.view(shape), hessian.view(*shape, -1)


def _newton_step(gain: Tensor, kappa: Tensor, power: Tensor, s: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return each user's step from s, the Hessian of F at s, and whether the step is still needed."""
    rounding = _ROUNDING_ERRORS * torch.finfo(gain.dtype).eps
    v = s.exp()
    u = v / kappa
    saturated = power / (1 + power * _over_modes(gain, u))
    shares = gain * saturated[..., None, :]
    shares *= u[..., None]
    load = v + shares.sum(dim=-1)
    hessian = torch.diag_embed(load * (1 + rounding)) - shares @ shares.mT
    step = torch.linalg.solve_ex(hessian, (1 - load)[..., None]).result.squeeze(-1)
    spread = step.amax(dim=-1).clamp(min=0) - step.amin(dim=-1).clamp(max=0)
    needed = (spread > _LAST_STEP[gain.dtype]) & ((1 - load).abs().amax(dim=-1) > rounding)
    # Along a step whose entries span `spread`, this length lowers F without a line search.
    length = spread.log1p() / spread
    return length[..., None] * step, hessian, needed


def _over_beams(gain: Tensor, values: Tensor) -> Tensor:
    """Return Σ_m gain_nm · values_m for each user."""
    return (values[..., None, :] @ gain.mT).squeeze(-2)


def _over_modes(gain: Tensor, values: Tensor) -> Tensor:
    """Return Σ_n gain_nm · values_n for each user."""
    return (values[..., None, :] @ gain).squeeze(-2)
