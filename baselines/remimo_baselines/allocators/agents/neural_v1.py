"""The `neural` of release 1.0.0, for its agent files and checkpoints. Their answers must not change.

Here the network's outputs set the total power too, so on channels unlike its training's it can switch everything off.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.features import FEATURES, TINY, view
from remimo_baselines.allocators.agents.marginals import BENEFIT_OVER_COST, ENTRY_COLUMNS, LOG_RETURN, with_marginals
from remimo_baselines.allocators.agents.network import Inputs, forward, layout
from remimo_env import Problem
from remimo_env.model.de import new_state
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray

ROUNDS = 4
_ROUND_LAYOUT = layout((len(ENTRY_COLUMNS) + FEATURES[0], LOG_RETURN + FEATURES[1]), width=16, layers=1)
LAYOUT = {f"{name}_{step}": shape for step in range(ROUNDS) for name, shape in _ROUND_LAYOUT.items()}

# Powers stay above this share of the largest, so that an entry that was switched off can return.
_FLOOR = 1e-7
# The largest stays within e to this power of the typical total, which keeps single precision finite.
_LOG_RANGE = 16.0
# In the answer, entries below this share of the largest are rounded to zero.
_OFF_SHARE = 1e-4


def unroll(weights: Mapping[str, Any], problems: Sequence[Problem], xp: Any) -> Iterator[Any]:
    """Yield the (B, K, M) watts after each round, as arrays of `xp`, which is NumPy or torch."""
    seen = view(problems)
    states = [new_state(kernel_inputs(problem)[0]) for problem in problems]
    unit_w = seen.typical_w[:, None, None]  # All powers below are in this unit.
    log_budget = xp.asarray(np.log(seen.p_max_w[:, None, None] / unit_w).astype(np.float32))
    power = seen.inputs.profile * seen.inputs.ownership + TINY
    power = power / power.sum(axis=(1, 2), keepdims=True)
    last = power
    for step in range(ROUNDS):
        inputs = with_marginals(problems, states, seen, power, last)
        # The networks of release 1.0.0 were trained without this feature.
        inputs = inputs._replace(users=np.delete(inputs.users, LOG_RETURN, axis=2))
        inputs = Inputs(*map(xp.asarray, inputs))
        round_weights = {name: weights[f"{name}_{step}"] for name in _ROUND_LAYOUT}
        output, whole = forward(round_weights, inputs, xp)
        # With no output this is the multiplicative step of `fast`. An output for the whole problem scales it.
        ascent = inputs.entries[:, :, BENEFIT_OVER_COST] * (3 * xp.exp(whole[:, :1, None].clip(-3, 3)))
        logits = xp.asarray(np.log(power)) + ascent + 2 * output
        top = xp.amax(logits, axis=(1, 2), keepdims=True)
        shape = xp.exp(logits - top) + _FLOOR
        room = log_budget - xp.log(shape.sum(axis=(1, 2), keepdims=True))
        moved = shape * xp.exp(xp.minimum(top.clip(-_LOG_RANGE, _LOG_RANGE), room))
        yield moved * xp.asarray(unit_w)
        last = power
        power = moved if xp is np else moved.detach().numpy()


@dataclass(frozen=True, eq=False, repr=False)
class NeuralAgent:
    """Decides in `ROUNDS` passes of the network, with one evaluation of the DE before each."""

    weights: Mapping[str, Float32Array]

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        *_, last = unroll(self.weights, [problem], np)
        power = last[0] * problem.omega.any(axis=1)
        power[power < _OFF_SHARE * power.max()] = 0
        return power * (problem.p_max_w / max(power.sum(), problem.p_max_w))
