"""The frozen suites. A suite never changes, nor do its references: anything else gets another version in the name.

A suite's JSON file holds its constants, its references and the checksum of its channels. A seal covers all of it.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.cases import Case, ProblemSet
from remimo_env import PowerModel, Problem
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.model.checks import check_name
from remimo_env.model.units import dbm_to_w

FOLDER = Path(__file__).parent
DEFAULT_SUITE = "paper-v1"
SUITES = (DEFAULT_SUITE, "small-v1", "large-v1", "tr38901-v1")


def load_suite(name: str) -> ProblemSet:
    """Return a suite, after checking its problems, constants and references against their checksums."""
    check_name("suite", name, SUITES)
    stored = json.loads((FOLDER / f"{name}.json").read_bytes())
    arrays = read_arrays(FOLDER / f"{name}.npz")
    if seal(stored) != stored["seal"] or checksum(arrays, stored) != stored["sha256"]:
        raise ValueError(f"the suite {name} does not match its checksum: reinstall remimo")
    pose = stored_drops(arrays, stored["constants"])

    def case(number: int) -> Case:
        return pose(number)._replace(mm_re=stored["mm_re"][number], best_re=stored["best_re"][number])

    return ProblemSet(name, len(stored["mm_re"]), case, {"suite": name, "sha256": stored["sha256"]})


def stored_drops(arrays: Mapping[str, np.ndarray], constants: Mapping[str, Any]) -> Callable[[int], Case]:
    """Return a function that poses each stored drop at its budget."""
    keywords = {**constants, "power_model": PowerModel(**constants["power_model"])}

    def case(number: int) -> Case:
        dbm = float(arrays["p_max_dbm"][number])
        return Case(number, number, dbm, Problem(arrays["omega"][number], dbm_to_w(dbm), **keywords))

    return case


def checksum(arrays: Mapping[str, np.ndarray], references: Mapping[str, Any]) -> str:
    """Hash the channels, the budgets and the reference values."""
    digest = hashlib.sha256(arrays["omega"].astype("<f4").tobytes())
    for values in arrays["p_max_dbm"], references["mm_re"], references["best_re"]:
        digest.update(np.asarray(values, "<f8").tobytes())
    return digest.hexdigest()


def seal(stored: Mapping[str, Any]) -> str:
    """Hash all else in a suite's JSON file."""
    content = {name: value for name, value in stored.items() if name != "seal"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
