"""How the true RE of `fast`'s allocation changes with the estimate of Ω that `fast` is given.

At its optimum, the gradient of the estimated RE is level on the powered entries. Differentiating that condition gives
the allocation's response, without going back through the solver's steps. It misses jumps to another local optimum.
"""

import numpy as np

from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.newton import newton_direction
from remimo_env import Problem
from remimo_env.model.de import State, new_state, sum_of_others
from remimo_env.model.objective import Objective, gradient, re_per_nat, re_value
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import FloatArray

# The response is a difference over this part of the Newton step.
_DIFFERENCE = 0.05


def log_re_gradient(estimated: Problem, true: Problem) -> FloatArray:
    """Return the (K, N, M) gradient of the logarithm of the true RE with respect to the estimate."""
    gain, objective = kernel_inputs(estimated)
    power = Fast()(estimated)
    value, true_slope = gradient(kernel_inputs(true)[0], power, objective)
    if not value > 0:
        return np.zeros_like(gain)
    state = new_state(gain)
    before = _gain_slope(gain, objective, power, state)
    direction = newton_direction(gain, objective, estimated.p_max_w, state, power, true_slope)
    # Where the RE is nearly flat the step is huge, and far past where its linear model holds.
    direction /= max(1, np.abs(direction).sum() / power.sum())
    after = _gain_slope(gain, objective, np.maximum(power + _DIFFERENCE * direction, 0), state)
    return (after - before) / (_DIFFERENCE * value * estimated.noise_w)


def _gain_slope(gain: FloatArray, objective: Objective, power: FloatArray, state: State) -> FloatArray:
    """Return the gradient of the RE with respect to the gains, and leave `state` at `power`."""
    re_value(gain, power, objective, state)
    useful = state.v / state.kappa
    harmful = (1 - state.v) / state.kappa
    gamma = np.einsum("kn,knm->km", useful, gain)
    through_signal = useful[..., None] * (power / (1 + gamma * power))[:, None]
    through_interference = harmful[..., None] * sum_of_others(power)[:, None]
    slope = through_signal - through_interference
    return slope * (objective.user_weights * re_per_nat(objective, power.sum()))[:, None, None]
