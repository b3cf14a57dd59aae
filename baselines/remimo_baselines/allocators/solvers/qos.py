"""`qos`: the highest RE at which every user gets a minimum rate, by the method of multipliers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.lagrangian import Lagrangian
from remimo_baselines.allocators.solvers.solution import Solution, Solver
from remimo_baselines.allocators.solvers.starts import tilted
from remimo_env import Problem, evaluate
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.objective import LN2
from remimo_env.model.problem import reweighted
from remimo_env.model.units import FloatArray

# Each start is a share of the budget, which is spread evenly, and a first multiplier. In a city, either start alone can
# end 15% below the other.
_STARTS = ((1.0, 0.01), (0.01, 0.1))
_OPENING_STEPS = 6
# The multipliers are updated after this many iterations, even if the Lagrangian is not yet near its maximum.
_MAX_ITERATIONS_PER_UPDATE = 5


@dataclass(frozen=True)
class Qos(Solver):
    """Maximise the RE subject to the budget, and to rate ≥ `min_rate` for every user, whatever its weight.

    If it finds no such allocation, `converged` is false. It then returns the one that came nearest, which has the
    least sum of ln(min_rate / rate) over the users who are short. A user without a channel is left out of that sum.

    Args:
        min_rate: In bit/s/Hz: one number, or one for each user.
        tolerance: Stop at this KKT residual. The rates are aimed at this share above their minimum.
        max_iterations: Limit on the pairs of steps from each of two starts.
    """

    min_rate: float | Sequence[float] = 1.0
    tolerance: float = 1e-4
    max_iterations: int = 200

    def __post_init__(self) -> None:
        object.__setattr__(self, "min_rate", _checked_rates(self.min_rate))
        check_number("tolerance", self.tolerance, positive=True)
        check_count("max_iterations", self.max_iterations)

    def check_problem(self, problem: Problem) -> None:
        """Refuse a problem that has another number of users than `min_rate` lists."""
        if isinstance(self.min_rate, tuple) and len(self.min_rate) != problem.users:
            raise ValueError(
                f"min_rate has length {len(self.min_rate)}, but the problem has {problem.users} users: "
                "give one number, or one for each user"
            )

    def solve(self, problem: Problem) -> Solution:
        """Return the better of two climbs. Its history is of the RE, which falls where the rates demand it."""
        self.check_problem(problem)
        min_rates = np.full(problem.users, self.min_rate)
        has_channel = problem.omega.sum(axis=(1, 2)) > 0
        solution = self._serve(problem, min_rates * has_channel, has_channel)
        all_met = (evaluate(problem, solution.power_w).rates >= min_rates).all()
        return replace(solution, converged=bool(solution.converged and all_met))

    def _serve(self, problem: Problem, min_rates: FloatArray, has_channel: np.ndarray) -> Solution:
        """Solve for minimum rates that ask nothing of a user without a channel."""

        def shortfall(solution: Solution) -> float:
            rates = evaluate(problem, solution.power_w).rates
            short = rates < min_rates
            return np.log(min_rates[short] / rates[short]).sum()

        # A trial step may leave a user without a rate. Its shortfall is then infinite, and the step is rejected.
        with np.errstate(all="ignore"):
            unconstrained = Fast(self.tolerance, self.max_iterations).solve(problem)
            if shortfall(unconstrained) == 0:
                return unconstrained
            if not problem.user_weights[has_channel].any():  # Every allocation has an RE of zero, so any weights do.
                solution = self._serve(reweighted(problem, np.ones(problem.users)), min_rates, has_channel)
                return replace(solution, re_history=np.zeros_like(solution.re_history))
            counts = has_channel & (problem.user_weights + min_rates > 0)
            uniform = tilted(np.outer(counts, np.ones(problem.beams))) * (
                problem.p_max_w / counts.sum() / problem.beams
            )
            aimed_nats = min_rates * LN2 * math.exp(self.tolerance)
            climbs = [
                self._climb(Lagrangian(problem, aimed_nats, share * uniform, multiplier))
                for share, multiplier in _STARTS
            ]
            return min(climbs, key=lambda solution: (shortfall(solution), -solution.re_history[-1]))

    def _climb(self, lagrangian: Lagrangian) -> Solution:
        """Climb the Lagrangian, and update its multipliers whenever their error is what matters most."""
        history = [lagrangian.re]
        for _ in range(_OPENING_STEPS):
            lagrangian.compete()
        since_update = 0
        for _ in range(self.max_iterations):
            lagrangian.water_fill()
            lagrangian.newton_step()
            history.append(lagrangian.re)
            since_update += 1
            residual = lagrangian.kkt_residual()
            error = lagrangian.error()
            converged = max(residual, error) <= self.tolerance
            if converged:
                break
            if error > self.tolerance and (error > residual or since_update >= _MAX_ITERATIONS_PER_UPDATE):
                lagrangian.update_multipliers()
                since_update = 0
        return Solution(lagrangian.power, np.array(history), converged, residual)


def _checked_rates(min_rate: float | Sequence[float]) -> float | tuple[float, ...]:
    """Return a float or a tuple of floats, so that solvers with equal settings are equal."""
    if isinstance(min_rate, list | tuple) or np.ndim(min_rate) > 0:
        return tuple(check_number(f"min_rate of user {k}", each) for k, each in enumerate(min_rate))  # type: ignore[arg-type]
    return check_number("min_rate", min_rate)
