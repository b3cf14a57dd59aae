"""The fair RE of an episode: the paper's RE, with the users' geometric mean rate in place of their arithmetic one."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from remimo_env.model.objective import LN2, Objective, re_per_nat
from remimo_env.model.problem import Problem
from remimo_env.runtime.jit import inlined


class History(NamedTuple):
    """A summary of an episode so far. The next reward depends on the past only through this and the users' weights."""

    step: int = 0
    """The number of steps that are done."""
    elapsed: float = 0.0
    """The fraction of the episode that is done."""
    rate_level: float = 1.0
    """g, the geometric mean over the users of 1 + their summed rates. A user's sum is g / its weight − 1."""
    power_share: float = 0.0
    """The mean transmit power so far, over the budget."""


@dataclass(frozen=True, eq=False, repr=False)
class Step(Problem):
    """A problem within an episode. A policy that was trained on the environment needs its history."""

    history: History = field(default_factory=History)


@inlined
def utility(objective: Objective, log_level: Any, mean_power_w: Any) -> Any:
    """Return U = K (g − 1) (1 / consumed power + β / P_tot), given ln g: the mean of ln(1 + a user's summed rates)."""
    return len(objective.user_weights) * np.expm1(log_level) * LN2 * re_per_nat(objective, mean_power_w)
