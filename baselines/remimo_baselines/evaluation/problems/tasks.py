"""All that the runner and the reports know about each task. The problems themselves come from `cases.py`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

# The released default of `benchmark`. It stands for the leaderboard of whichever task is run.
LEADERBOARD = (
    "uniform",
    "random",
    "proportional",
    "strongest-user",
    "greedy",
    "ppo",
    "neural",
    "mm",
    "fast",
    "best",
)
# The default runs of some releases lack these.
ADDED_TO_LEADERBOARDS = ("wmmse", "planner", "qos", "sb3-ppo", "compact-ppo")


class Task(NamedTuple):
    """What a task runs by default, and how its results are worded."""

    leaderboard: tuple[str, ...]
    unit: str
    """What one row of results is about."""
    score: str
    sight: str
    """What the allocators were given, and what the reference was."""
    under_a_minimum_rate: tuple[str, ...] = ()
    """The solvers that join the leaderboard if a run has a minimum rate. They take it as their option `min_rate`."""


TASKS = {
    "exact": Task(
        (*LEADERBOARD, "wmmse", "sb3-ppo", "compact-ppo"),
        "problem",
        "RE",
        "All saw the true channel statistics.",
        ("qos",),
    ),
    "sounded": Task(
        ("greedy", "mm", "fast", "ppo-sounded", "filter", "denoiser"),
        "problem",
        "RE",
        "The allocators saw a noisy measurement, even mm as an entry. The reference saw the true statistics.",
    ),
    "mobile": Task(
        # Each entry makes 3,000 decisions on the suite, so the list is short.
        (
            *("mm-unweighted", "fast", "ppo-sounded", "tracking-filter", "tracking-denoiser"),
            *("look-ahead", "look-ahead:allocator=tracking-denoiser", "planner"),
        ),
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
