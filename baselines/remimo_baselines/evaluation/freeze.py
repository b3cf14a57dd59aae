"""Freeze a new suite: python -m remimo_baselines.evaluation.freeze NAME COUNT

Write its recipe into NAME.json first, as the suites of its task have it. This adds the fingerprints, the references
and the seal. A file that has a seal is never touched.
"""

import json
import sys

from remimo_baselines.allocators.registry import make_allocator
from remimo_baselines.evaluation.problems import suites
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
        effort = 5 if stored.get("task") != "mobile" else make_allocator("best").effort  # Episodes have many problems.
        solvers = {name: make_allocator(name) for name in ("mm", "fast")} | {
            "best": make_allocator("best", effort=effort)
        }
        scores = {name: [achieved_re(solvers[name], case, sees_truth=True) for case in cases] for name in solvers}
        stored |= {"mm_re": scores["mm"], "best_re": list(map(max, *scores.values()))}
    stored["seal"] = suites.seal(stored)
    write_text(path, json.dumps(stored, indent=1) + "\n")
    return stored["seal"]


if __name__ == "__main__":
    print(freeze(sys.argv[1], int(sys.argv[2])))
