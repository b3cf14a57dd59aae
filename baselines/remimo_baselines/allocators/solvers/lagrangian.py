"""The augmented Lagrangian of the RE under minimum rates, and the steps of `fast` on it.

A user's shortfall is d = ln(minimum / rate). With its multiplier μ and a stiffness ρ, the function to climb is

    L = ln RE − Σ_k μ_k exp(ρ d_k) / ρ.

The logarithms free μ and ρ of units. A user's pull, μ exp(ρ d), is the percent of RE that a percent of its rate is
worth in L. So L has the gradient of an RE in which the users who pull have more weight, and the RE's kernels serve.
Where the multipliers equal the pulls, a maximum of L is a KKT point of the RE under the minimum rates.
"""

import numpy as np

from remimo_baselines.allocators.solvers.ascent import kkt_residual, spends_budget
from remimo_baselines.allocators.solvers.newton import conjugate_gradients, curvature_at, support
from remimo_baselines.allocators.solvers.pricing import best_response, multiplicative_step
from remimo_env import Problem
from remimo_env.model.de import new_state
from remimo_env.model.objective import Objective, break_even, consumed_w, re_per_nat, re_slope, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# From this pull on, a penalty grows only linearly. So where the minima are out of reach, L minimises Σ max(d, 0).
_MAX_PULL = 1e3
# One update changes a multiplier by at most this factor, since the pulls are rough until L is at its maximum.
_MAX_CHANGE = 5.0
# The stiffness starts low, where L is easy to climb. It grows with each update that brings too little progress.
_FIRST_STIFFNESS = 2.0
_MAX_STIFFNESS = 30.0
_STIFFENING = 1.5
_ENOUGH_PROGRESS = 0.25
# A step that does not raise L is shortened by the factor below, for at most this many tries.
_MAX_TRIES = 12
_BACKTRACK_FACTOR = 0.3


class Lagrangian:
    """L for one problem, and an allocation that climbs it.

    Args:
        problem: The problem.
        min_nats: (K,) minimum rates. A user without a channel must have zero.
        power: (K, M) start, which gives a rate to each user with a minimum, and to some user with a weight.
        multiplier: The first μ of each user with a minimum.
    """

    def __init__(self, problem: Problem, min_nats: FloatArray, power: FloatArray, multiplier: float) -> None:
        self._gain, self._objective = kernel_inputs(problem)
        self._p_max_w = problem.p_max_w
        self._state = new_state(self._gain)
        # The minima, multipliers, shortfalls and pulls are those of the users who are listed here.
        self._users = np.flatnonzero(min_nats)
        self._min_nats = min_nats[self._users]
        self._multipliers = np.full(len(self._users), multiplier)
        self._stiffness = _FIRST_STIFFNESS
        self._last_error = np.inf
        self.power = power
        self._evaluate(power)

    def error(self) -> float:
        """Return the largest shortfall that a higher multiplier could mend, or the share of RE lost to surpluses."""
        mendable = self.shortfalls[self._pulls < _MAX_PULL]
        surplus_cost = np.minimum(self._pulls, 1) @ np.maximum(-self.shortfalls, 0)
        return mendable.max(initial=surplus_cost)

    def kkt_residual(self) -> float:
        """Return the KKT residual of the RE that has the gradient of L."""
        tangent = self._tangent()
        slope = re_slope(self._gain, self.power, tangent, self._state)
        value = (tangent.user_weights @ self._state.rates) * re_per_nat(tangent, self.power.sum())
        return kkt_residual(self.power, slope, value, self._p_max_w)

    def update_multipliers(self) -> None:
        """Move the multipliers to the pulls."""
        error = self.error()
        if error > _ENOUGH_PROGRESS * self._last_error:
            self._stiffness = min(_STIFFENING * self._stiffness, _MAX_STIFFNESS)
        self._last_error = error
        self._multipliers = self._pulls.clip(self._multipliers / _MAX_CHANGE, self._multipliers * _MAX_CHANGE)
        self._evaluate(self.power)

    def compete(self) -> None:
        """Take a multiplicative step, which leaves every entry on."""
        target = self.power.copy()
        multiplicative_step(self._gain, self._tangent(), self._p_max_w, target, self._state)
        self._search(target - self.power)

    def water_fill(self) -> None:
        """Step towards the water-filling against prices, which switches entries on and off."""
        target = best_response(self._gain, self._tangent(), self._p_max_w, self.power, self._state)
        self._search(target - self.power)

    def newton_step(self) -> None:
        """Take a Newton step on the entries that are on."""
        powered, watts = support(self.power)
        curvature = curvature_at(self._gain, self._tangent().user_weights, self.power, self._state, powered)
        total_w = watts.sum()
        level = break_even(self._objective, total_w, self._nats)
        mean_slope = watts @ curvature.slope / total_w
        on_budget = bool(spends_budget(total_w, self._p_max_w) and mean_slope > level)
        if on_budget:
            level = mean_slope
        # A step that is cut off at zero watts would upset the rates. With this much more concavity, no entry moves by
        # much more than its own power. It vanishes at the optimum.
        damping = np.abs(curvature.slope - level) / watts
        curvature = curvature._replace(diagonal=curvature.diagonal + damping, rate_penalties=self._rate_penalties())
        step = np.zeros(self.power.shape)
        step.flat[powered] = conjugate_gradients(curvature, self._objective, self._nats, watts, on_budget)
        self._search(step, on_budget)

    def _evaluate(self, power: FloatArray) -> None:
        """Solve the DE for `power`, and set the RE, the shortfalls, the pulls and the value of L."""
        self.re = re_value(self._gain, power, self._objective, self._state)
        self._nats = float(self._objective.user_weights @ self._state.rates)
        self.shortfalls = np.log(self._min_nats / self._state.rates[self._users])
        past_the_cap = np.log(self._multipliers / _MAX_PULL) + self._stiffness * self.shortfalls
        self._pulls = _MAX_PULL * np.exp(np.minimum(past_the_cap, 0))
        penalties = self._pulls * (1 + np.maximum(past_the_cap, 0)) / self._stiffness
        self.value = np.log(self.re) - penalties.sum()

    def _tangent(self) -> Objective:
        """Return the RE whose gradient here is that of L, times the true RE."""
        objective = self._objective
        weights = objective.user_weights.copy()
        weights[self._users] += self._nats * self._pulls / self._state.rates[self._users]
        # The added weights must not raise the price of energy, so a part of the EE's weight goes over to the SE.
        ee_weight = objective.ee_weight / (1 + self._pulls.sum())
        se_weight = objective.se_weight + (objective.ee_weight - ee_weight) / consumed_w(objective, self.power.sum())
        return Objective(ee_weight, se_weight, objective.inefficiency, objective.circuit_w, weights)

    def _rate_penalties(self) -> FloatArray:
        """Return the (K,) second derivatives of the penalties by the rates, in the unit of the sum rate."""
        bends = self._pulls * (1 + self._stiffness * (self._pulls < _MAX_PULL))
        penalties = np.zeros(len(self.power))
        penalties[self._users] = self._nats * bends / self._state.rates[self._users] ** 2
        return penalties

    def _search(self, step: FloatArray, on_budget: bool = False) -> None:
        """Take as much of the step as raises L."""
        before = self.value
        for _ in range(_MAX_TRIES):
            trial = np.maximum(self.power + step, 0)
            total_w = trial.sum()
            if on_budget or total_w > self._p_max_w:
                trial *= self._p_max_w / total_w
            self._evaluate(trial)
            if self.value > before:
                self.power = trial
                return
            step = step * _BACKTRACK_FACTOR
        self._evaluate(self.power)
