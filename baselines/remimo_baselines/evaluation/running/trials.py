"""Find out whether an entry gives the same answers in every process.

An allocator depends on its code, its globals and the files that it reads. Only its answers show all of these, so each
process plays the same few cases before it scores any.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.playing import play

# Single precision rounds otherwise on another processor, and an episode adds such differences up.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Trial:
    """An entry's RE on each of a few cases. It is NaN where the entry failed."""

    re: list[float]

    def agrees_with(self, other: "Trial") -> bool:
        """Tell whether another trial on the same cases had the same outcome."""
        return bool(np.allclose(self.re, other.re, rtol=_ROUNDING, atol=0, equal_nan=True))

    def __str__(self) -> str:
        return " and ".join("a failure" if np.isnan(re) else f"an RE of {re:.6g}" for re in self.re)


def play_trial(loaded: LoadedEntry, cases: Sequence[Case]) -> Trial:
    """Play the cases one by one, unless the allocator refuses them."""
    if loaded.refusal(cases[0].problem) is not None:
        return Trial([np.nan] * len(cases))
    scores = []
    for case in cases:
        (played,) = play(loaded.allocator, [case])
        scores.append(np.nan if played.failure else played.metrics.re)
    return Trial(scores)
