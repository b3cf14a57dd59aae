"""What the agents see of a problem. No feature depends on the order or the number of users, antennas or beams."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.network import Inputs
from remimo_env import Problem
from remimo_env.model.batch import stack_objectives
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray

# Of an entry: its gain over the user's best and over the others' on that beam; its SNR; its best eigenmode's share.
RELATIVE_GAIN, ADVANTAGE, ENTRY_SNR, TOP_MODE_SHARE = ENTRY_COLUMNS = range(4)
# Of a user. Exclusivity is how far it has its beams to itself, and the constant serves as a bias.
MODE_CONCENTRATION, BEAM_CONCENTRATION, EXCLUSIVITY, BEST_SNR, BUDGET, SE_WEIGHT, CONSTANT = USER_COLUMNS = range(7)
FEATURES = (len(ENTRY_COLUMNS), len(USER_COLUMNS))

# Beyond the point where the amplifiers draw this share of the circuit power, more power rarely pays.
_TYPICAL_LOAD = 0.2
# Guards ratios and logarithms of zero gains, and is far below any gain that matters.
TINY = 1e-30


class View(NamedTuple):
    """Features of a batch of B problems."""

    inputs: Inputs
    typical_w: FloatArray
    """(B,) a plausible total power, to measure the others against."""
    p_max_w: FloatArray


def view(problems: Sequence[Problem]) -> View:
    """Describe problems of one size, by their gains alone: the DE is not evaluated."""
    gain = np.stack([kernel_inputs(problem)[0] for problem in problems], dtype=np.float32)
    objectives = stack_objectives(problems)
    inefficiency, circuit_w = objectives.inefficiency, objectives.circuit_w
    p_max_w = np.array([problem.p_max_w for problem in problems])
    typical_w = np.minimum(p_max_w, _TYPICAL_LOAD * circuit_w / inefficiency)

    snr = gain * typical_w.astype(np.float32)[:, None, None, None]
    beam_snr, mode_snr = snr.sum(axis=2), snr.sum(axis=3)
    user_snr, best_snr = mode_snr.sum(axis=2, keepdims=True), beam_snr.max(axis=2, keepdims=True)
    profile = beam_snr / (user_snr + TINY)
    ownership = beam_snr / (beam_snr.sum(axis=1, keepdims=True) + TINY)
    audible = (user_snr > 0).astype(np.float32)
    share = 1 / np.maximum(audible.sum(axis=1, keepdims=True), 1)
    entries = [
        _bounded_log(beam_snr / (best_snr + TINY), 8),
        _bounded_log(ownership / (1.0001 - ownership), 9),
        _bounded_log(beam_snr * share, 10),
        snr.max(axis=2) / (beam_snr + TINY),
    ]
    users = np.empty((*mode_snr.shape[:2], FEATURES[1]), np.float32)
    users[..., MODE_CONCENTRATION] = 2 * _bounded_log(((mode_snr / (user_snr + TINY)) ** 2).sum(axis=2), 4)
    users[..., BEAM_CONCENTRATION] = _bounded_log((profile**2).sum(axis=2), 6)
    users[..., EXCLUSIVITY] = (profile * ownership).sum(axis=2)
    users[..., BEST_SNR] = _bounded_log(best_snr * share, 10)[..., 0]
    users[..., BUDGET] = np.log(p_max_w * inefficiency / circuit_w).clip(-6, 1)[:, None] / 3
    users[..., SE_WEIGHT] = np.minimum(np.log1p(objectives.se_weight / objectives.ee_weight * circuit_w), 3)[:, None]
    users[..., CONSTANT] = 1
    inputs = Inputs(np.stack(entries, axis=2), users, profile, ownership, (audible * share).swapaxes(1, 2))
    return View(inputs, typical_w, p_max_w)


def _bounded_log(ratio: Float32Array, limit: float) -> Float32Array:
    """Take the logarithm, limit it to ±`limit`, and scale it to order 1."""
    return np.log(ratio.clip(math.exp(-limit), math.exp(limit))) / 3
