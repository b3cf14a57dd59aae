"""`fast`: a KKT point of the same problem by the shortest route.

A few multiplicative steps let the users compete gently for the beams, which decides the local optimum.
Then two steps alternate: water-filling against interference prices, which switches entries on and off,
and a Newton step on the few entries that are on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from remimo_baselines.allocators.solvers import starts
from remimo_baselines.allocators.solvers.ascent import exhausted, kkt_residual, line_search
from remimo_baselines.allocators.solvers.newton import newton_step
from remimo_baselines.allocators.solvers.pricing import best_response, multiplicative_step
from remimo_baselines.allocators.solvers.solution import Solution, Solver, highest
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
        starts: With 1, it climbs from shared power only. With 2, it also climbs from serving the best user alone, and
            keeps the better result. Left out, it takes that second start where the users are unequal.
    """

    tolerance: float = 1e-4
    max_iterations: int = 500
    starts: int | None = None

    def __post_init__(self) -> None:
        check_number("tolerance", self.tolerance, positive=True)
        check_count("max_iterations", self.max_iterations)
        if self.starts is not None:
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
        _, objective = kernel_inputs(problem)

        def climb_from(
            power: FloatArray, tolerance: float = self.tolerance, max_iterations: int = self.max_iterations
        ) -> Solution:
            history, residual = climb(gain, objective, problem.p_max_w, power, float(tolerance), max_iterations)
            return Solution(power, history, residual <= tolerance, residual)

        if start_w is None:
            first = starts.tilted(starts.shared(problem, gain))
            compete(gain, objective, problem.p_max_w, first, OPENING_STEPS)
        else:
            first = starts.given(problem, gain, start_w)
        if self.starts == 1 or (self.starts is None and start_w is not None):
            return climb_from(first)
        if self.starts == 2 or starts.are_unequal(problem, gain):
            ranking_tolerance = max(_RANKING_TOLERANCE, self.tolerance)
            openings = first, starts.strongest_alone(problem, gain, problem.p_max_w)
            better = highest(climb_from(power, ranking_tolerance) for power in openings)
            solution = better.followed_by(
                climb_from(better.power_w, self.tolerance, self.max_iterations - better.iterations)
            )
        else:
            solution = climb_from(first)
        return starts.at_the_higher_peak(solution, climb_from, gain, objective, problem.p_max_w)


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
