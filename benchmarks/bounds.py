"""Prove the bounds that small-v1 and miso-v1 store, and write them into the package. Name a suite for that one alone.

Each problem's result is kept in runs/bounds, so a run that was stopped carries on. Delete that folder to start afresh.
"""

import json
import sys
import time

import numpy as np
from publishing import RUNS

from remimo_baselines import certify, problem_set
from remimo_baselines.evaluation.problems.cases import Case
from remimo_baselines.evaluation.problems.suites import bounds_path, seal
from remimo_env.runtime.atomic import write_text

SUITES = ("small-v1", "miso-v1")
GAP = 0.001
SECONDS = 120


def store_bounds(name: str) -> None:
    """Bound every problem of a suite, and seal the bounds."""
    suite = problem_set(name)
    proofs = [_kept_proof(name, case) for case in suite]
    stored = {
        "format": "remimo-bounds",
        "format_version": 1,
        "suite": suite.identity["sha256"],
        "upper_re": [proof["upper_re"] for proof in proofs],
    }
    write_text(bounds_path(name), json.dumps(stored | {"seal": seal(stored)}, indent=1) + "\n")
    gaps = np.array(stored["upper_re"]) / [case.best_re for case in suite] - 1
    print(f"{name}: the bounds are {gaps.mean():.3%} above the stored best RE on average, and {gaps.max():.3%} at most")


def _kept_proof(name: str, case: Case) -> dict[str, float]:
    path = RUNS / "bounds" / name / f"{case.number}.json"
    if not path.exists():
        started = time.process_time()
        proof = certify(case.problem, GAP, SECONDS)
        if proof.interrupted:
            sys.exit("Stopped. Run it again to carry on.")
        seconds = time.process_time() - started
        print(f"{name} {case.number}: gap {proof.gap:.3%}, {proof.boxes} boxes, {seconds:.1f} s", flush=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps({"re": proof.re, "upper_re": proof.upper_re}))
    return json.loads(path.read_bytes())


if __name__ == "__main__":
    for name in sys.argv[1:] or SUITES:
        store_bounds(name)
