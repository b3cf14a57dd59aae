"""What the agents see of a problem. The features fit any order and number of users, antennas and beams."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.network import Inputs, advantage
from remimo_env import Problem
from remimo_env.model.batch import stack_objectives
from remimo_env.model.problem import kernel_inputs
from remimo_env.model.units import Float32Array, FloatArray

# These are the columns of an entry's features.
ENTRY_COLUMNS = range(4)
RELATIVE_GAIN = 0  # Its gain over the user's best gain.
ADVANTAGE = 1  # Its gain over the other users' gain on that beam.
ENTRY_SNR = 2
TOP_MODE_SHARE = 3  # The share of its best eigenmode.

# These are the columns of a user's features.
USER_COLUMNS = range(7)
MODE_CONCENTRATION = 0
BEAM_CONCENTRATION = 1
EXCLUSIVITY = 2  # How far the user has its beams to itself.
BEST_SNR = 3
BUDGET = 4
SE_WEIGHT = 5
CONSTANT = 6  # It serves as a bias.

FEATURES = (len(ENTRY_COLUMNS), len(USER_COLUMNS))
WEIGHTED_FEATURES = (FEATURES[0] + 5, FEATURES[1] + 7)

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
    """Describe problems of one size, by their gains alone: the DE is not evaluated, and weights are ignored."""
    return _view(problems, _gains(problems), np.ones((len(problems), 1, 1), np.float32))


def weighted_view(problems: Sequence[Problem], gain: Float32Array | None = None) -> View:
    """Extend `view` to weighted users and to any SNR. `gain` replaces the problems' (B, K, N, M) Ω over the noise.

    A user claims a beam by its profile times its `value`, not by its gain. Interference reaches a user through its
    own channel, so a user who is 60 dB stronger suffers as much, and is worth only a logarithm more.
    """
    weights = stack_objectives(problems).user_weights.astype(np.float32)[..., None]
    if gain is None:
        gain = _gains(problems)
    gain = gain * (weights > 0)[..., None]
    typical_w = _typical_w(problems)[0].astype(np.float32)[:, None, None]
    beam_snr = gain.sum(axis=2) * typical_w
    best_snr = beam_snr.max(axis=2, keepdims=True)
    relative = _over_largest(beam_snr, axis=2)
    # The mean SNR of a beam that is drawn in proportion to its gain.
    mean_snr = best_snr * _ratio((relative**2).sum(axis=2), relative.sum(axis=2))[..., None]
    value = _over_largest(weights * np.log1p(mean_snr), axis=1)
    seen = _view(problems, gain, _ratio(value, beam_snr.sum(axis=2, keepdims=True)))

    ownership = seen.inputs.ownership
    first_watt = _over_largest(weights * beam_snr, axis=(1, 2))
    ranked = np.sort(np.pad(ownership, ((0, 0), (1, 0), (0, 0))), axis=1)
    # A user's strongest rival on a beam is the top user. The top user's is the runner-up.
    top = ranked[:, -1:]
    runner_up = ranked[:, -2:-1]
    rival = np.where(ownership < top, top, runner_up)
    lead = _ratio(ownership, rival + 1e-6)
    # Equal users are ranked by their index. Without that, nothing could choose one of them.
    rank = np.argsort(np.argsort(-value, axis=1, kind="stable"), axis=1).astype(np.float32)
    entries: dict[str, np.ndarray] = {
        "lead over the strongest rival": bounded_log(lead, 6),
        "sign of that lead": (lead - 1) / (np.abs(lead - 1) + 0.1),
        "gain of a first watt": bounded_log(first_watt, 9),
        "nearness to the best such": np.maximum(8 * first_watt - 7, 0),
        "SNR over its whole range": bounded_log(beam_snr, 30) / 4,
    }
    users: dict[str, np.ndarray] = {
        "weight": bounded_log(weights, 6),
        "value": bounded_log(value, 6),
        "nearness to the best value": np.maximum(8 * value - 7, 0),
        "first in value": (rank == 0).astype(np.float32),
        "rank in value": 1 / (1 + rank),
        "SNR over its whole range": bounded_log(mean_snr, 30) / 4,
        "users per beam": np.full_like(value, math.log(value.shape[1] / beam_snr.shape[2]) / 3),
    }
    return extended(seen, entries.values(), users.values())


def extended(seen: View, entries: Iterable[Float32Array], users: Iterable[Float32Array]) -> View:
    """Append (B, K, M) features of the entries and (B, K, 1) features of the users."""
    inputs = seen.inputs._replace(
        entries=np.concatenate([seen.inputs.entries, *(each[:, :, None] for each in entries)], axis=2),
        users=np.concatenate([seen.inputs.users, *users], axis=2),
    )
    return seen._replace(inputs=inputs)


def _view(problems: Sequence[Problem], gain: Float32Array, claim_per_snr: Float32Array) -> View:
    objectives = stack_objectives(problems)
    typical_w, p_max_w = _typical_w(problems)
    snr = gain * typical_w.astype(np.float32)[:, None, None, None]
    beam_snr = snr.sum(axis=2)
    mode_snr = snr.sum(axis=3)
    user_snr = mode_snr.sum(axis=2, keepdims=True)
    best_snr = beam_snr.max(axis=2, keepdims=True)
    profile = _ratio(beam_snr, user_snr)
    claims = beam_snr * claim_per_snr
    ownership = _ratio(claims, claims.sum(axis=1, keepdims=True))
    has_channel = (user_snr > 0).astype(np.float32)
    share = 1 / np.maximum(has_channel.sum(axis=1, keepdims=True), 1)

    entries = np.empty((*beam_snr.shape[:2], len(ENTRY_COLUMNS), beam_snr.shape[2]), np.float32)
    entries[:, :, RELATIVE_GAIN] = bounded_log(_ratio(beam_snr, best_snr), 8)
    entries[:, :, ADVANTAGE] = advantage(ownership, np)
    entries[:, :, ENTRY_SNR] = bounded_log(beam_snr * share, 10)
    entries[:, :, TOP_MODE_SHARE] = _ratio(snr.max(axis=2), beam_snr)
    users = np.empty((*mode_snr.shape[:2], len(USER_COLUMNS)), np.float32)
    users[..., MODE_CONCENTRATION] = 2 * bounded_log((_ratio(mode_snr, user_snr) ** 2).sum(axis=2), 4)
    users[..., BEAM_CONCENTRATION] = bounded_log((profile**2).sum(axis=2), 6)
    users[..., EXCLUSIVITY] = (profile * ownership).sum(axis=2)
    users[..., BEST_SNR] = bounded_log(best_snr * share, 10)[..., 0]
    users[..., BUDGET] = np.log(p_max_w * objectives.inefficiency / objectives.circuit_w).clip(-6, 1)[:, None] / 3
    se_weight = objectives.se_weight / objectives.ee_weight * objectives.circuit_w
    users[..., SE_WEIGHT] = np.minimum(np.log1p(se_weight), 3)[:, None]
    users[..., CONSTANT] = 1
    average = (has_channel * share).swapaxes(1, 2)
    return View(Inputs(entries, users, profile, ownership, average), typical_w, p_max_w)


def _gains(problems: Sequence[Problem]) -> Float32Array:
    return np.stack([kernel_inputs(problem)[0] for problem in problems], dtype=np.float32)


def _typical_w(problems: Sequence[Problem]) -> tuple[FloatArray, FloatArray]:
    """Return each problem's typical total power, and its budget."""
    objectives = (kernel_inputs(problem)[1] for problem in problems)
    p_max_w = [each.p_max_w for each in problems]
    loaded_w = [_TYPICAL_LOAD * objective.circuit_w / objective.inefficiency for objective in objectives]
    return np.minimum(p_max_w, loaded_w), np.array(p_max_w)


def _ratio(values: np.ndarray, unit: np.ndarray) -> Float32Array:
    return values / (unit + TINY)


def _over_largest(values: Float32Array, axis: int | tuple[int, ...]) -> Float32Array:
    return _ratio(values, values.max(axis=axis, keepdims=True))


def bounded_log(ratio: Float32Array, limit: float) -> Float32Array:
    """Take the logarithm, limit it to ±`limit`, and scale it to order 1."""
    return np.log(ratio.clip(math.exp(-limit), math.exp(limit))) / 3
