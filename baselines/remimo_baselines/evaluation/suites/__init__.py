"""The frozen suites. A suite's problems never change: other problems get another version in the name."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.problem_sets import Case, ProblemSet
from remimo_env import Problem
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.model.checks import check_name
from remimo_env.model.units import dbm_to_w

FOLDER = Path(__file__).parent
DEFAULT_SUITE = "paper-v1"
SUITES = (DEFAULT_SUITE, "small-v1", "large-v1", "tr38901-v1")


def load_suite(name: str) -> ProblemSet:
    """Return a suite, after checking its problems and reference values against its checksum."""
    check_name("suite", name, SUITES)
    arrays = read_arrays(FOLDER / f"{name}.npz")
    references = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    if checksum(arrays, references) != references["sha256"]:
        raise ValueError(f"the suite {name} does not match its checksum: reinstall remimo")

    def case(number: int) -> Case:
        stored = references["mm_re"][number], references["best_re"][number]
        return Case(number, number, float(arrays["p_max_dbm"][number]), suite_problem(arrays, number), *stored)

    return ProblemSet(name, len(arrays["omega"]), case, {"suite": name, "sha256": references["sha256"]})


def suite_problem(arrays: dict[str, np.ndarray], number: int) -> Problem:
    """Return one problem of a suite. All constants are the paper's."""
    return Problem(arrays["omega"][number], dbm_to_w(float(arrays["p_max_dbm"][number])))


def checksum(arrays: dict[str, np.ndarray], references: dict[str, Any]) -> str:
    """Hash the channels, the budgets and the reference values."""
    digest = hashlib.sha256(arrays["omega"].astype("<f4").tobytes())
    for values in arrays["p_max_dbm"], references["mm_re"], references["best_re"]:
        digest.update(np.asarray(values, "<f8").tobytes())
    return digest.hexdigest()
