"""`fast`: a KKT point of the same problem by the shortest route.

A few multiplicative steps let the users compete gently for the beams, which decides the local optimum.
Then two steps alternate: water-filling against interference prices, which switches entries on and off,
and a Newton step on the few entries that are on.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers.ascent import exhausted, kkt_residual, line_search
from remimo_baselines.allocators.solvers.newton import newton_step
from remimo_baselines.allocators.solvers.pricing import best_response, multiplicative_step
from remimo_baselines.allocators.solvers.solution import Solution, Solver, starting_point, tilted
from remimo_env import Problem
from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.de import new_state
from remimo_env.model.objective import Objective, re_slope, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel
from remimo_env.runtime.simd import total

# Two or more opening steps gain about 0.2% of RE on average, compared with a start from uniform power.
OPENING_STEPS = 4
# Two climbs are compared at this KKT residual, and only the better one is finished.
_RANKING_TOLERANCE = 0.05


@dataclass(frozen=True)
class Fast(Solver):
    """Priced water-filling and Newton steps.

    Args:
        tolerance: Stop at this KKT residual.
        max_iterations: Limit on the pairs of steps.
        starts: With 2, it also climbs from serving one user alone, and keeps the better result. At high SNR, users who
            start with equal power stay in each other's way, and serving one or two can be worth twice as much.
    """

    tolerance: float = 1e-4
    max_iterations: int = 500
    starts: int = 1

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, positive=True)
        check_count("max_iterations", self.max_iterations)
        check_count("starts", self.starts, limit=2)

    def __call__(self, problem: Problem, start_w: ArrayLike | None = None) -> FloatArray:
        """Return the allocation that `solve` finds."""
        return self.solve(problem, start_w).power_w

    def solve(self, problem: Problem, start_w: ArrayLike | None = None) -> Solution:
        """Climb to the local optimum above the (K, M) allocation `start_w`, or else choose a start."""
        gain, _ = kernel_inputs(problem)
        return self.solve_on(gain, problem, start_w)

    def solve_on(self, gain: FloatArray, problem: Problem, start_w: ArrayLike | None = None) -> Solution:
        """Solve with `gain` in place of the problem's Ω over the noise. `gain` is not checked."""
        power = _opening(gain, problem) if start_w is None else starting_point(problem, start_w, gain)
        if self.starts == 1:
            return _climb_from(power, gain, problem, self.tolerance, self.max_iterations)
        ranking_tolerance = max(_RANKING_TOLERANCE, self.tolerance)
        shared = _climb_from(power, gain, problem, ranking_tolerance, self.max_iterations)
        alone = _climb_from(_one_user(gain, problem), gain, problem, ranking_tolerance, self.max_iterations)
        better = alone if alone.re_history[-1] > shared.re_history[-1] else shared
        iterations_left = self.max_iterations - better.iterations
        rest = _climb_from(better.power_w, gain, problem, self.tolerance, iterations_left)
        return replace(rest, re_history=np.concatenate([better.re_history[:-1], rest.re_history]))


def _climb_from(
    power: FloatArray, gain: FloatArray, problem: Problem, tolerance: float, max_iterations: int
) -> Solution:
    """Improve `power` in place, and return a solution that holds that same array."""
    _, objective = kernel_inputs(problem)
    history, residual = climb(gain, objective, problem.p_max_w, power, float(tolerance), max_iterations)
    return Solution(power, history, residual <= tolerance, residual)


def _opening(gain: FloatArray, problem: Problem) -> FloatArray:
    """Return the default start: the users compete for the beams from almost uniform power."""
    _, objective = kernel_inputs(problem)
    power = tilted(starting_point(problem, None, gain))
    compete(gain, objective, problem.p_max_w, power, OPENING_STEPS)
    return power


def _one_user(gain: FloatArray, problem: Problem) -> FloatArray:
    """Give the budget to the user with the highest weighted rate on its own, in proportion to its beams' gains."""
    mode_snr = gain.sum(axis=2) * (problem.p_max_w / problem.user_antennas)
    weighted_rates = problem.user_weights * np.log1p(mode_snr).sum(axis=1)
    user = weighted_rates.argmax()
    power = np.zeros((problem.users, problem.beams))
    if weighted_rates[user] > 0:
        power[user] = problem.p_max_w * (gain[user].sum(axis=0) / gain[user].sum())
    return power


@kernel
def compete(gain: FloatArray, objective: Objective, p_max_w: float, power: FloatArray, steps: int) -> None:
    """Turn a dense `power` into a sparse start, in place, by multiplicative steps and then one water-filling."""
    state = new_state(gain)
    if re_value(gain, power, objective, state) <= 0.0:
        return
    for _ in range(steps):
        multiplicative_step(gain, objective, p_max_w, power, state)
        re_value(gain, power, objective, state)
    target = best_response(gain, objective, p_max_w, power, state)
    if total(target) > 0.0:
        overwrite(power, target)


@kernel
def climb(
    gain: FloatArray,
    objective: Objective,
    p_max_w: float,
    power: FloatArray,
    tolerance: float,
    max_iterations: int,
) -> tuple[FloatArray, float]:
    """Improve `power` in place. Return the history of the RE and the last KKT residual."""
    state = new_state(gain)
    history = [re_value(gain, power, objective, state)]
    while True:
        value = history[-1]
        slope = re_slope(gain, power, objective, state)
        residual = kkt_residual(power, slope, value, p_max_w)
        if residual <= tolerance or exhausted(history, max_iterations):
            return np.array(history), residual
        target = best_response(gain, objective, p_max_w, power, state)
        value = line_search(gain, objective, state, power, value, slope, target)
        history.append(newton_step(gain, objective, p_max_w, state, power, value))
