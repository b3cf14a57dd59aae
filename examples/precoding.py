"""Set an allocator beside two ordinary precoders, on the same channel samples.

    python examples/precoding.py  # About a minute. With --quick, a few seconds.

The allocator knows only Ω, and keeps to the DFT beams. The yardsticks know more:

- Beams from covariances know each user's whole transmit covariance, which changes as slowly as Ω.
- Regularised zero forcing knows each sample exactly, and pays nothing for learning it.

For your own channels, give `compare` the cases of `problem_set(load_samples(...))`.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh

from remimo_baselines import make_allocator, problem_set
from remimo_env import Panel, Problem, evaluate, evaluate_precoders, precoders

CHANNELS = {
    "Model's fades": {},
    "Munich, line of 128": {"channels": "munich", "panel": Panel(1, 128, element="sector")},
    "Munich, 64T64R": {"channels": "munich"},
}
DROPS = 18
SAMPLES = 100
# Each yardstick shares its power equally, and takes the best of these totals and numbers of streams for a user.
SHARES_OF_BUDGET = 0.5 ** np.arange(7)
STREAMS = 1, 2, 4
allocator = make_allocator("best")


def from_covariances(problem: Problem, covariances: np.ndarray, total_w: float, streams: int) -> np.ndarray:
    """Return (K, M, streams) beams that reach each user best for what they leak to the others."""
    noise = problem.users * streams * problem.noise_w / total_w * np.eye(problem.beams)
    strongest = problem.beams - streams, problem.beams - 1
    beams = [eigh(own, covariances.sum(axis=0) - own + noise, subset_by_index=strongest)[1] for own in covariances]
    return with_equal_power(np.array(beams), total_w)


def zero_forcing(problem: Problem, modes: np.ndarray, total_w: float, streams: int) -> np.ndarray:
    """Return (K, S, M, streams) regularised zero forcing towards each user's strongest (S, K, N, M) `modes`."""
    rows = modes[:, :, :streams].reshape(len(modes), -1, problem.beams)
    noise = rows.shape[1] * problem.noise_w / total_w * np.eye(rows.shape[1])
    weights = np.linalg.solve(rows @ rows.conj().mT + noise, rows).conj().mT
    return with_equal_power(np.array(np.split(weights, problem.users, axis=2)), total_w)


def with_equal_power(directions: np.ndarray, total_w: float) -> np.ndarray:
    """Give each column of each user's precoder the same power. A user without a channel leaves its part unused."""
    lengths = np.linalg.norm(directions, axis=-2, keepdims=True)
    stream_w = total_w / (len(directions) * directions.shape[-1])
    return np.sqrt(stream_w) * directions / np.where(lengths > 0, lengths, 1)


def compare(case: Any, count: int) -> dict[str, float]:
    """Return each RE on a case, as a ratio to what the allocator gets on the samples."""
    problem = case.problem
    h = case.samples(count, seed=0)
    earlier = case.samples(5 * count, seed=1)  # Where the samples are drawn, the covariances come from other ones.
    rows = np.moveaxis(earlier, 2, 3).reshape(problem.users, -1, problem.beams)
    covariances = rows.conj().mT @ rows / earlier.shape[3]
    _, strengths, directions = np.linalg.svd(np.moveaxis(h, 3, 0), full_matrices=False)
    modes = strengths[..., None] * directions
    choices = [(problem.p_max_w * share, n) for share in SHARES_OF_BUDGET for n in STREAMS if n <= modes.shape[2]]

    def best_re(design: Callable[..., np.ndarray], knowledge: np.ndarray) -> float:
        return max(evaluate_precoders(problem, design(problem, knowledge, *choice), h).re for choice in choices)

    power_w = allocator(problem)
    reference = evaluate_precoders(problem, precoders(power_w, problem.panel), h).re
    return {
        "best, by the DE": evaluate(problem, power_w).re / reference,
        "Beams from covariances": best_re(from_covariances, covariances) / reference,
        "Regularised zero forcing": best_re(zero_forcing, modes) / reference,
    }


def table(drops: int, count: int) -> dict[str, list[str]]:
    """Return the mean and the range of each ratio on each kind of channel. The drops take the six budgets in turn."""
    rows = {}
    for settings in CHANNELS.values():
        problems = problem_set(drops=drops, **settings)
        found = [compare(problems[6 * drop + drop % 6], count) for drop in range(drops)]
        for name in found[0]:
            ratios = [each[name] for each in found]
            rows.setdefault(name, []).append(f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    return rows


if __name__ == "__main__":
    print(f"{'RE over that of best':26}", *(f"{name:22}" for name in CHANNELS))
    for name, cells in (table(1, 10) if "--quick" in sys.argv else table(DROPS, SAMPLES)).items():
        print(f"{name:26}", *(f"{cell:22}" for cell in cells))
