"""Recompute the suites' reference values: python -m remimo_baselines.evaluation.suites.rebuild

The stored channels stay as they are. A suite in `_DRAWN` that has none yet gets them drawn first.
"""

import sys

import numpy as np

from remimo_baselines.allocators.solvers.best import Best
from remimo_baselines.allocators.solvers.mm import MM
from remimo_baselines.evaluation.problem_sets import BUDGETS_DBM
from remimo_baselines.evaluation.suites import FOLDER, SUITES, checksum, suite_problem
from remimo_baselines.output.files import FORMAT_VERSION, to_json
from remimo_env import Problem, draw_omega, evaluate
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.runtime.atomic import atomic_write, write_text

# Seed, number of problems, and (K, N, M). Every problem has a drop of its own.
_DRAWN = {"paper-v1": (1, 240, (8, 4, 128)), "small-v1": (2, 240, (4, 2, 32)), "large-v1": (3, 48, (16, 4, 256))}
_EFFORT = 5


def reference_values(problem: Problem) -> tuple[float, float]:
    """Return the RE of `mm`, and the best known."""
    return evaluate(problem, MM()(problem)).re, evaluate(problem, Best(_EFFORT)(problem)).re


def rebuild(name: str) -> str:
    """Write a suite's reference values, and return its checksum."""
    path = FOLDER / f"{name}.npz"
    if not path.exists():
        seed, count, sizes = _DRAWN[name]
        drops = [draw_omega("suburban-macro", *sizes, seed=stream_rng(Stream.SUITE, seed, i)) for i in range(count)]
        with atomic_write(path) as file:
            budgets = np.resize(BUDGETS_DBM, count)
            np.savez(file, omega=np.array(drops, np.float32), p_max_dbm=budgets, format_version=FORMAT_VERSION)
    arrays = read_arrays(path)
    values = [reference_values(suite_problem(arrays, number)) for number in range(len(arrays["omega"]))]
    references = dict(zip(("mm_re", "best_re"), zip(*values, strict=True), strict=True))
    digest = checksum(arrays, references)
    write_text(path.with_suffix(".json"), to_json("suite", {"sha256": digest, **references}, indent=1))
    return digest


if __name__ == "__main__":
    for suite in sys.argv[1:] or SUITES:
        print(suite, rebuild(suite), flush=True)
