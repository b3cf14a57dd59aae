"""`denoiser` on a panel: a convolutional network over each user's rows and columns. It fits any K, N and panel.

A *cell* is one row and column of beams, and a *plane* is one eigenmode and polarisation. A path lights the same cells
in all planes. So a wide branch works on the cells, and a thin one splits them over the planes. As in `denoiser.py`,
torch tensors and NumPy arrays pass through the same code.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents.network import rectified_sum
from remimo_baselines.allocators.estimators.denoiser import mean_shares
from remimo_baselines.allocators.estimators.evidence import Evidence, keep_nulls
from remimo_env import Panel
from remimo_env.model.units import Float32Array, FloatArray

THIN = 12
WIDE = 40
BLOCKS = 3
_ENTRY_FEATURES = 5
_PLANE_FEATURES = 4
_CELL_FEATURES = 6
_USER_FEATURES = 9
# A layer looks along a row or a column: at the cell itself, at its two neighbours, and at the mean of all.
_TAPS = 3
# Training hardly weighs errors far below a user's mean gain, so `keep_nulls` bounds them. It seldom binds otherwise.
MOST_DEVIATIONS = 2.5
LAYOUT = {
    "in_entry": (_ENTRY_FEATURES, THIN),
    "in_plane": (_PLANE_FEATURES, THIN),
    "in_thin": (THIN, WIDE),
    "in_cell": (_CELL_FEATURES, WIDE),
    "in_user": (_USER_FEATURES, WIDE),
    **{f"{name}{block}": (_TAPS * WIDE, WIDE) for name in ("across", "down") for block in range(BLOCKS)},
    **{f"{name}{block}": (WIDE, WIDE) for name in ("user", "others") for block in range(BLOCKS)},
    **{f"bias{block}": (2, WIDE) for block in range(BLOCKS)},
    "thin": (THIN, THIN),
    "to_thin": (WIDE, THIN),
    "out_entry": (THIN, 2),
    "out_cell": (WIDE, 2),
    "out_direct": (_ENTRY_FEATURES, 2),
}


class Features(NamedTuple):
    """B problems as the network sees them, with E planes and G cells."""

    entries: Any
    """(B, K, E, G, F)."""
    planes: Any
    """(B, K, E, 1, F)."""
    cells: Any
    """(B, K, G, F)."""
    users: Any
    """(B, K, 1, F)."""
    pooling: Any
    """(B, K, 1, E) weights for the mean over the planes."""
    rough: Any
    """(B, K, E, G) an estimate that the network corrects."""
    plug_in: Any
    """(B, K, E, G) the other estimate that it may use."""
    across: Any
    """(columns · taps, columns) gathers the taps along a row."""
    down: Any
    """(rows · taps, rows) gathers the taps along a column."""
    over_cells: Any
    """(1, G) takes the mean over the cells, several times faster than NumPy's `mean`."""


def describe(evidence: Sequence[Evidence]) -> Features:
    """Return the features of problems with one panel. Without one, the beams are taken as a single row."""
    panel = evidence[0].panel or Panel(1, evidence[0].measured.shape[2])
    polarisations, rows, columns = panel.shape
    measured = np.array([each.measured for each in evidence], np.float32)
    measured = measured.reshape(*measured.shape[:2], -1, rows * columns)
    noise = np.array([each.samples for each in evidence], np.float32)[..., None, None] ** -0.5
    signal = measured - 1
    planes = measured.shape[2]
    own_shares, shares, level = mean_shares(signal, noise)
    # The planes are pooled by their shares, which is best in noise, and a mean gain of 1 stays 1.
    pooled = shares.mT @ signal / (shares.mT @ shares)
    clear = np.maximum(pooled, 0)
    peak = clear.max(axis=3, keepdims=True) + 0.3 * noise
    rough = shares * (clear + 0.2 * noise)
    scale = 1 / (1 + rough)
    deviation = np.minimum((signal - rough) * scale, 6)
    by_mode = deviation.reshape(*deviation.shape[:2], -1, polarisations, rows * columns)
    other_polarisation = by_mode[:, :, :, ::-1].reshape(deviation.shape)
    # Each plane's gain in the cells that stand out, which are few but say more than the mean of all.
    matched = np.maximum(signal @ clear.mT, 0) / ((clear @ clear.mT) * shares + noise**2 / planes)

    grid = (pooled / peak).reshape(*pooled.shape[:2], rows, columns)
    cells = [
        grid,
        np.log(clear + noise).reshape(grid.shape) / 2,
        2 * grid.mean(axis=3, keepdims=True),
        2 * grid.mean(axis=2, keepdims=True),
        np.log((clear + 0.2 * noise) / peak).reshape(grid.shape) / 2,
        np.minimum(pooled / noise, 3).reshape(grid.shape),
    ]
    log_samples = np.minimum(-np.log(noise), 3)
    sizes = np.log(planes) / 2, np.log(rows) / 2, np.log(columns) / 2, polarisations - 1
    return Features(
        stacked(np.log(measured * scale + 0.05), deviation, other_polarisation, np.log(rough) / 3, 1 - scale),
        stacked(np.log(shares), np.log(own_shares / shares), np.log(matched + 0.2), log_samples),
        stacked(*cells).reshape(*grid.shape[:2], rows * columns, -1),
        stacked(log_samples, np.log(level) / 3, np.log(peak / level) / 2, np.log(peak) / 3, *sizes, 1)[:, :, 0],
        shares.mT / planes,
        rough,
        np.maximum(signal, 0),
        _taps(columns),
        _taps(rows),
        np.full((1, rows * columns), 1 / (rows * columns), np.float32),
    )


def stacked(first: np.ndarray, *others: Any) -> Float32Array:
    """Put features along a new last axis. The others are broadcast to the first one's shape."""
    features = np.empty((*first.shape, 1 + len(others)), np.float32)
    for place, values in enumerate((first, *others)):
        features[..., place] = values
    return features


@lru_cache(maxsize=16)
def _taps(length: int) -> Float32Array:
    """Return the matrix that gathers each cell, the mean of its two neighbours, and the mean of all cells in its line.

    The beams form a ring. Left and right count alike, so it does not matter which way the antennas are numbered.
    """
    itself = np.eye(length, dtype=np.float32)
    neighbours = (np.roll(itself, 1, axis=1) + np.roll(itself, -1, axis=1)) / 2
    return np.stack([itself, neighbours, np.full_like(itself, 1 / length)], axis=1).reshape(-1, length)


def denoise(weights: Mapping[str, Any], features: Features, xp: Any) -> Any:
    """Return (B, K, E, G) gains in the unit of the evidence. `xp` is NumPy or torch."""
    return answer(weights, features, *hidden(weights, features), xp)


def hidden(
    weights: Mapping[str, Any], features: Features, of_entries: Any = None, of_cells: Any = None
) -> tuple[Any, Any]:
    """Return the last values of both branches. A site adds `of_entries` at first, and `of_cells` in each block."""
    batch, users, planes, cells = features.rough.shape
    terms = [features.planes @ weights["in_plane"]]
    if of_entries is not None:
        terms.append(of_entries)
    thin = rectified_sum(dense(features.entries, weights["in_entry"]), *terms)
    pooled = (features.pooling @ thin.reshape(batch, users, planes, -1)).reshape(batch, users, cells, -1)
    wide = dense(pooled, weights["in_thin"]) + dense(features.cells, weights["in_cell"])
    wide = wide + features.users @ weights["in_user"]
    for block in range(BLOCKS):
        if of_cells is not None:
            wide = wide + of_cells[block]
        wide = _block(weights, block, wide, features)
    thin = rectified_sum(dense(thin, weights["thin"]), dense(wide, weights["to_thin"])[:, :, None])
    return thin, wide


def answer(weights: Mapping[str, Any], features: Features, thin: Any, wide: Any, xp: Any) -> Any:
    """Correct the rough estimate, and mix it with the plug-in one."""
    output = dense(thin, weights["out_entry"]) + dense(features.entries, weights["out_direct"])
    output = output + dense(wide, weights["out_cell"])[:, :, None]
    trust = 1 / (1 + xp.exp(3 - output[..., 1].clip(-20, 20)))
    corrected_part = (1 - trust) * features.rough * xp.exp(output[..., 0].clip(-12, 5))
    return corrected_part + trust * features.plug_in


def _block(weights: Mapping[str, Any], block: int, wide: Any, features: Features) -> Any:
    """Update each of the (B, K, G, width) cells from its row, and then from its column."""
    batch, users, _, width = wide.shape
    rows = features.down.shape[1]
    columns = features.across.shape[1]
    bias = weights[f"bias{block}"]
    # The users of one site share its streets and roofs, so together they show which cells are likely.
    others = (wide.mean(axis=1) @ weights[f"others{block}"] + bias[0]).reshape(batch, 1, rows, columns, width)
    user = (features.over_cells @ wide @ weights[f"user{block}"] + bias[1])[:, :, None]
    grid = wide.reshape(batch, users, rows, columns, width)
    taps = (features.across @ grid).reshape(batch, users, rows, columns, -1)
    grid = grid + rectified_sum(dense(taps, weights[f"across{block}"]), others)
    taps = (features.down @ grid.swapaxes(2, 3)).reshape(batch, users, columns, rows, -1)
    grid = grid + rectified_sum(dense(taps, weights[f"down{block}"]), user).swapaxes(2, 3)
    return grid.reshape(wide.shape)


def dense(values: Any, weight: Any) -> Any:
    """Map the last axis. As one matrix product this is several times quicker than as a stack of them."""
    return (values.reshape(-1, len(weight)) @ weight).reshape(*values.shape[:-1], -1)


@dataclass(frozen=True, eq=False, repr=False)
class PanelDenoiser:
    """The trained network as an estimator."""

    weights: Mapping[str, Float32Array]

    def __call__(self, evidence: Evidence) -> FloatArray:
        """Return (K, N, M) gains in the unit of the evidence."""
        return keep_nulls(denoise(self.weights, describe([evidence]), np), evidence, MOST_DEVIATIONS)
