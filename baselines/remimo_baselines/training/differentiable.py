"""The RE as a torch function, on the same compiled DE as everything else."""

from typing import Any

import torch
from torch.autograd.function import once_differentiable

from remimo_env.model.batch import Problems, re_and_gradient_batch


def differentiable_re(problems: Problems, power_w: torch.Tensor) -> torch.Tensor:
    """Return the RE of feasible allocations, differentiable once with respect to them.

    The DE runs on the CPU in double precision. The result has the device and the type of `power_w`.

    Args:
        problems: B problems of one size, or one problem for all allocations.
        power_w: (B, K, M) watts, giving (B,); or (K, M) for one problem, giving a scalar.
    """
    if not isinstance(power_w, torch.Tensor) or not power_w.is_floating_point():
        raise ValueError("power_w must be a floating-point torch tensor")
    if power_w.ndim == 2:
        return _ResourceEfficiency.apply(power_w[None], problems)[0]
    return _ResourceEfficiency.apply(power_w, problems)


class _ResourceEfficiency(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, power_w: torch.Tensor, problems: Problems) -> torch.Tensor:
        values, slopes = re_and_gradient_batch(problems, power_w.detach().cpu())
        ctx.save_for_backward(torch.from_numpy(slopes).to(power_w))
        return torch.from_numpy(values).to(power_w)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: torch.Tensor) -> tuple[torch.Tensor, None]:
        return upstream[:, None, None] * ctx.saved_tensors[0], None
