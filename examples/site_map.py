"""A map of the site as an estimator of Ω: the rival of a network that was trained there.

Every position outside the held-out ground is a guess at a user's Ω. The estimate is their
mean, each weighted by how likely it makes the measurement. It takes about ten seconds.
"""

import sys
from dataclasses import replace

import numpy as np

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_env import Problem, Site, load_site


class SiteMap:
    """An allocator for measured problems with equal gains, on the default panel."""

    def __init__(self, site: Site, headings: int = 4) -> None:
        pools = [site.omega(pathloss="equal", seed=seed)[~site.held_out] for seed in range(headings)]
        known = np.concatenate(pools).reshape(-1, pools[0][0].size)
        self.known = known[known.any(axis=1)].astype(np.float32)
        self.fast = make_allocator("fast", starts=2)  # In a city, that gains a little on equal gains too.

    def __call__(self, problem: Problem) -> np.ndarray:
        """Return (K, M) watts."""
        floor = problem.sounding.noise_floor
        samples = problem.sounding.samples
        measured = problem.sounding.measured.reshape(problem.users, -1) / floor
        expected = 1 + self.known / np.float32(floor)
        # Each entry is its expected value times a Gamma variable. No user stands exactly on
        # a known position, so the samples count for less.
        misfit = measured @ (1 / expected).T + np.log(expected).sum(axis=1)
        weights = np.exp(-0.8 * samples * (misfit - misfit.min(axis=1, keepdims=True)))
        omega = weights @ self.known / weights.sum(axis=1, keepdims=True)
        return self.fast(replace(problem, omega=omega.reshape(problem.omega.shape)))


if __name__ == "__main__":
    problems = problem_set("munich", drops=1, pilot_dbm=15) if "--quick" in sys.argv else "munich-v1"
    print(benchmark({"map": SiteMap(load_site("munich")), "denoiser": "denoiser"}, problems))
