"""The one network: weights shared over users and beams, so that it fits any K, N and M in any order.

`forward` uses only what NumPy arrays and torch tensors have in common. Training passes tensors, and a
trained agent passes arrays, to the same code.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from remimo_env.model.units import Float32Array

# A user's claim to a beam stays within a factor of e to this power of its first claim.
_MAX_CLAIM = 8.0
# This stands in for the sum of the claims to a beam that no user hears.
_NO_CLAIM = 1e-12


class Inputs(NamedTuple):
    """A batch of B problems as the network sees it."""

    entries: Any
    """(B, K, F, M) features of each user and beam."""
    users: Any
    """(B, K, G) features of each user."""
    profile: Any
    """(B, K, M) each beam's share of the user's gain: the weights for pooling over beams."""
    ownership: Any
    """(B, K, M) each user's share of the beam's gain: the weights for pooling over users."""
    average: Any
    """(B, 1, K) weights for the mean over the users who have a channel."""


def layout(features: tuple[int, int], width: int, layers: int, contests: bool = False) -> dict[str, tuple[int, int]]:
    """Return the shape of each weight, for (F, G) features. With `contests`, each layer shares the beams out anew."""
    shapes = {"in_entry": (features[0], width), "in_user": (features[1], width)}
    for layer in range(layers):
        shapes |= {
            f"entry{layer}": (width, width),
            f"user{layer}": (3 * width, width),
            f"beam{layer}": (2 * width, width),
            f"bias{layer}": (1, width),
        }
        if contests:
            shapes |= {f"out_claim{layer}": (width, 1), f"advantage{layer}": (1, width)}
    return shapes | {"out_entry": (width, 1), "out_direct": (features[0], 1), "out_problem": (width, 2)}


def initial_weights(shapes: Mapping[str, tuple[int, int]], rng: np.random.Generator) -> dict[str, Float32Array]:
    """Draw weights whose outputs are all zero, so that an untrained agent is exactly its prior."""
    weights = {}
    for name, shape in shapes.items():
        # Weights that start at zero are drawn too, so that a seed keeps giving the same values to the others.
        drawn = rng.normal(size=shape)
        factor = 0.0 if name.startswith(("out", "bias")) else 1.0
        weights[name] = (drawn * factor / np.sqrt(3 * shape[0])).astype(np.float32)
    return weights


def advantage(ownership: Any, xp: Any) -> Any:
    """Return the logarithm of each user's share of a beam over the other users' share, scaled to order 1."""
    return xp.log((ownership / (1.0001 - ownership)).clip(math.exp(-9), math.exp(9))) / 3


def forward(weights: Mapping[str, Any], inputs: Inputs, xp: Any) -> tuple[Any, Any]:
    """Return (B, K, M) outputs, one for each entry, and (B, 2) outputs for the problem. `xp` is NumPy or torch."""
    entries, users, profile, ownership, average = inputs
    over_beams = profile[..., None]
    log_claims = 0.0
    gained = 0.0
    # Hidden values are (B, K, width, M): with the long axis last, the sums and broadcasts vectorise.
    hidden = rectified_sum(mix(weights["in_entry"], entries), (users @ weights["in_user"])[..., None])
    width = hidden.shape[2]
    layer = 0
    while f"entry{layer}" in weights:
        user = (hidden @ over_beams)[..., 0]
        per_entry = mix(weights[f"entry{layer}"], hidden)
        if f"out_claim{layer}" in weights:  # A user who will not be served gives way to its rivals on every beam.
            log_claims = (log_claims + 3 * user @ weights[f"out_claim{layer}"]).clip(-_MAX_CLAIM, _MAX_CLAIM)
            claims = inputs.ownership * xp.exp(log_claims)
            ownership = claims / (claims.sum(axis=1, keepdims=True) + _NO_CLAIM)
            gained = advantage(ownership, xp)
            per_entry += mix(weights[f"advantage{layer}"], gained[:, :, None])
        beam = (hidden * ownership[:, :, None]).sum(axis=1)
        to_user = weights[f"user{layer}"]
        to_beam = weights[f"beam{layer}"]
        # A user's update draws on itself, on its beams and on all users. A beam's draws on itself and on its users.
        per_user = user @ to_user[:width] + profile @ beam.swapaxes(1, 2) @ to_user[width : 2 * width]
        per_user = per_user + average @ user @ to_user[2 * width :] + weights[f"bias{layer}"]
        per_beam = to_beam[:width].T @ beam + (user @ to_beam[width:]).swapaxes(1, 2) @ ownership
        hidden = hidden + rectified_sum(per_entry, per_user[..., None], per_beam[:, None])
        layer += 1
    whole = (average @ (hidden @ over_beams)[..., 0])[:, 0] @ weights["out_problem"]
    output = (mix(weights["out_entry"], hidden) + mix(weights["out_direct"], entries))[:, :, 0]
    if "out_claim0" in weights:
        output = output + gained - advantage(inputs.ownership, xp)
    return output, whole


def mix(weight: Any, values: Any) -> Any:
    """Map (..., F, M) values to (..., F', M). With a plain matrix on the left, torch would copy them."""
    batch_axes = (None,) * (values.ndim - 2)
    return weight.T[batch_axes] @ values


def rectified_sum(values: Any, *terms: Any) -> Any:
    """Return max(0, values + terms), in place."""
    for term in terms:
        values += term
    if not isinstance(values, np.ndarray):
        return values.relu_()
    # NumPy's maximum vectorises against an array, but not against a scalar.
    return np.maximum(values, np.zeros(values.shape, values.dtype), out=values)
