"""Benchmark your own allocator, in a few seconds.

The same from the shell: remimo bench -a examples/own_allocator.py:best_beams
"""

import numpy as np

from remimo_baselines import benchmark
from remimo_env import Problem


def best_beams(problem: Problem) -> np.ndarray:
    """Give each user equal power on the three beams where it stands out most."""
    gain = problem.omega.sum(axis=1)
    merit = gain**2 / (gain.sum(axis=0) + problem.noise_w)
    chosen = merit >= np.sort(merit, axis=1)[:, -3:].min(axis=1, keepdims=True)
    return chosen * min(problem.p_max_w, 4.0) / chosen.sum()


if __name__ == "__main__":
    print(benchmark([best_beams, "greedy", "fast"], "small-v1"))
