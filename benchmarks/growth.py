"""How time and memory grow with the input, for speed.py."""

from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from measuring import interleaved, with_peak_memory
from publishing import duration
from scipy.io import savemat

from remimo_baselines.output.tables import Table
from remimo_env import Site, draw_omega, load_site
from remimo_env.channels.files.save import save_channels

SIZES = [(8, 4, 128), (8, 16, 128), (32, 4, 320), (64, 4, 1024)]
GROWTH = """
import time, timeit
from remimo_baselines import make_allocator
from remimo_env import Problem, draw_omega
fast, problem = make_allocator("fast"), Problem(draw_omega("suburban-macro", *{sizes}, seed=0), 10.0)
fast(Problem(draw_omega(seed=0), 1.0))
found["fast"] = min(timeit.repeat(lambda: fast(problem), number=1, repeat=3))
solution = fast.solve(problem)
found["converged"] = solution.converged
"""
BENCH = """
from remimo_baselines import benchmark, problem_set
benchmark("fast", problem_set(drops={}, p_max_dbm=10), out={!r})
"""
LOAD = """
import timeit, tracemalloc
from remimo_env import load_omega
found["seconds"] = min(timeit.repeat(lambda: load_omega(*{0!r}), number=1, repeat=5))
tracemalloc.start()
load_omega(*{0!r})
found["bytes"] = tracemalloc.get_traced_memory()[1]
"""
EPISODE = """
import gymnasium
env = gymnasium.make("remimo_env:ReMimoMobile-v0", steps={})
env.reset(seed=0)
while not env.step(env.action_space.sample())[2]:
    pass
"""
POOL = """
import time, tracemalloc
from remimo_baselines import benchmark, problem_set
from remimo_env import load_omega
def run():
    benchmark("fast", problem_set(channels=load_omega({!r}, axes="dnms"), users=8, drops=2, p_max_dbm=30))
run()
started = time.perf_counter()
run()
found["seconds"] = time.perf_counter() - started
tracemalloc.start()
run()
found["bytes"] = tracemalloc.get_traced_memory()[1]
"""
SITE = """
import tracemalloc, gymnasium, remimo_env
run = lambda: gymnasium.make("ReMimo-v0", channels={!r}).reset()
run()
tracemalloc.start()
run()
found["bytes"] = tracemalloc.get_traced_memory()[1]
"""


def growth() -> Table:
    """Measure time and peak memory as the sizes grow."""
    rows = []
    for sizes in SIZES:
        found = with_peak_memory(GROWTH.format(sizes=sizes))
        converged = "" if found["converged"] else " (not converged)"
        rows.append(
            (
                *map(str, sizes),
                duration(found["fast"]) + converged,
                f"{found['mb']:.0f} MB",
            )
        )
    return Table("Growth with size", ("K", "N", "M", "fast", "Peak memory"), rows, ())


def tenfold(folder: Path) -> Table:
    """Measure what ten times the problems, or ten times the file, costs."""
    few, many = (with_peak_memory(BENCH.format(count, str(folder / str(count))))["mb"] for count in (1000, 10_000))
    rows = [("Benchmark of 10,000 problems against 1,000", "", f"{many / few:.2f}× ({many:.0f} MB)")]
    for suffix, drops in (".npz", 300), (".mat", 300), (".csv", 6):
        found = []
        for count in drops, 10 * drops:
            save_channels(path := folder / f"{count}{suffix}", np.tile(draw_omega(seed=0), (count, 1, 1, 1)))
            found.append(with_peak_memory(LOAD.format([str(path)])))
        rows.append((f"Reading {suffix} with {10 * drops:,} drops against {drops}", *growths(*found)))
    found = []
    for count in 200, 2000:
        variables = {f"user{number}": draw_omega(users=1, seed=number)[0] for number in range(count)}
        savemat(path := folder / f"users{count}.mat", variables)
        found.append(with_peak_memory(LOAD.format([str(path), "user*", "d:nm"])))
    rows.append(("A pattern over 2,000 variables against 200", *growths(*found)))
    found = []
    for users in 10_000, 100_000:
        samples = np.random.default_rng(0).standard_normal((users, 1, 32, 8, 2)) @ [1e-6, 1e-6j]
        np.save(path := folder / f"{users}.npy", samples)
        found.append(with_peak_memory(POOL.format(str(path))))
    rows.append(("Benchmark on a pool of 100,000 users against 10,000", *growths(*found)))
    rows.append(("Opening a site of 30,000 positions against 3,000", *growths(*site_costs(folder))))
    few, many = (with_peak_memory(EPISODE.format(steps))["mb"] for steps in (50, 500))
    rows.append(("An episode of 500 steps against 50", "", f"{many / few:.2f}× ({many:.0f} MB)"))
    return Table("Ten times the input", ("", "Time", "Peak memory"), rows)


def site_costs(folder: Path) -> list[dict[str, float]]:
    """Measure the opening of Munich, and of ten times its positions."""
    site = load_site("munich")
    paths = {times: str(folder / f"site{times}.npz") for times in (1, 10)}
    arrays = site.gains, site.departures_deg, site.arrivals_deg, site.positions_m
    for times, path in paths.items():
        Site(*(np.concatenate([each] * times) for each in arrays), bearing_deg=0).save(path)
    seconds = interleaved(*(partial(gymnasium.make, "ReMimo-v0", channels=path) for path in paths.values()), rounds=9)
    memory = [with_peak_memory(SITE.format(path)) for path in paths.values()]
    return [found | {"seconds": each} for found, each in zip(memory, seconds, strict=True)]


def growths(small: dict[str, float], large: dict[str, float]) -> tuple[str, ...]:
    """Format how time and memory grew."""
    return tuple(f"{large[name] / small[name]:.1f}×" for name in ("seconds", "bytes"))
