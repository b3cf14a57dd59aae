"""The paper's Algorithm 1: minorisation-maximisation (MM), with a search over the total power in each step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers import starts
from remimo_baselines.allocators.solvers.ascent import budget_multiplier, exhausted, kkt_residual, line_search
from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_baselines.allocators.solvers.water_filling import (
    Subproblem,
    freeze,
    secant,
    surrogate,
    water_fill,
)
from remimo_env import Problem
from remimo_env.model.arrays import overwrite, scale
from remimo_env.model.checks import check_count, check_name, check_number
from remimo_env.model.de import new_state
from remimo_env.model.objective import Objective, break_even, consumed_w, re_per_nat, re_slope, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined_kernel, kernel
from remimo_env.runtime.simd import inner, total

# The second start gets this many steps, and goes on only if it then leads by the factor below. It has most of its last
# RE by then, and the rest can take hundreds of steps.
_TRIAL_STEPS = 25
_TRIAL_LEAD = 1.001
_MAX_POWER_STEPS = 60
# The search over total power moves by at most this factor until it has a bracket.
_MAX_STRIDE = 2.0
# A subproblem's tolerance is this share of the KKT residual at its start, kept between the two limits below.
_INNER_TOLERANCE_SHARE = 1e-3
_LOOSEST_TOLERANCE = 1e-4
_TIGHTEST_TOLERANCE = 1e-11
# With one user far ahead, exact subproblems take several times as long. So that run has this share, until it stalls.
_ROUGH_SHARE = 3e-2


@dataclass(frozen=True)
class MM(Solver):
    """The paper's Algorithms 1 and 2.

    Args:
        objective: "re"; "ee", which is the RE at β = 0; or "se", which is SE / P_tot, the limit of RE / β.
        safeguard: Search along each step on the true objective. The paper's algorithm does not, and its RE can fall.
        tolerance: Stop at this KKT residual.
        max_iterations: Limit on the MM steps.
    """

    objective: str = "re"
    safeguard: bool = True
    tolerance: float = 1e-4
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        check_name("objective", self.objective, ("re", "ee", "se"))
        check_number("tolerance", self.tolerance, positive=True)
        check_count("max_iterations", self.max_iterations)

    def solve(self, problem: Problem, start_w: ArrayLike | None = None) -> Solution:
        """Solve from the (K, M) allocation `start_w`, or else from uniform power.

        Where the users are unequal, it also starts with nearly all power on the strongest, and returns the better run.
        """
        gain, objective = kernel_inputs(problem)
        if self.objective == "ee":
            objective = objective._replace(se_weight=0.0)
        elif self.objective == "se":
            objective = objective._replace(
                ee_weight=0.0, se_weight=objective.ee_weight / consumed_w(objective, problem.p_max_w)
            )

        def climb(
            power: FloatArray, max_iterations: int = self.max_iterations, inner_share: float = _INNER_TOLERANCE_SHARE
        ) -> Solution:
            settings = bool(self.safeguard), float(self.tolerance), max_iterations, inner_share
            history, residual = _iterate(gain, objective, problem.p_max_w, power, *settings)
            return Solution(power, history, residual <= self.tolerance, residual)

        if start_w is not None:
            return climb(starts.given(problem, gain, start_w))
        solution = climb(starts.shared(problem, gain))
        if starts.are_unequal(problem, gain):
            ahead = starts.strongest_ahead(problem, gain, objective)
            trial = climb(ahead, min(_TRIAL_STEPS, self.max_iterations), _ROUGH_SHARE)
            if trial.re_history[-1] > _TRIAL_LEAD * solution.re_history[-1]:
                solution = trial
                for inner_share in _ROUGH_SHARE, _INNER_TOLERANCE_SHARE:
                    steps_left = self.max_iterations - solution.iterations
                    solution = solution.followed_by(climb(solution.power_w, steps_left, inner_share))
        return starts.at_the_higher_peak(solution, climb, gain, objective, problem.p_max_w)


@dataclass(frozen=True)
class MMMultistart(Solver):
    """The paper's baseline: the best result of `mm` from uniform power and from random allocations.

    Args:
        starts: How many runs, the one from uniform power included.
        seed: Seed of the random allocations.
    """

    starts: int = 10
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("starts", self.starts)
        check_count("seed", self.seed, least=0)

    def solve(self, problem: Problem) -> Solution:
        """Return the full result of the best run."""
        rng = np.random.default_rng(self.seed)
        best = MM().solve(problem)
        for _ in range(self.starts - 1):
            shares = rng.exponential(size=(problem.users, problem.beams))
            run = MM().solve(problem, problem.p_max_w * shares / shares.sum())
            if run.re_history[-1] > best.re_history[-1]:
                best = run
        return best


@kernel
def _iterate(
    gain: FloatArray,
    objective: Objective,
    p_max_w: float,
    power: FloatArray,
    safeguard: bool,
    tolerance: float,
    max_iterations: int,
    inner_share: float,
) -> tuple[FloatArray, float]:
    """Run the outer loop of Algorithm 1 on `power`, in place. Return the history and the last KKT residual."""
    state = new_state(gain)
    history = [re_value(gain, power, objective, state)]
    while True:
        value = history[-1]
        slope = re_slope(gain, power, objective, state)
        residual = kkt_residual(power, slope, value, p_max_w)
        if residual <= tolerance or exhausted(history, max_iterations):
            return np.array(history), residual
        nats = inner(objective.user_weights, state.rates)
        total_w = total(power)
        # The first water level, in nats per watt, is what a watt must earn to pay for its energy and for the budget.
        energy_price = break_even(objective, total_w, nats)
        budget_price = budget_multiplier(power, slope, p_max_w) / re_per_nat(objective, total_w)
        level = energy_price + budget_price
        subproblem = freeze(gain, objective.user_weights, power, state)
        inner_tolerance = min(max(inner_share * residual, _TIGHTEST_TOLERANCE), _LOOSEST_TOLERANCE)
        _search_total_power(subproblem, objective, p_max_w, nats, level, inner_tolerance)
        if safeguard:
            history.append(line_search(gain, objective, state, power, value, slope, subproblem.x))
        else:
            overwrite(power, subproblem.x)
            history.append(re_value(gain, power, objective, state))


@inlined_kernel
def _search_total_power(
    subproblem: Subproblem, objective: Objective, p_max_w: float, nats: float, level: float, tolerance: float
) -> None:
    """Solve (38): leave `subproblem.x` at the P_T where (39) of Proposition 3 is zero, or at the budget.

    That derivative has the sign of the water level less the break-even level, which gives a bracket.
    """
    # The offset holds the constant terms, which make the surrogate equal the SE at its start.
    offset = nats - surrogate(subproblem)
    total_w = total(subproblem.x)
    if total_w == 0.0:
        total_w = p_max_w
    low, high = 0.0, np.inf
    last_w = np.nan
    last_margin = np.nan
    for _ in range(_MAX_POWER_STEPS):
        level = water_fill(subproblem, total_w, level, tolerance)
        needed = break_even(objective, total_w, offset + surrogate(subproblem))
        margin = level - needed
        held_by_budget = margin > 0.0 and total_w == p_max_w
        if abs(margin) <= tolerance * needed or held_by_budget:
            break
        if margin > 0.0:
            low = total_w
        else:
            high = min(total_w, total(subproblem.x))
        if high - low <= tolerance * total_w:
            break
        guess = secant(last_w, last_margin, total_w, margin)
        if math.isnan(last_w):
            guess = total_w * level / needed  # The level falls about as 1 / P_T.
        if not low < guess < high:
            guess = 0.5 * (low + high)
        last_w = total_w
        last_margin = margin
        lowest_w = min(total_w, high) / _MAX_STRIDE
        total_w = min(max(guess, lowest_w), total_w * _MAX_STRIDE, p_max_w)
    spent_w = total(subproblem.x)
    # The water-filling meets the total only within its tolerance. At a positive level, all of it must be spent.
    overspent = spent_w > min(total_w, p_max_w)
    if overspent or (level > 0.0 and spent_w > 0.0):
        scale(subproblem.x, total_w / spent_w)
