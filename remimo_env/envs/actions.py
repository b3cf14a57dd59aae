"""The action coding: K·M shares and one total, each in [-1, 1] on a log-like scale.

The last entry of an action says how much of the budget is spent. The others say how that power is shared over the K
users and M beams. `decode` turns an action into powers, and `encode_action` does the reverse.
"""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from remimo_env.model.arrays import scale
from remimo_env.model.checks import real_array
from remimo_env.model.metrics import check_power
from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import inlined, kernel
from remimo_env.runtime.simd import total

# An entry a weighs expm1(steepness · (a + 1)): exponential over most of the range, and exactly zero at -1.
SHARE_STEEPNESS = 7.0
# An action of 0 spends 12% of the budget, about what the optimum spends at 45 dBm.
TOTAL_STEEPNESS = 2.0
# `_weight` halves its exponent this many times, which takes it below 0.11, and later doubles it as often.
_DOUBLINGS = 7
# The Taylor coefficients of expm1, highest order first. Below 0.11, these terms leave only a rounding error.
_SERIES = tuple(1 / math.factorial(order) for order in range(9, 0, -1))


def action_space(users: int, beams: int) -> Box:
    """Return the space of actions."""
    return Box(-1.0, 1.0, (users * beams + 1,), np.float32)


def encode_action(power_w: ArrayLike, shape: tuple[int, int], p_max_w: float) -> Float32Array:
    """Return the action that decodes to a feasible (K, M) allocation. Its largest share is +1."""
    power = check_power(power_w, shape, p_max_w).ravel()
    shares = power / power.max() if power.any() else power
    spent = min(power.sum() / p_max_w, 1.0)
    share_entries = _to_unit(shares, SHARE_STEEPNESS)
    total_entry = _to_unit(spent, TOTAL_STEEPNESS)
    return np.append(share_entries, total_entry).astype(np.float32)


def decode_action(action: ArrayLike, shape: tuple[int, int], p_max_w: float) -> FloatArray:
    """Return the (K, M) allocation in watts that an action stands for."""
    power = np.empty(shape)
    decode(checked_actions(action, (power.size + 1,)), p_max_w, power)
    return power


def checked_actions(actions: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return finite actions of this shape in a form that the kernels take."""
    array = real_array("the action", actions)
    if array.shape != shape:
        raise ValueError(f"the action must have shape {shape}, got {array.shape}")
    if array.dtype != np.float32 or not array.flags.carray:
        array = np.array(array, dtype=np.float64, order="C")
    if not _all_finite(array):
        raise ValueError("the action must be finite, but it holds NaN or infinity")
    return array


@kernel
def decode(action: np.ndarray, total_w: float, power: FloatArray) -> None:
    """Fill (K, M) `power`, where an action of +1 in the last entry spends `total_w`."""
    flat = np.ravel(power)
    for entry in range(len(flat)):
        flat[entry] = _weight(action[entry], SHARE_STEEPNESS)
    summed_weights = total(flat)
    if summed_weights > 0.0:
        spent_fraction = _weight(action[-1], TOTAL_STEEPNESS) / _weight(1.0, TOTAL_STEEPNESS)
        scale(flat, total_w * spent_fraction / summed_weights)


@inlined
def _weight(action: float, steepness: float) -> float:
    """Return expm1(steepness · (action + 1)), with the action clipped to [-1, 1].

    A call to exp cannot be vectorised, so this sums the series for a small exponent, and then doubles the exponent.
    """
    shifted = min(max(np.float64(action) + 1.0, 0.0), 2.0)
    x = steepness * shifted * 0.5**_DOUBLINGS
    value = 0.0
    for coefficient in _SERIES:
        value = (value + coefficient) * x
    for _ in range(_DOUBLINGS):
        value *= value + 2.0  # expm1(2x) = expm1(x) · (expm1(x) + 2).
    return value


@kernel
def _all_finite(values: np.ndarray) -> bool:
    not_finite = 0
    for value in np.ravel(values):
        not_finite += not abs(value) < np.inf  # Counts NaN and infinity without a branch.
    return not_finite == 0


def _to_unit(fraction: FloatArray | float, steepness: float) -> FloatArray:
    """Return the action entry whose `_weight` is this fraction of the largest weight."""
    return np.log1p(fraction * math.expm1(2 * steepness)) / steepness - 1
