"""Measure how often the benchmark's 95% intervals hold the true mean, on real scores.

Many drops stand for all of them, so that their mean is the truth. Small samples of them stand for users' runs.
"""

import numpy as np
from publishing import publish

from remimo_baselines import benchmark, problem_set
from remimo_baselines.evaluation.running.rows import shares
from remimo_baselines.evaluation.statistics.intervals import by_seed_and_drop, mean_interval
from remimo_baselines.output.tables import Table
from remimo_env.model.units import FloatArray

POPULATION = 300
RUNS = 1000
DROPS = (5, 10, 20, 40, 240)


def coverage(population: FloatArray, drops: int) -> float:
    """Return the fraction of runs on this many drops whose interval holds the population's mean."""
    samples = np.random.default_rng(0).choice(population, (RUNS, 1, drops))
    return float(np.mean([each["low"] <= population.mean() <= each["high"] for each in map(mean_interval, samples)]))


if __name__ == "__main__":
    results = benchmark(["uniform", "greedy", "fast"], problem_set(drops=POPULATION))
    found = {name: by_seed_and_drop(rows, shares(rows))[0] for name, rows in results.by_allocator.items()}
    found["fast minus greedy, paired"] = found["fast"] - found["greedy"]
    rows = [(name, *(f"{coverage(values, drops):.1%}" for drops in DROPS)) for name, values in found.items()]
    publish("coverage", Table("Coverage", ("Share of mm", *(f"{drops} drops" for drops in DROPS)), rows))
