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

# These are the columns of an entry's features. An entry's cost is its price plus the water level.
ENTRY_COLUMNS = range(6)
BENEFIT_OVER_COST = 0
GAIN_OVER_COST = 1
SPENDING = 2
GROWTH = 3
IMBALANCE = 4
PRICE_SHARE = 5
# This many of the first columns are ratios. `describe` leaves it to its caller to take their logarithms.
LOGARITHMS = 4

# These are the columns of a user's features. The last three are the same for all users.
USER_COLUMNS = range(7)
RATE = 0
POWER_SHARE = 1
USER_IMBALANCE = 2
HARM = 3
BREAK_EVEN_SHARE = 4
BUDGET_SHARE = 5
LOG_RETURN = 6  # The return is what a higher total power earns, over what it must earn to break even.

_TINY = 1e-300


def with_marginals(
    problems: Sequence[Problem], states: Sequence[State], seen: View, power: Float32Array, last: Float32Array
) -> Inputs:
    """Evaluate the DE at (B, K, M) `power`, in units of the typical total. Put its features before those of `seen`."""
    batch, users, beams = power.shape
    entries = np.empty((batch, users, len(ENTRY_COLUMNS), beams), np.float32)
    per_user = np.empty((batch, users, len(USER_COLUMNS)), np.float32)
    for b, (problem, state, unit_w) in enumerate(zip(problems, states, seen.typical_w.tolist(), strict=True)):
        describe(*kernel_inputs(problem), problem.p_max_w, unit_w, power[b], last[b], state, entries[b], per_user[b])
    # The logarithm is taken here, because NumPy's is vectorised and Numba's is not.
    np.log(entries[:, :, :LOGARITHMS], out=entries[:, :, :LOGARITHMS])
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
    beams = watts.shape[1]
    per_cost = np.empty(watts.shape[1])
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
        earned = dot_rows(watts, k, benefit, k, beams)
        paid = dot_rows(watts, k, price, k, beams)
        user_w = total(watts[k])
        rate = state.rates[k]
        users[k, RATE] = math.log1p(rate) / 2.0
        users[k, POWER_SHARE] = math.log(_limit(user_w * len(watts) / total_w, 3e3)) / 3.0
        users[k, USER_IMBALANCE] = _imbalance(earned / (paid + level * user_w + _TINY))
        users[k, HARM] = math.log(_limit(paid / (objective.user_weights[k] * rate + _TINY), 4e2)) / 3.0
        users[k, BREAK_EVEN_SHARE] = needed / level
        users[k, BUDGET_SHARE] = total_w / p_max_w
        users[k, LOG_RETURN] = math.log(_limit(net_nats / (needed * total_w + _TINY), 20.0)) / 3.0


@subroutine
def _limit(ratio: float, factor: float) -> float:
    return min(max(ratio, 1.0 / factor), factor)


@subroutine
def _imbalance(ratio: float) -> float:
    """Map benefit over cost to ±1. The map is steep around 1, because near the optimum all differences are small."""
    return (ratio - 1.0) / (abs(ratio - 1.0) + 0.2)
