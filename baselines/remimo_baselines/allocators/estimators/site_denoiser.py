"""`denoiser` after training on one site: the network of `panel_denoiser.py`, with what is known of that site.

It has a vector for each cell of the panel, and it remembers the users that it was trained on. Their mean, weighted by
how likely each makes the measurement, is a second estimate. The network sees that too, and decides how far to trust it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from remimo_baselines.allocators.estimators import panel_denoiser
from remimo_baselines.allocators.estimators.evidence import Estimating, Evidence, keep_nulls
from remimo_baselines.allocators.estimators.panel_denoiser import BLOCKS, MOST_DEVIATIONS, THIN, WIDE, dense, stacked
from remimo_env import Panel, Problem
from remimo_env.model.units import Float32Array, FloatArray

# The memory holds this many eigenmodes of each user.
_MODES = 4
# The memory holds as many users as fit into this many entries.
_MEMORY_ENTRIES = 2**19
_ENTRY_FEATURES = 2
_CELL_FEATURES = 5
# The memory's unit of gain, which keeps it within single precision.
_UNIT = 1e-12
# No user stands exactly where a remembered one did, so the samples count for less.
_SAMPLE_DISCOUNT = 0.8
# The cells' vectors are scaled by this, because Adam moves all weights equally fast and they have far to go in a few
# minutes of training.
_CELL_SPEED = 4.0
# Two beam profiles that differ by less are one user's, up to the memory's single precision.
_SAME_PROFILE = 1e-6


def layout(panel: Panel) -> dict[str, tuple[int, int]]:
    """Return the shapes of the weights."""
    return panel_denoiser.LAYOUT | {
        **{f"bias_cells{block}": (panel.rows * panel.columns, WIDE) for block in range(BLOCKS)},
        "out_recalled_entry": (_ENTRY_FEATURES, THIN),
        "out_recalled_cell": (_CELL_FEATURES, WIDE),
        "out_trust_entry": (THIN, 2),
        "out_trust_cell": (WIDE, 2),
        "memory": (_MEMORY_ENTRIES // (_MODES * panel.beams), _MODES * panel.beams),
    }


def memorise(users: FloatArray, panel: Panel) -> Float32Array:
    """Return the weight "memory" for (users, N, M) gains: an even sample of them, with zeros in any room left."""
    memory = np.zeros(layout(panel)["memory"], np.float32)
    users = users[users.any(axis=(1, 2))]
    count = min(len(users), len(memory))
    chosen = np.linspace(0, len(users) - 1, count).round().astype(int)
    kept = users[chosen, :_MODES]
    memory[: len(kept), : kept[0].size] = kept.reshape(len(kept), -1) / _UNIT
    return memory


class Memory:
    """Estimates users' gains from those of the remembered ones."""

    def __init__(self, memory: Float32Array) -> None:
        # Drop the padding: the rows of zeros, and the columns of zeros at the end.
        filled_rows = memory.any(axis=1)
        last_column = np.flatnonzero(memory.any(axis=0))[-1]
        self.users = memory[filled_rows][:, : last_column + 1]
        self._tables: dict[tuple[int, int], Any] = {}

    def recall(self, evidence: Evidence, left_out: Any = False) -> tuple[Float32Array, Float32Array]:
        """Return (K, N, M) gains in the evidence's unit, and (K, 2) features of the fit.

        The features say how badly the best remembered user fits, and how many remembered users fit.
        `left_out` is a (K, remembered) mask of the remembered users that must not count.
        """
        measured = evidence.measured.reshape(len(evidence.measured), -1)[:, : self.users.shape[1]].astype(np.float32)
        users, entries = measured.shape
        samples = evidence.samples[:, None]
        # Each entry is its expected value times a Gamma variable. The floor is rounded to a dB, to keep the tables few.
        decibels = int(np.clip(np.round(10 * np.log10(_UNIT / evidence.unit.min())), -60, 100))
        inverse, log_expected = self._table(decibels, entries)
        misfit = np.where(left_out, np.inf, measured @ inverse + log_expected)
        least = misfit.min(axis=1, keepdims=True)
        weights = np.exp((_SAMPLE_DISCOUNT * samples * (least - misfit)).clip(min=-40), dtype=np.float32)
        total = weights.sum(axis=1, keepdims=True)
        gains = np.zeros((users, evidence.measured[0].size), np.float32)
        gains[:, :entries] = weights @ self.users[:, :entries] * (_UNIT / evidence.unit[:, 0] / total)
        # The excess is the best misfit, less the misfit that the measurement itself would have as the expected value.
        # It is scaled by the samples, to compare it with what noise adds.
        excess = (least / entries - 1 - np.log(measured + 1e-9).mean(axis=1, keepdims=True)) * samples
        fit = np.concatenate([3 * np.log(2 * excess.clip(0.1, 10)), np.log(total) / 2], axis=1, dtype=np.float32)
        return gains.reshape(evidence.measured.shape), fit

    def holds(self, omega: FloatArray) -> NDArray[np.bool_]:
        """Tell which of the users with these (K, N, M) true gains are remembered ones.

        Their beams alone are compared, since the level and the heading may differ from training's.
        """
        beams = omega.shape[2]
        padding = -self.users.shape[1] % beams  # The memory has dropped any zeros at its end.
        remembered = np.pad(self.users, [(0, 0), (0, padding)]).reshape(len(self.users), -1, beams)
        known = _unit_profiles(remembered)
        given = _unit_profiles(omega[:, :_MODES])
        nearest = known[(given @ known.T).argmax(axis=1)]
        return np.linalg.norm(given - nearest, axis=1) < _SAME_PROFILE

    def _table(self, decibels: int, entries: int) -> tuple[Float32Array, Float32Array]:
        if (decibels, entries) not in self._tables:
            expected = 1 + self.users[:, :entries].T * np.float32(10 ** (decibels / 10))
            self._tables[decibels, entries] = 1 / expected, np.log(expected).sum(axis=0)
        return self._tables[decibels, entries]


def _unit_profiles(gains: np.ndarray) -> FloatArray:
    profiles = gains.sum(axis=1, dtype=float)
    lengths = np.linalg.norm(profiles, axis=1, keepdims=True)
    return profiles / np.where(lengths > 0, lengths, 1)


class Features(NamedTuple):
    """B problems as the network sees them, with E planes and G cells."""

    of_panel: panel_denoiser.Features
    recalled: Any
    """(B, K, E, G) the memory's estimate."""
    entries: Any
    """(B, K, E, G, F)."""
    cells: Any
    """(B, K, G, F)."""


def describe(evidence: Sequence[Evidence], recalls: Sequence[tuple[Float32Array, Float32Array]]) -> Features:
    """Return the features of problems with one panel, given what `Memory.recall` says of each."""
    own = panel_denoiser.describe(evidence)
    recalled = np.array([gains for gains, _ in recalls])
    fit = np.array([user_fit for _, user_fit in recalls])
    recalled = recalled.reshape(own.rough.shape)
    measured = np.array([each.measured for each in evidence], np.float32).reshape(recalled.shape)
    deviation = measured / (1 + recalled) - 1
    entries = stacked(np.log(recalled / own.rough + 0.01).clip(max=5) / 2, deviation.clip(max=6))
    pooled = (own.pooling @ entries.reshape(*recalled.shape[:3], -1)).reshape(*recalled.shape[:2], -1, _ENTRY_FEATURES)
    floor = np.log([each.unit[:, 0] / _UNIT for each in evidence]).clip(-8, 8) / 2
    cells = stacked(pooled[..., 0], 3 * pooled[..., 1], fit[..., :1], fit[..., 1:], floor)
    return Features(own, recalled, entries, cells)


def denoise(weights: Mapping[str, Any], features: Features, xp: Any) -> Any:
    """Return (B, K, E, G) gains in the unit of the evidence. `xp` is NumPy or torch."""
    of_cells = [_CELL_SPEED * weights[f"bias_cells{block}"] for block in range(BLOCKS)]
    of_cells[0] = of_cells[0] + dense(features.cells, weights["out_recalled_cell"])
    of_entries = dense(features.entries, weights["out_recalled_entry"])
    thin, wide = panel_denoiser.hidden(weights, features.of_panel, of_entries, of_cells)
    output = dense(thin, weights["out_trust_entry"]) + dense(wide, weights["out_trust_cell"])[:, :, None]
    output = output.clip(-12, 12)
    trust = 1 / (1 + xp.exp(-output[..., 0]))
    own = panel_denoiser.answer(weights, features.of_panel, thin, wide, xp)
    return (1 - trust) * own + trust * features.recalled * xp.exp(output[..., 1] / 4)


@dataclass(frozen=True, eq=False, repr=False)
class SiteDenoiser:
    """The trained network as an allocator."""

    panel: Panel
    site: str
    weights: Mapping[str, Float32Array]
    _memory: Memory = field(init=False)

    def __post_init__(self) -> None:
        # The dataclass is frozen, so the field cannot be assigned directly.
        vars(self).update(_memory=Memory(self.weights["memory"]))

    def check_problem(self, problem: Problem) -> None:
        """Refuse a problem whose panel is not the one that the agent was trained on."""
        if problem.panel != self.panel:
            raise ValueError(
                f"this agent learned the beams of {self.site} on {self.panel}, but the problem has "
                f"{problem.panel or 'no panel'}; give it that panel, or use denoiser, which serves any"
            )

    def __call__(self, problem: Problem) -> FloatArray:
        """Return the (K, M) allocation in watts."""
        self.check_problem(problem)
        return Estimating(self._estimate)(problem)

    def remembers(self, omega: FloatArray) -> NDArray[np.bool_]:
        """Tell which of the users with these (K, N, M) true gains it was trained on, and has in its memory."""
        return self._memory.holds(omega)

    def _estimate(self, evidence: Evidence) -> FloatArray:
        features = describe([evidence], [self._memory.recall(evidence)])
        return keep_nulls(denoise(self.weights, features, np), evidence, MOST_DEVIATIONS)
