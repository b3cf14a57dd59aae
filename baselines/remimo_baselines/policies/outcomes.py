"""The reward and the info of an episode's past step, from what an allocator sees.

Each problem of an episode holds the users' summed rates in its weights, and the mean power in its history. The
difference between two problems is therefore the outcome of the step between them.
"""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from remimo_baselines.allocators.planning.look_ahead import summed_rates
from remimo_baselines.allocators.planning.scheduling import plain_objective, utility_so_far
from remimo_env import Problem
from remimo_env.model.fairness import Step
from remimo_env.model.objective import consumed_w

# A difference of two sums is rounding if it is below this part of them. The step's value was then exactly zero.
_ROUNDING = 1e-13


class Arrival(NamedTuple):
    """What a step or a reset of the environment leads to."""

    problem: Problem
    reward: float = 0.0
    info: dict[str, Any] | None = None
    ends: bool = False


def arrival_at(after: Step, before: Step) -> Arrival:
    """Return what the environment reports for the step from one problem to the next."""
    rates = _increase(1 + summed_rates(before), 1 + summed_rates(after))
    power_w = float(_increase(_summed_power_w(before), _summed_power_w(after)))
    se = float(rates.sum())
    ee = before.bandwidth_hz * se / consumed_w(plain_objective(before), power_w)
    reward = utility_so_far(after, after.history.rate_level) - utility_so_far(before, before.history.rate_level)
    return Arrival(after, reward, {"se": se, "ee": ee, "rates": rates, "transmit_power_w": power_w})


def _summed_power_w(step: Step) -> float:
    return step.history.step * step.history.power_share * step.p_max_w


def _increase(before: Any, after: Any) -> np.ndarray:
    return np.where(after - before > _ROUNDING * after, after - before, 0.0)


class UnknownReward:
    """Stands for a reward that an allocator cannot work out. It may be added up or printed, but not looked at."""

    def __init__(self, wrapper: str) -> None:
        self._wrapper = wrapper

    def _stay_unknown(self, *other: Any) -> "UnknownReward":
        return self

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        name = self._wrapper
        raise ValueError(f"it reads the reward of {name}, which an allocator cannot work out; put {name} outside it")

    def __format__(self, specification: str) -> str:
        return format(math.nan, specification)

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _stay_unknown
    __truediv__ = __rtruediv__ = __pow__ = __neg__ = __abs__ = _stay_unknown
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse
    __bool__ = __float__ = __int__ = __array__ = _refuse
