"""What `neural` sees of an allocation: the two sides of the gradient, from one evaluation of the DE."""

import math
from collections.abc import Sequence

import numpy as np

from remimo_baselines.allocators.agents.features import View
from remimo_baselines.allocators.agents.network import Inputs
from remimo_env import Problem
from remimo_env.model.arrays import scale
from remimo_env.model.de import LAST_STEP, State, benefits, gains_and_prices, solve
from remimo_env.model.objective import Objective, break_even_at
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import kernel, subroutine
from remimo_env.runtime.simd import dot_rows, inner, total

# Of an entry. Its cost is its price plus the water level. The first four are ratios, whose logarithm the caller takes.
BENEFIT_OVER_COST, GAIN_OVER_COST, SPENDING, GROWTH, IMBALANCE, PRICE_SHARE = ENTRY_COLUMNS = range(6)
LOGARITHMS = 4
# Of a user; the last three are the same for all. The return is what scaling the total up earns, over what it must.
RATE, POWER_SHARE, USER_IMBALANCE, HARM, BREAK_EVEN_SHARE, BUDGET_SHARE, LOG_RETURN = USER_COLUMNS = range(7)

_TINY = 1e-300


def with_marginals(
    problems: Sequence[Problem], states: Sequence[State], seen: View, power: Float32Array, last: Float32Array
) -> Inputs:
    """Evaluate the DE at (B, K, M) `power`, in units of the typical total. Put what it says before `seen`."""
    batch, users, beams = power.shape
    entries = np.empty((batch, users, len(ENTRY_COLUMNS), beams), np.float32)
    per_user = np.empty((batch, users, len(USER_COLUMNS)), np.float32)
    for b, (problem, state, unit_w) in enumerate(zip(problems, states, seen.typical_w.tolist(), strict=True)):
        describe(*kernel_inputs(problem), problem.p_max_w, unit_w, power[b], last[b], state, entries[b], per_user[b])
    np.log(entries[:, :, :LOGARITHMS], out=entries[:, :, :LOGARITHMS])  # Vectorised, unlike Numba's.
    entries[:, :, :LOGARITHMS] /= 3
    return seen.inputs._replace(
        entries=np.concatenate([entries, seen.inputs.entries], axis=2),
        users=np.concatenate([per_user, seen.inputs.users], axis=2),
    )


@kernel
def describe(
    gain: FloatArray,
    objective: Objective,
    p_max_w: float,
    unit_w: float,
    power: Float32Array,
    last: Float32Array,
    state: State,
    entries: Float32Array,
    users: Float32Array,
) -> None:
    """Fill (K, F, M) `entries` and (K, G) `users`, for this round's and the last round's powers in `unit_w`."""
    watts = power.astype(np.float64)
    scale(watts, unit_w)
    total_w = total(watts)
    solve(gain, watts, state, LAST_STEP)
    needed = break_even_at(objective, watts, state)
    gamma, price = gains_and_prices(gain, objective.user_weights, state)
    benefit = benefits(gamma, objective.user_weights, watts)
    net_nats = inner(watts, benefit) - inner(watts, price)
    level = max(needed, net_nats / p_max_w) + _TINY
    beams, per_cost = watts.shape[1], np.empty(watts.shape[1])
    for k in range(len(watts)):
        for m in range(beams):
            per_cost[m] = 1.0 / (price[k, m] + level)
        for m in range(beams):
            entries[k, BENEFIT_OVER_COST, m] = _limit(benefit[k, m] * per_cost[m], 4e2)
            entries[k, IMBALANCE, m] = _imbalance(benefit[k, m] * per_cost[m])
        for m in range(beams):
            entries[k, GAIN_OVER_COST, m] = _limit(objective.user_weights[k] * gamma[k, m] * per_cost[m], 4e2)
            entries[k, PRICE_SHARE, m] = price[k, m] * per_cost[m]
        for m in range(beams):
            entries[k, SPENDING, m] = _limit(watts[k, m] * (price[k, m] + level), 2e4)
            entries[k, GROWTH, m] = _limit(power[k, m] / last[k, m], 4e2)
        earned, paid = dot_rows(watts, k, benefit, k, beams), dot_rows(watts, k, price, k, beams)
        user_w, rate = total(watts[k]), state.rates[k]
        users[k, RATE] = math.log1p(rate) / 2.0
        users[k, POWER_SHARE] = math.log(_limit(user_w * len(watts) / total_w, 3e3)) / 3.0
        users[k, USER_IMBALANCE] = _imbalance(earned / (paid + level * user_w + _TINY))
        users[k, HARM] = math.log(_limit(paid / (objective.user_weights[k] * rate + _TINY), 4e2)) / 3.0
        users[k, BREAK_EVEN_SHARE], users[k, BUDGET_SHARE] = needed / level, total_w / p_max_w
        users[k, LOG_RETURN] = math.log(_limit(net_nats / (needed * total_w + _TINY), 20.0)) / 3.0


@subroutine
def _limit(ratio: float, factor: float) -> float:
    return min(max(ratio, 1.0 / factor), factor)


@subroutine
def _imbalance(ratio: float) -> float:
    """Within ±1, and steep where benefit and cost are level: near the optimum, small differences are all there is."""
    return (ratio - 1.0) / (abs(ratio - 1.0) + 0.2)
