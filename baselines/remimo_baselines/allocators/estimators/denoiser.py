"""`denoiser`: a convolutional network over each user's beams. It fits any K, N and M.

A thin branch runs on each eigenmode, and a wide one on their mean. As in `agents/network.py`, training passes torch
tensors, and a trained estimator passes NumPy arrays, to the same code.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.network import mix, rectified_sum
from remimo_baselines.allocators.estimators.evidence import Evidence
from remimo_env.model.units import Float32Array, FloatArray

_THIN, _WIDE, _DILATIONS = 10, 32, (1, 2, 4, 8, 1)
_ENTRY_FEATURES, _MODE_FEATURES, _BEAM_FEATURES = 7, 3, 4
LAYOUT = {
    "in_entry": (_ENTRY_FEATURES, _THIN),
    "in_mode": (_MODE_FEATURES, _THIN),
    "in_beam": (_THIN + _BEAM_FEATURES + _MODE_FEATURES, _WIDE),
    **{f"wide{layer}": (3 * _WIDE, _WIDE) for layer in range(len(_DILATIONS))},
    **{f"context{layer}": (_WIDE, _WIDE) for layer in range(len(_DILATIONS))},
    **{f"bias{layer}": (1, _WIDE) for layer in range(len(_DILATIONS))},
    "thin": (2 * _THIN, _THIN),
    "to_thin": (_WIDE, _THIN),
    "out_entry": (_THIN, 2),
    "out_beam": (_WIDE, 2),
    "out_direct": (_ENTRY_FEATURES, 2),
}


class Features(NamedTuple):
    """U users as the network sees them."""

    entries: Any
    """(U, N, F, M)."""
    modes: Any
    """(U, N, G, 1)."""
    beams: Any
    """(U, H, M)."""
    smooth: Any
    """(U, N, M) a rough estimate, which the network corrects."""
    plug_in: Any
    """(U, N, M) the other estimate that it may use."""


def describe(evidence: Evidence) -> Features:
    """Return the features, which are on log scales but for the few that averaging needs on a linear one."""
    measured, samples = evidence.measured.astype(np.float32), evidence.samples.astype(np.float32)[:, None, None]
    before, after = np.roll(measured, 1, axis=2), np.roll(measured, -1, axis=2)
    near = 0.5 * measured + 0.25 * (before + after)
    smooth, pooled = np.maximum(near - 1, 0) + 0.3 / np.sqrt(samples), near.mean(axis=1, keepdims=True)
    peak = np.maximum(pooled.max(axis=2, keepdims=True), 1)
    scale = 1 / (near + 0.5)
    entries = [
        np.log(smooth) / 3,
        np.log(smooth / peak) / 3,
        (measured - near) * scale,
        (after - before) * scale / 2,
        2 * (near - 1) * scale,
        (near - pooled) / (near + pooled + 0.1),
        np.log(measured * scale + 0.05),
    ]
    mode_gain = smooth.mean(axis=2, keepdims=True)
    modes = [np.log(mode_gain / mode_gain.mean(axis=1, keepdims=True)), np.log(samples).clip(max=6) / 2, 1]
    raw = measured.mean(axis=1, keepdims=True)
    beams = [np.log(raw + 0.1), 2 * (raw - 1) / peak, np.log(peak) / 3, np.log(measured.shape[1]) / 2]
    return Features(
        np.stack(entries, axis=2),
        np.stack(np.broadcast_arrays(*modes), axis=2, dtype=np.float32),
        np.concatenate(np.broadcast_arrays(*beams), axis=1, dtype=np.float32),
        smooth,
        np.maximum(measured - 1, 0),
    )


def denoise(weights: Mapping[str, Any], features: Features, xp: Any) -> Any:
    """Return (U, N, M) gains in the unit of the evidence. `xp` is NumPy or torch."""
    thin = rectified_sum(mix(weights["in_entry"], features.entries), mix(weights["in_mode"], features.modes))
    user = features.modes.mean(axis=1) * xp.ones_like(features.beams[:, :1])
    wide = mix(weights["in_beam"], xp.concatenate([thin.mean(axis=1), features.beams, user], axis=1))
    for layer, dilation in enumerate(_DILATIONS):
        taps = xp.concatenate([xp.roll(wide, dilation, -1), wide, xp.roll(wide, -dilation, -1)], axis=1)
        context = wide.mean(axis=2) @ weights[f"context{layer}"] + weights[f"bias{layer}"]
        wide = wide + rectified_sum(mix(weights[f"wide{layer}"], taps), context[..., None])
    taps = xp.concatenate([thin, xp.roll(thin, 2, -1) + xp.roll(thin, -2, -1)], axis=2)
    thin = rectified_sum(mix(weights["thin"], taps), mix(weights["to_thin"], wide)[:, None])
    output = (
        mix(weights["out_entry"], thin)
        + mix(weights["out_direct"], features.entries)
        + mix(weights["out_beam"], wide)[:, None]
    )
    trust = 1 / (1 + xp.exp(3 - output[:, :, 1].clip(-20, 20)))
    return (1 - trust) * features.smooth * xp.exp(output[:, :, 0].clip(-12, 5)) + trust * features.plug_in


@dataclass(frozen=True, eq=False, repr=False)
class Denoiser:
    """The trained network as an estimator."""

    weights: Mapping[str, Float32Array]

    def __call__(self, evidence: Evidence) -> FloatArray:
        """Return (K, N, M) gains in the unit of the evidence."""
        return denoise(self.weights, describe(evidence), np)
