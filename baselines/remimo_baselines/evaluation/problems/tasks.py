"""All that the runner and the reports know about each task. The problems themselves come from `cases.py`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from remimo_baselines.allocators.registry import leaderboard
from remimo_env.channels.sites.reading import SITES


class Task(NamedTuple):
    """What a task runs by default, and how its results are worded."""

    leaderboard: list[str]
    unit: str
    """What one row of results is about."""
    score: str
    sight: str
    """What the allocators were given, and what the reference was."""


TASKS = {
    "exact": Task(leaderboard("exact"), "problem", "RE", "All saw the true channel statistics."),
    "sounded": Task(
        leaderboard("sounded"),
        "problem",
        "RE",
        "The allocators saw a noisy measurement, even mm as an entry. The reference saw the true statistics.",
    ),
    "mobile": Task(
        leaderboard("mobile"),
        "episode",
        "fair RE",
        "At each step the allocators saw the channel statistics, measured if there is a pilot, and weights that "
        "favour who has had least. The reference saw the true statistics and the weights.",
    ),
}


def task_of(settings: Mapping[str, Any]) -> Task:
    """Return the task of a problem set's identity, or of a run's settings."""
    name = settings.get("task", "exact")
    if name not in TASKS:
        raise ValueError(f"the task {name!r} needs a newer remimo")
    return TASKS[name]


def are_routes(settings: Mapping[str, Any]) -> bool:
    """Tell episodes in which the users move through a site. A suite on a site is named after it."""
    on_a_site = "ground" in settings or settings.get("suite", "").partition("-")[0] in SITES
    return on_a_site and settings.get("task") == "mobile"
