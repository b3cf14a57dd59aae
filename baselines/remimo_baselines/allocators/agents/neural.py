"""`neural`: a fixed number of learned steps on the logarithm of the powers, each from one evaluation of the DE."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.features import FEATURES, TINY, View, view
from remimo_baselines.allocators.agents.marginals import (
    BENEFIT_OVER_COST,
    ENTRY_FEATURES,
    LOGARITHMS,
    USER_FEATURES,
    describe,
)
from remimo_baselines.allocators.agents.network import Inputs, forward, layout
from remimo_env import Problem
from remimo_env.model.de import State, new_state
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray

# A fifth round gains 0.2% of RE, and takes the agent to the edge of ten times the speed of `mm`.
ROUNDS = 4
_ROUND_LAYOUT = layout((ENTRY_FEATURES + FEATURES[0], USER_FEATURES + FEATURES[1]), width=16, layers=1)
LAYOUT = {f"{name}_{step}": shape for step in range(ROUNDS) for name, shape in _ROUND_LAYOUT.items()}

# Powers stay above this share of the largest, so that an entry that was switched off can return.
_FLOOR = 1e-7
# The largest stays within e to this power of the typical total, which keeps single precision finite.
_LOG_RANGE = 16.0
# In the answer, entries below this share of the largest are rounded to zero.
_OFF = 1e-4


def unroll(weights: Mapping[str, Any], problems: Sequence[Problem], xp: Any) -> Iterator[Any]:
    """Yield the (B, K, M) watts after each round, as arrays of `xp`, which is NumPy or torch.

    No gradient flows from one round to the one before. It would miss the path through the DE's features,
    and with that half-gradient, training can diverge.
    """
    seen = view(problems)
    states = [new_state(kernel_inputs(problem)[0]) for problem in problems]
    unit_w = seen.typical_w[:, None, None]  # All powers below are in this unit.
    log_budget = xp.asarray(np.log(seen.p_max_w[:, None, None] / unit_w).astype(np.float32))
    power = seen.inputs.profile * seen.inputs.ownership + TINY
    power = last = power / power.sum(axis=(1, 2), keepdims=True)
    for step in range(ROUNDS):
        inputs = Inputs(*map(xp.asarray, _observe(problems, states, seen, power, last)))
        output, whole = forward({name: weights[f"{name}_{step}"] for name in _ROUND_LAYOUT}, inputs)
        # With no output this is the multiplicative step of `fast`. An output for the whole problem scales it.
        ascent = inputs.entries[:, :, BENEFIT_OVER_COST] * (3 * xp.exp(whole[:, :1, None].clip(-3, 3)))
        logits = xp.asarray(np.log(power)) + ascent + 2 * output
        top = xp.amax(logits, axis=(1, 2), keepdims=True)
        shape = xp.exp(logits - top) + _FLOOR
        room = log_budget - xp.log(shape.sum(axis=(1, 2), keepdims=True))
        moved = shape * xp.exp(xp.minimum(top.clip(-_LOG_RANGE, _LOG_RANGE), room))
        yield moved * xp.asarray(unit_w)
        last, power = power, moved if xp is np else moved.detach().numpy()


def _observe(
    problems: Sequence[Problem], states: Sequence[State], seen: View, power: Float32Array, last: Float32Array
) -> Inputs:
    """Evaluate the DE at `power`, and append what it says to the fixed features."""
    batch, users, beams = power.shape
    entries = np.empty((batch, users, ENTRY_FEATURES, beams), np.float32)
    per_user = np.empty((batch, users, USER_FEATURES), np.float32)
    for b, (problem, state, unit_w) in enumerate(zip(problems, states, seen.typical_w.tolist(), strict=True)):
        describe(
            *kernel_inputs(problem),
            problem.p_max_w,
            unit_w,
            power[b],
            last[b],
            state,
            entries[b],
            per_user[b],
        )
    np.log(entries[:, :, :LOGARITHMS], out=entries[:, :, :LOGARITHMS])  # Vectorised, unlike Numba's.
    entries[:, :, :LOGARITHMS] /= 3
    return seen.inputs._replace(
        entries=np.concatenate([entries, seen.inputs.entries], axis=2),
        users=np.concatenate([per_user, seen.inputs.users], axis=2),
    )


@dataclass(frozen=True, eq=False, repr=False)
class NeuralAgent:
    """Decides in `ROUNDS` passes of the network, with one evaluation of the DE before each."""

    weights: Mapping[str, Float32Array]

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        *_, last = unroll(self.weights, [problem], np)
        power = last[0] * problem.omega.any(axis=1)
        power[power < _OFF * power.max()] = 0
        return power * (problem.p_max_w / max(power.sum(), problem.p_max_w))
