"""The kernels that score a step, for all three tasks.

Each takes a problem's row of `conditions`, with the columns of `observations.py`, and writes a row of `scores`.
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

# The columns of a row of scores. The users' rates follow them.
RE, SE, EE, POWER, RATES = range(5)

Hardware = tuple[float, float, float, float]
"""Noise, bandwidth, the amplifiers' inefficiency and the circuit power. A plain tuple enters a kernel fastest."""


def step_info(scores: FloatArray) -> dict[str, Any]:
    """Return the info dictionary for one row of scores."""
    _, se, ee, total_w = scores[:RATES].tolist()
    return {"se": se, "ee": ee, "rates": scores[RATES:], "transmit_power_w": total_w}


@inlined
def objective_of(conditions: FloatArray, hardware: Hardware, users: int) -> Objective:
    """Return the RE without the users' weights."""
    return paper_objective(hardware[2], hardware[3], conditions[BUDGET_W], conditions[BETA], np.ones(users))


@inlined_kernel
def score_power(
    omega: FloatArray, conditions: FloatArray, hardware: Hardware, power: FloatArray, scores: FloatArray
) -> None:
    """Score (K, M) power over the noise. The DE sees only gain times power, and the power has N times fewer entries."""
    se, total = score(omega, power, np.inf, scores[RATES:])
    objective, total_w = objective_of(conditions, hardware, len(power)), min(total * hardware[0], conditions[BUDGET_W])
    scores[RE] = se * LN2 * re_per_nat(objective, total_w)
    scores[SE], scores[EE], scores[POWER] = se, hardware[1] * se / consumed_w(objective, total_w), total_w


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
    """Score the problems from `start` to `stop`. With more actions than problems, consecutive ones share one."""
    power, copies = np.empty((omega.shape[1], omega.shape[3])), len(actions) // len(omega)
    for row in range(start * copies, stop * copies):
        b = row // copies
        decode(actions[row], conditions[b, BUDGET_W] / hardware[0], power)
        score_power(omega[b], conditions[b], hardware, power, scores[row])


@kernel
def add_step(scores: FloatArray, sums: FloatArray, steps: int, hardware: Hardware, conditions: FloatArray) -> float:
    """Add a step's scores to an episode's `sums`, whose RE is U, and return the rise in U.

    It also writes the next step's history into `conditions`, with the weights g / (1 + summed rate). They are the
    derivative of K·g with respect to each user's rate, which is proportional fairness.
    """
    users, played, log_level = len(sums) - RATES, conditions[STEP] + 1.0, 0.0
    for column in range(SE, len(sums)):
        sums[column] += scores[column]
    for k in range(users):
        log_level += math.log1p(sums[RATES + k]) / users
    conditions[STEP], conditions[ELAPSED], conditions[RATE_LEVEL] = played, played / steps, math.exp(log_level)
    conditions[POWER_SHARE] = sums[POWER] / played / conditions[BUDGET_W]
    for k in range(users):
        conditions[WEIGHTS + k] = conditions[RATE_LEVEL] / (1.0 + sums[RATES + k])
    before, sums[RE] = sums[RE], utility(objective_of(conditions, hardware, users), log_level, sums[POWER] / played)
    return sums[RE] - before
