"""The frozen suites. A suite never changes, nor do its references: anything else gets another version in the name.

Each has a JSON file under a seal. It holds the checksum of stored channels, or the seed of drawn ones with their
fingerprints, which show if today's code draws others. Proven bounds on a suite's optima are in a second sealed file,
so that tighter ones leave the suite as it is.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

from remimo_baselines.evaluation.problems.cases import Case, ProblemSet
from remimo_baselines.evaluation.problems.suites import recipes
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.model.checks import check_name

FOLDER = Path(__file__).parent
DEFAULT_SUITE = "paper-v1"
SUITES = (
    DEFAULT_SUITE,
    "small-v1",
    "miso-v1",
    "large-v1",
    "tr38901-v1",
    "sounded-v1",
    "sounded-tr38901-v1",
    "mobile-v1",
    "munich-v1",
    "paris-v1",
    "munich-mobile-v1",
    "paris-mobile-v1",
)
# Ω is summed in single precision, whose last bits differ between processors.
_ROUNDING = 1e-4


def load_suite(name: str) -> ProblemSet:
    """Return a suite, after checking its problems, constants and references against their checksums."""
    check_name("suite", name, SUITES)
    stored = _read_sealed(FOLDER / f"{name}.json", name)
    checksum = stored.get("sha256", stored["seal"])
    known = {key: stored[key] for key in ("mm_re", "best_re") if key in stored}
    if bounds_path(name).exists():
        bounds = _read_sealed(bounds_path(name), name)
        _require(bounds["suite"] == checksum, name)
        known["upper_re"] = bounds["upper_re"]
    pose = open_recipe(name, stored)
    count = len(stored.get("fingerprints") or stored["mm_re"])

    def case(number: int) -> Case:
        posed = pose(number)
        if "fingerprints" in stored:
            drawn = recipes.fingerprint(posed)
            frozen = stored["fingerprints"][number]
            if not np.allclose(drawn, frozen, rtol=_ROUNDING, atol=0):
                raise ValueError(f"this remimo draws other channels for number {number} of {name} than were frozen")
        return posed._replace(**{key: values[number] for key, values in known.items()})

    identity = {"suite": name, "sha256": checksum}
    if "task" in stored:
        identity["task"] = stored["task"]
    return ProblemSet(name, count, case, identity)


def open_recipe(name: str, stored: recipes.Stored) -> recipes.Pose:
    """Return the function that poses a suite's cases."""
    if stored.get("task") == "mobile" and "site" in stored:
        return recipes.site_routes(stored)
    if stored.get("task") == "mobile":
        return recipes.seeded_episodes(stored)
    if "site" in stored:
        return recipes.site_drops(stored)
    if stored.get("task") == "sounded":
        base = load_suite(stored["base"]["suite"])
        _require(base.identity == stored["base"], name)
        return recipes.sounded_drops(stored, base.case)
    if "seed" in stored:
        return recipes.seeded_drops(stored)
    arrays = read_arrays(FOLDER / f"{name}.npz")
    _require(recipes.checksum(arrays, stored) == stored["sha256"], name)
    return recipes.stored_drops(stored, arrays)


def bounds_path(name: str) -> Path:
    """Return the file that holds a suite's bounds, if it has any."""
    return FOLDER / f"{name}-bounds.json"


def _read_sealed(path: Path, name: str) -> recipes.Stored:
    stored = json.loads(path.read_bytes())
    _require(seal(stored) == stored["seal"], name)
    return stored


def seal(stored: recipes.Stored) -> str:
    """Hash all else in a suite's JSON file."""
    content = {name: value for name, value in stored.items() if name != "seal"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _require(intact: bool, name: str) -> None:
    if not intact:
        raise ValueError(f"the suite {name} does not match its checksum: reinstall remimo")
