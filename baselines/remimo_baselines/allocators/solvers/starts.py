"""Where the solvers start. A climb ends in the local optimum above its start, and the RE has two kinds of poor ones.

- Users who start with equal power can stay in each other's way, where serving the strongest alone is worth far more.
- Against the total power, the RE can have two peaks: one near the circuit power, and one at the budget.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers.solution import Solution, highest
from remimo_env import Problem
from remimo_env.model.de import new_state
from remimo_env.model.metrics import check_power
from remimo_env.model.objective import Objective, re_value
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel
from remimo_env.runtime.simd import sum_row

# `tilted` gives the last user this share less power than the first.
_TILT = 0.01
# Users whose weighted gains differ by at most this share on every beam are twins.
_TWINS = 0.01
# Users are unequal if one has more than this many times another's weighted gain.
_UNEQUAL = 1.1
# `wmmse` cannot switch a user on, so all keep this share of the second start. Much more would jam a strong user.
_SHARE_OF_ALL = 1e-4
# At the RE's first peak, the amplifier typically consumes this share of the circuit power.
_FIRST_PEAK = 0.2


def uniform(problem: Problem, gain: FloatArray) -> FloatArray:
    """Spread the budget evenly over the users who have a weight. Spend nothing if none of them has any `gain`."""
    power = np.zeros((problem.users, problem.beams))
    if _strengths(gain, problem.user_weights).any():
        has_weight = problem.user_weights > 0
        power[has_weight] = problem.p_max_w / (np.count_nonzero(has_weight) * problem.beams)
    return power


def given(problem: Problem, gain: FloatArray, start_w: ArrayLike) -> FloatArray:
    """Return a checked copy of a caller's start. If that gives no user with a weight a rate, return uniform power."""
    has_weight = problem.user_weights[:, None] > 0
    power = has_weight * check_power(start_w, (problem.users, problem.beams), problem.p_max_w)
    if not power[gain.any(axis=1)].any():
        return uniform(problem, gain)
    return power * min(1.0, problem.p_max_w / power.sum())


def tilted(power: FloatArray) -> FloatArray:
    """Give each user a little less than the one before, which breaks any tie between users who are alike."""
    return power * np.linspace(1, 1 - _TILT, len(power))[:, None]


def shared(problem: Problem, gain: FloatArray) -> FloatArray:
    """Return uniform power, less that of each user who is an earlier one's twin. Twins would stay on a saddle point."""
    power = uniform(problem, gain)
    _leave_out_twins(gain, problem.user_weights, power)
    return power


@kernel
def _leave_out_twins(gain: FloatArray, user_weights: FloatArray, power: FloatArray) -> None:
    """Hand each twin's power to the first user who is like it."""
    for k in range(len(gain)):
        for earlier in range(k):
            if _are_twins(gain, user_weights, k, earlier):
                for m in range(power.shape[1]):
                    power[earlier, m] += power[k, m]
                    power[k, m] = 0.0
                break


@inlined
def _are_twins(gain: FloatArray, user_weights: FloatArray, one: int, other: int) -> bool:
    for m in range(gain.shape[2]):
        own = 0.0
        others = 0.0
        for n in range(gain.shape[1]):
            own += user_weights[one] * gain[one, n, m]
            others += user_weights[other] * gain[other, n, m]
        if abs(own - others) > _TWINS * own:
            return False
    return True


def are_unequal(problem: Problem, gain: FloatArray) -> bool:
    """Return whether the users who can be served differ in weight times gain."""
    strengths = [each for each in _strengths(gain, problem.user_weights).tolist() if each > 0]
    return bool(strengths) and max(strengths) > _UNEQUAL * min(strengths)


@kernel
def _strengths(gain: FloatArray, user_weights: FloatArray) -> FloatArray:
    """Return each user's weight times the sum of its gains."""
    users, modes, beams = gain.shape
    strengths = np.zeros(users)
    for k in range(users):
        own_gain = gain[k]
        for n in range(modes):
            strengths[k] += user_weights[k] * sum_row(own_gain, n, beams)
    return strengths


def best_alone(problem: Problem, gain: FloatArray, total_w: float) -> list[int]:
    """Return the users who can be served, by about the weighted rate that each has alone, the highest first."""
    mode_snr = gain.sum(axis=2) * (total_w / problem.user_antennas)
    weighted_rates = problem.user_weights * np.log1p(mode_snr).sum(axis=1)
    return np.argsort(-weighted_rates, kind="stable")[: np.count_nonzero(weighted_rates)].tolist()


def alone(gain: FloatArray, user: int, total_w: float) -> FloatArray:
    """Give all power to one user, in proportion to its beams' gains."""
    power = np.zeros((gain.shape[0], gain.shape[2]))
    power[user] = total_w * (gain[user].sum(axis=0) / gain[user].sum())
    return power


def strongest_alone(problem: Problem, gain: FloatArray, total_w: float) -> FloatArray:
    """Give all power to the user who gains most by it. Spend nothing if nobody can be served."""
    users = best_alone(problem, gain, total_w)
    return alone(gain, users[0], total_w) if users else np.zeros((problem.users, problem.beams))


def strongest_ahead(problem: Problem, gain: FloatArray, objective: Objective) -> FloatArray:
    """Give a typical total power to the strongest user, but for a little that all share."""
    total_w = min(first_peak_w(objective), problem.p_max_w)
    of_all = shared(problem, gain) * (total_w / problem.p_max_w)
    return (1 - _SHARE_OF_ALL) * strongest_alone(problem, gain, total_w) + _SHARE_OF_ALL * of_all


def first_peak_w(objective: Objective) -> float:
    """Return a typical total power of the optimum, where the budget does not limit it."""
    return _FIRST_PEAK * objective.circuit_w / objective.inefficiency


def at_the_higher_peak(
    solution: Solution, climb: Callable[[FloatArray], Solution], gain: FloatArray, objective: Objective, p_max_w: float
) -> Solution:
    """Return a solution, or what `climb` finds at the RE's other peak if that is higher."""
    total_w = solution.power_w.sum()
    valley_w = _valley_w(objective)
    if p_max_w <= valley_w or total_w == 0:
        return solution
    if total_w > valley_w:
        return highest([solution, climb(solution.power_w * (first_peak_w(objective) / total_w))])
    # The second peak is known to lie at the budget, so one evaluation shows if a climb would pay.
    scaled = solution.power_w * (p_max_w / total_w)
    if re_value(gain, scaled, objective, new_state(gain)) > solution.re_history[-1]:
        return climb(scaled)
    return solution


def _valley_w(objective: Objective) -> float:
    """Return the total power at which 1% more power costs the largest share of the RE per nat.

    What 1% more power adds to the SE is a falling share of it. So only a budget beyond this total has a second peak.
    """
    if objective.se_weight == 0 or objective.ee_weight == 0:
        return math.inf
    circuit_w = objective.circuit_w
    return math.sqrt(circuit_w * (circuit_w + objective.ee_weight / objective.se_weight)) / objective.inefficiency
