"""The kernels that score a step, for all three tasks.

Each takes a problem's row of `conditions`, with the columns of `observations.py`, and writes a row of `scores`.
`score_actions` decodes each action into powers, and `score_power` scores those. In the tasks of one step, the reward is
the column RE. In an episode, `add_step` makes the reward from the row of scores.
"""

import math
from typing import Any

import numpy as np

from remimo_env.envs.actions import decode
from remimo_env.envs.observations import BETA, BUDGET_W, ELAPSED, POWER_SHARE, RATE_LEVEL, STEP, WEIGHTS
from remimo_env.model.fairness import utility
from remimo_env.model.objective import LN2, Objective, consumed_w, paper_objective, re_per_nat, score
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, inlined_kernel, kernel

# The columns of a row of scores.
RE = 0  # Resource efficiency, bit/J/Hz.
SE = 1  # Spectral efficiency, bit/s/Hz.
EE = 2  # Energy efficiency, bit/J.
POWER = 3  # Transmit power, W.
RATES = 4  # The K users' rates start here, bit/s/Hz.

Hardware = tuple[float, float, float, float]
"""Noise, bandwidth, the amplifiers' inefficiency and the circuit power. A plain tuple enters a kernel fastest."""


def step_info(scores: FloatArray) -> dict[str, Any]:
    """Return the info dictionary for one row of scores."""
    _, se, ee, total_w = scores[:RATES].tolist()
    return {"se": se, "ee": ee, "rates": scores[RATES:], "transmit_power_w": total_w}


@inlined
def objective_of(conditions: FloatArray, hardware: Hardware, users: int) -> Objective:
    """Return the RE without the users' weights."""
    _, _, inefficiency, circuit_w = hardware
    return paper_objective(inefficiency, circuit_w, conditions[BUDGET_W], conditions[BETA], np.ones(users))


@inlined_kernel
def score_power(
    omega: FloatArray, conditions: FloatArray, hardware: Hardware, power: FloatArray, scores: FloatArray
) -> None:
    """Fill a row of `scores` for the (K, M) `power`, which is in watts divided by the noise power.

    The DE assumes unit noise, and sees only gain times power. So either of the two can be divided by the noise, and
    the power has N times fewer entries.
    """
    noise_w = hardware[0]
    bandwidth_hz = hardware[1]
    se, total_over_noise = score(omega, power, np.inf, scores[RATES:])
    objective = objective_of(conditions, hardware, len(power))
    total_w = min(total_over_noise * noise_w, conditions[BUDGET_W])  # Rounding can take the sum past the budget.
    scores[RE] = se * LN2 * re_per_nat(objective, total_w)
    scores[SE] = se
    scores[EE] = bandwidth_hz * se / consumed_w(objective, total_w)
    scores[POWER] = total_w


@kernel
def score_actions(
    omega: FloatArray,
    conditions: FloatArray,
    hardware: Hardware,
    actions: np.ndarray,
    scores: FloatArray,
    start: int,
    stop: int,
) -> None:
    """Score the actions on the problems from `start` to `stop`.

    If there are more actions than problems, consecutive actions share a problem.
    """
    _, users, _, beams = omega.shape
    noise_w = hardware[0]
    power = np.empty((users, beams))
    copies = len(actions) // len(omega)
    for row in range(start * copies, stop * copies):
        b = row // copies
        decode(actions[row], conditions[b, BUDGET_W] / noise_w, power)
        score_power(omega[b], conditions[b], hardware, power, scores[row])


@kernel
def add_step(scores: FloatArray, sums: FloatArray, steps: int, hardware: Hardware, conditions: FloatArray) -> float:
    """Add a step's scores to an episode's `sums`, and return the reward: the rise in the utility U of `fairness.py`.

    `sums` has the columns of a row of scores, but its column RE holds U.

    This also writes the next step's history into `conditions`, with the weights g / (1 + summed rate). Here g is the
    geometric mean of 1 + summed rate over the users. The weights are the derivative of K·g with respect to each user's
    rate, which is proportional fairness.
    """
    users = len(sums) - RATES
    played = conditions[STEP] + 1.0
    log_level = 0.0  # ln g.
    for column in range(SE, len(sums)):
        sums[column] += scores[column]
    for k in range(users):
        log_level += math.log1p(sums[RATES + k]) / users
    mean_power_w = sums[POWER] / played
    conditions[STEP] = played
    conditions[ELAPSED] = played / steps
    conditions[RATE_LEVEL] = math.exp(log_level)
    conditions[POWER_SHARE] = mean_power_w / conditions[BUDGET_W]
    for k in range(users):
        conditions[WEIGHTS + k] = conditions[RATE_LEVEL] / (1.0 + sums[RATES + k])
    utility_before = sums[RE]
    sums[RE] = utility(objective_of(conditions, hardware, users), log_level, mean_power_w)
    return sums[RE] - utility_before
