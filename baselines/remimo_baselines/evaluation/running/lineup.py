"""Which entries a run has by default, and what they are called when it carries a stored run on."""

from collections.abc import Mapping, Sequence
from typing import Any

from remimo_baselines.allocators.registry import leaderboard
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.tasks import TASKS, are_routes, task_of
from remimo_baselines.evaluation.running.entries import BUILT_IN, Entry

Settings = Mapping[str, Any]


def default_allocators(problems: ProblemSet, min_rate: float | None, stored: Settings | None) -> dict[str, list[str]]:
    """Return the leaderboard of these problems. A stored run of built-in allocators goes on with those that it has."""
    task = task_of(problems.identity)
    texts = {text: [text] for text in task.leaderboard}
    if are_routes(problems.identity):
        texts |= {text: [text] for text in leaderboard("routes")}
    if min_rate is not None and task is TASKS["exact"]:
        texts |= {name: [f"{name}:min_rate={min_rate!r}"] for name in leaderboard("minimum rate")}
    if stored is not None and stored["built_in"].keys() == stored["allocators"].keys():
        texts = {name: texts.get(name, seeds) for name, seeds in stored["built_in"].items()}
    return {name: [BUILT_IN + text for text in seeds] for name, seeds in texts.items()}


def under_stored_names(entries: Sequence[Entry], stored: Settings) -> list[Entry]:
    """Call each built-in allocator that was entered without a name as a stored run calls it, such as `ppo`."""
    entered = {entry.name for entry in entries}
    stored_names = {",".join(seeds): name for name, seeds in stored["built_in"].items() if name not in entered}
    renamed = []
    for entry in entries:
        lacks_a_name = entry.name == entry.built_in and entry.name not in stored["allocators"]
        renamed.append(entry._replace(name=stored_names.get(entry.name, entry.name)) if lacks_a_name else entry)
    return renamed
