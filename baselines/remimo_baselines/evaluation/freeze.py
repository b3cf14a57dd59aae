"""Freeze a new suite: python -m remimo_baselines.evaluation.freeze NAME COUNT

Write its recipe into NAME.json first, as the suites of its task have it. This adds the fingerprints, the references
and the seal. A file that has a seal is never touched.
"""

import json
import sys

from remimo_baselines.allocators.registry import make_allocator
from remimo_baselines.evaluation.hindsight import plan_in_hindsight
from remimo_baselines.evaluation.problems import suites
from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.problems.suites.recipes import fingerprint
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_env.runtime.atomic import write_text


def freeze(name: str, count: int) -> str:
    """Complete the file of a suite that is drawn from seeds, and return its seal."""
    path = suites.FOLDER / f"{name}.json"
    stored = json.loads(path.read_bytes())
    if "seal" in stored:
        raise ValueError(f"{name} is frozen; other problems or references need another name")
    cases = list(map(suites.open_recipe(name, stored), range(count)))
    stored["fingerprints"] = list(map(fingerprint, cases))
    if cases[0].mm_re is None:  # A suite that is built on another has that one's references.
        stored["mm_re"] = [achieved_re(make_allocator("mm"), case, sees_truth=True) for case in cases]
        stored["best_re"] = [max(mm_re, _best_re(case)) for mm_re, case in zip(stored["mm_re"], cases, strict=True)]
    stored["seal"] = suites.seal(stored)
    write_text(path, json.dumps(stored, indent=1) + "\n")
    return stored["seal"]


def _best_re(case: Case) -> float:
    if isinstance(case.start(), OneStep):
        solvers = make_allocator("fast"), make_allocator("best", effort=5)
        return max(achieved_re(solver, case, sees_truth=True) for solver in solvers)
    # The episode itself scores the plan, as it would any allocator.
    powers_w = iter(plan_in_hindsight(case))
    return achieved_re(lambda problem: next(powers_w), case)


if __name__ == "__main__":
    print(freeze(sys.argv[1], int(sys.argv[2])))
