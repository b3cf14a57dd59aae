"""`denoiser`: a convolutional network over each user's beams. It fits any K, N and M.

A thin branch runs on each eigenmode, and a wide one on their mean. As in `agents/network.py`, training passes torch
tensors, and a trained estimator passes NumPy arrays, to the same code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.network import mix, rectified_sum
from remimo_baselines.allocators.estimators.evidence import Evidence
from remimo_env.model.units import Float32Array, FloatArray

_THIN = 8
_WIDE = 32
_DILATIONS = (1, 2, 4, 8, 1)
_ENTRY_FEATURES = 6
_MODE_FEATURES = 3
_BEAM_FEATURES = 7
_USER_FEATURES = 6
LAYOUT = {
    "in_entry": (_ENTRY_FEATURES, _THIN),
    "in_mode": (_MODE_FEATURES, _THIN),
    "in_beam": (_THIN + _BEAM_FEATURES, _WIDE),
    "in_user": (_USER_FEATURES, _WIDE),
    **{f"wide{layer}": (3 * _WIDE, _WIDE) for layer in range(len(_DILATIONS))},
    **{f"context{layer}": (2 * _WIDE, _WIDE) for layer in range(len(_DILATIONS))},
    **{f"bias{layer}": (1, _WIDE) for layer in range(len(_DILATIONS))},
    "thin": (_THIN, _THIN),
    "to_thin": (_WIDE, _THIN),
    "out_entry": (_THIN, 2),
    "out_beam": (_WIDE, 2),
    "out_direct": (_ENTRY_FEATURES, 2),
}


class Features(NamedTuple):
    """B problems as the network sees them."""

    entries: Any
    """(B, K, N, F, M)."""
    modes: Any
    """(B, K, N, F, 1)."""
    beams: Any
    """(B, K, F, M)."""
    users: Any
    """(B, K, F, 1)."""
    rough: Any
    """(B, K, N, M) an estimate that the network corrects."""
    plug_in: Any
    """(B, K, N, M) the other estimate that it may use."""


def describe(evidence: Sequence[Evidence]) -> Features:
    """Return the features, which are on log scales but for the few that averaging needs on a linear one."""
    measured = np.stack([each.measured for each in evidence], dtype=np.float32)
    samples = np.stack([each.samples for each in evidence], dtype=np.float32)[..., None, None]
    signal = measured - 1
    noise = 1 / np.sqrt(samples)
    own_shares, shares, level = mean_shares(signal, noise)
    # The eigenmodes are pooled by their shares, which is best in noise, and a mean gain of 1 stays 1.
    weighted_sum = (shares * signal).sum(axis=2, keepdims=True)
    pooled = weighted_sum / (shares * shares).mean(axis=2, keepdims=True) / shares.shape[2]
    near = _blur(pooled, 1)
    wider = _blur(_blur(near, 1), 2)
    widest = _blur(_blur(wider, 3), 4)
    peak = np.maximum(near.max(axis=3, keepdims=True), 0) + 0.3 * noise
    rough = shares * (np.maximum(near, 0) + 0.2 * noise)

    scale = 1 / (1 + rough)
    deviation = (signal - rough) * scale
    local = _blur(signal, 1)
    entries = [
        np.log(measured * scale + 0.05),
        np.log((np.maximum(local, 0) + noise) / (rough + noise)),
        np.minimum(_blur(_blur(deviation, 1), 2) * 2, 6),
        np.minimum(deviation, 6),
        np.log(rough) / 3,
        1 - scale,
    ]
    log_samples = np.log(samples).clip(max=6) / 2
    log_level = np.log(level) / 3
    beams = [
        pooled / peak,
        wider / peak,
        widest / peak,
        np.log(np.maximum(pooled, 0) + noise) / 2,
        np.log((np.maximum(near, 0) + 0.2 * noise) / peak) / 2,
        np.log((np.maximum(wider, 0) + 0.1 * noise) / peak) / 2,
        np.log((np.maximum(widest, 0) + 0.05 * noise) / peak) / 2,
    ]
    users = [log_samples, log_level, np.log(peak / level) / 2, np.log(peak) / 3, np.log(shares.shape[2]) / 2, 1]
    return Features(
        np.stack(entries, axis=3),
        np.stack(np.broadcast_arrays(np.log(shares), np.log(own_shares / shares), log_samples), axis=3),
        np.concatenate(beams, axis=2),
        np.concatenate(np.broadcast_arrays(*users), axis=2, dtype=np.float32),
        rough,
        np.maximum(signal, 0),
    )


def mean_shares(signal: np.ndarray, noise: np.ndarray) -> tuple[Float32Array, Float32Array, Float32Array]:
    """Return the measured shares, the same shares drawn towards the other users', and each user's mean gain.

    An eigenmode's share is its gain over the mean gain of its user's eigenmodes.
    """
    error = noise / np.float32(np.sqrt(signal.shape[3]))
    gains = np.maximum(signal.mean(axis=3, keepdims=True), 0) + error / 2
    level = gains.mean(axis=2, keepdims=True)
    own = gains / level
    trust = level**2 / (level**2 + (3 * error) ** 2)
    blended = trust * own + (1 - trust) * own.mean(axis=1, keepdims=True)
    return own, np.maximum(blended, 1e-4), level


def _blur(values: np.ndarray, reach: int) -> Float32Array:
    return 0.5 * values + 0.25 * (np.roll(values, reach, axis=-1) + np.roll(values, -reach, axis=-1))


def denoise(weights: Mapping[str, Any], features: Features, xp: Any) -> Any:
    """Return (B, K, N, M) gains in the unit of the evidence. `xp` is NumPy or torch."""
    thin = rectified_sum(mix(weights["in_entry"], features.entries), mix(weights["in_mode"], features.modes))
    wide = mix(weights["in_beam"], xp.concatenate([thin.mean(axis=2), features.beams], axis=2))
    wide = wide + mix(weights["in_user"], features.users)
    for layer, dilation in enumerate(_DILATIONS):
        taps = xp.concatenate([xp.roll(wide, dilation, -1), wide, xp.roll(wide, -dilation, -1)], axis=2)
        # The users of one cell have profiles of one kind, and together they show that kind better than each alone.
        user = wide.mean(axis=3)
        to_user = weights[f"context{layer}"]
        context = user @ to_user[:_WIDE] + user.mean(axis=1, keepdims=True) @ to_user[_WIDE:] + weights[f"bias{layer}"]
        wide = wide + rectified_sum(mix(weights[f"wide{layer}"], taps), context[..., None])
    thin = rectified_sum(mix(weights["thin"], thin), mix(weights["to_thin"], wide)[:, :, None])
    output = mix(weights["out_entry"], thin) + mix(weights["out_direct"], features.entries)
    output = output + mix(weights["out_beam"], wide)[:, :, None]
    trust = 1 / (1 + xp.exp(3 - output[..., 1, :].clip(-20, 20)))
    corrected_part = (1 - trust) * features.rough * xp.exp(output[..., 0, :].clip(-12, 5))
    return corrected_part + trust * features.plug_in


@dataclass(frozen=True, eq=False, repr=False)
class Denoiser:
    """The trained network as an estimator."""

    weights: Mapping[str, Float32Array]

    def __call__(self, evidence: Evidence) -> FloatArray:
        """Return (K, N, M) gains in the unit of the evidence."""
        return denoise(self.weights, describe([evidence]), np)[0]
