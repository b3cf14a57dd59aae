"""`neural`: a fixed number of learned steps on the logarithm of the powers, each from one evaluation of the DE.

The network shapes the allocation. It sets only the length of the step on the total power, whose direction is the
gradient's, so no input can make it switch everything off.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.features import (
    EXCLUSIVITY,
    MODE_CONCENTRATION,
    TINY,
    WEIGHTED_FEATURES,
    View,
    weighted_view,
)
from remimo_baselines.allocators.agents.marginals import (
    BENEFIT_OVER_COST,
    ENTRY_COLUMNS,
    LOG_RETURN,
    USER_COLUMNS,
    with_marginals,
)
from remimo_baselines.allocators.agents.network import Inputs, forward, layout
from remimo_env import Problem, evaluate_batch
from remimo_env.model.de import new_state
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray

# The first rounds go without a network. They decide the local optimum, and a network that is trained on the RE of its
# own round settles that too early, which costs 0.4%.
OPENING_ROUNDS = 8
# The network that each further round uses. Later rounds are alike, and share one.
NETWORKS = (0, 1, 1, 2, 2, 3, 3, 3)
_FEATURES = (len(ENTRY_COLUMNS) + WEIGHTED_FEATURES[0], len(USER_COLUMNS) + WEIGHTED_FEATURES[1])
_ROUND_LAYOUT = layout(_FEATURES, width=16, layers=1)
LAYOUT = {f"{name}_{network}": shape for network in set(NETWORKS) for name, shape in _ROUND_LAYOUT.items()}
STARTS = 3

# Powers stay above this share of the largest, so that an entry that was switched off can return.
_FLOOR = 1e-8
# In the answer, entries below this share of the largest are rounded to zero.
_OFF_SHARE = 1e-5


def starts(seen: View) -> Float32Array:
    """Return (STARTS, B, K, M) shares of the power. The RE has many local optima, and each start leads to its own."""
    users = seen.inputs.users[..., None]
    rich = np.exp(-6 * users[:, :, MODE_CONCENTRATION])  # The fourth power of a user's number of eigenmodes.
    favour = np.stack([np.ones_like(rich), rich, users[:, :, EXCLUSIVITY] ** 2 / rich])
    shares = favour * (seen.inputs.profile > 0) + TINY
    return shares / shares.sum(axis=(2, 3), keepdims=True)


def unroll(weights: Mapping[str, Any], problems: Sequence[Problem], xp: Any) -> Iterator[Any]:
    """Yield the (B, K, M) watts after each round, as arrays of `xp`, which is NumPy or torch.

    Problem b runs from start number b modulo `STARTS`. No gradient flows from one round to the one before. It would
    miss the path through the DE's features, and with that half-gradient, training can diverge.
    """
    seen = weighted_view(problems)
    rows = np.arange(len(problems))
    states = [new_state(kernel_inputs(problem)[0]) for problem in problems]
    unit_w = seen.typical_w[:, None, None]  # All powers below are in this unit.
    budget = xp.asarray((seen.p_max_w[:, None, None] / unit_w).astype(np.float32))
    power = last = starts(seen)[rows % STARTS, rows]
    opening = (None,) * OPENING_ROUNDS  # These rounds use no network.
    for network in opening + NETWORKS:
        inputs = Inputs(*map(xp.asarray, with_marginals(problems, states, seen, power, last)))
        output = 0.0
        whole = xp.zeros((len(problems), 2), dtype=xp.float32)
        if network is not None:
            round_weights = {name: weights[f"{name}_{network}"] for name in _ROUND_LAYOUT}
            output, whole = forward(round_weights, inputs, xp)
        # With no output these are the multiplicative step of `fast`, and half a Newton step on the total.
        lengths = xp.exp(xp.tanh(whole))[:, :, None, None]
        logits = xp.asarray(np.log(power)) + 4.5 * lengths[:, 0] * inputs.entries[:, :, BENEFIT_OVER_COST] + 2 * output
        shape = xp.exp(logits - xp.amax(logits, axis=(1, 2), keepdims=True)) + _FLOOR
        growth = xp.exp(1.5 * lengths[:, 1] * inputs.users[:, :1, LOG_RETURN, None]).clip(0.5, 2)
        total = xp.minimum(xp.asarray(power.sum(axis=(1, 2), keepdims=True)) * growth, budget)
        moved = shape * (total / shape.sum(axis=(1, 2), keepdims=True))
        if network is not None:
            yield moved * xp.asarray(unit_w)
        last = power
        # Each round is trained on its own, because gradients through several rounds can diverge.
        power = moved if xp is np else moved.detach().numpy()


@dataclass(frozen=True, eq=False, repr=False)
class NeuralAgent:
    """Runs the rounds from each start, and returns the result with the highest RE."""

    weights: Mapping[str, Float32Array]

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        *_, last = unroll(self.weights, [problem] * STARTS, np)
        useful = problem.omega.any(axis=1) & (problem.user_weights[:, None] > 0)
        power = last * useful
        power[power < _OFF_SHARE * power.max(axis=(1, 2), keepdims=True)] = 0
        power *= problem.p_max_w / np.maximum(power.sum(axis=(1, 2), keepdims=True), problem.p_max_w)
        return power[evaluate_batch(problem, power).re.argmax()]
