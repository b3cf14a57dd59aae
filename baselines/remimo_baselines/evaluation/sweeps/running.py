"""Run a sweep."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from remimo_baselines.evaluation.benchmark import Options, Progress, check_entries, entries_for, run
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.workers import Workers
from remimo_baselines.evaluation.sweeps.files import Plan, claim, replace_plan, write_report
from remimo_baselines.evaluation.sweeps.points import at_point, folder_name, label, named_values
from remimo_baselines.evaluation.sweeps.results import Sweep
from remimo_baselines.output.notes import note
from remimo_env.channels.sources import load_channels


def sweep(
    allocators: Any,
    setting: str,
    values: Iterable[Any],
    problems: Mapping[str, Any] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Sweep:
    """Run `benchmark` at each value of a setting. Return a mapping from the values to their `Results`.

    An allocator whose `check_problem` refuses a point is left out of that point.

    Args:
        allocators: As in `benchmark`.
        setting: "suite", or a keyword of `problem_set`, such as "users", "beams", "beta" or "channels".
        values: A list. Arrays and sites have no names of their own, so they come in a dictionary from names to them.
        problems: The other keywords of `problem_set`.
        out: A folder for the report. Each point is an ordinary run in a folder inside it.
        progress: Called with the number of finished problems and their total, over all points.
        options: The other keywords of `benchmark`, such as `jobs`, `resume` and `min_rate`.
    """
    if not isinstance(setting, str) or not setting.isidentifier():
        raise ValueError(f'the setting must be "suite" or a keyword of problem_set, such as "users", got {setting!r}')
    if not isinstance(problems, Mapping | None):
        raise ValueError('problems must be a dictionary of keywords of problem_set, such as {"p_max_dbm": 35}')
    others = dict(problems or {})
    if setting in others:
        raise ValueError(f"{setting} is swept, so leave it out of problems")
    if setting == "suite" and others:
        raise ValueError(f"a suite is frozen, so a sweep over suites takes no {next(iter(others))}")
    if "channels" in others:  # All points share what has been read, which may be a large file.
        others["channels"] = load_channels(others["channels"])

    def pose(value: Any) -> ProblemSet:
        return load_suite(value) if setting == "suite" else problem_set(**others, **{setting: value})

    return run_sweep(
        allocators, setting, values, pose, Options(**options), None if out is None else Path(out), progress
    )


def run_sweep(
    allocators: Any,
    setting: str,
    values: Iterable[Any],
    pose: Callable[[Any], ProblemSet],
    options: Options,
    out: Path | None,
    progress: Progress | None,
) -> Sweep:
    """Check every point, and then run them. `pose` returns the problems at a value."""
    if isinstance(allocators, Iterator):
        allocators = list(allocators)
    sets: dict[Any, ProblemSet] = {}
    entries: dict[Any, list[Entry]] = {}
    folders: dict[Any, Path | None] = {}
    for key, value in named_values(values).items():
        folders[key] = out and out / folder_name(setting, key)
        with at_point(setting, key):
            sets[key] = pose(value)
        entries[key] = entries_for(allocators, sets[key], options, folders[key])
    check_entries([entry for own in entries.values() for entry in own], options)
    plan = Plan(setting, _refusals(setting, sets, entries, options))

    total = sum(map(len, sets.values()))
    points: dict[Any, Results] = {}
    is_stored = False

    def report(finished_before: int, folder: Path | None, done: int, _: int) -> None:
        nonlocal is_stored
        if out and done and not is_stored:  # What the folder holds is replaced only now that there is a result.
            replace_plan(plan, out, options.force, begun=folder)
            is_stored = True
        if progress:
            progress(finished_before + done, total)

    with claim(out, plan, options.resume, options.force) if out else nullcontext():
        for key, refused in plan.left_out.items():
            kept = [entry for entry in entries[key] if entry.name not in refused]
            against = options.against if any(entry.name == options.against for entry in kept) else None
            its_report = partial(report, sum(len(sets[each]) for each in points), folders[key])
            points[key] = run(kept, sets[key], replace(options, against=against), folders[key], its_report)
        study = Sweep(setting, points, plan.left_out, options.against)
        if out:
            write_report(study, out)
    return study


def _refusals(
    setting: str, sets: Mapping[Any, ProblemSet], entries: Mapping[Any, Sequence[Entry]], options: Options
) -> dict[Any, dict[str, str]]:
    """Load each entry once, and return those that refuse each point, with their reasons."""
    everyone = list({entry.key: entry for own in entries.values() for entry in own}.values())
    refusals: dict[Any, dict[str, str]] = {}
    with closing(Workers(everyone, options.jobs, options.dask_address)) as workers:
        for key, problems in sets.items():
            names = {entry.name for entry in entries[key]}
            causes = zip(everyone, workers.ask_each(LoadedEntry.refusal, problems[0].problem), strict=True)
            refusals[key] = {entry.name: cause for entry, cause in causes if cause is not None and entry.name in names}
    for name in dict.fromkeys(entry.name for entry in everyone):
        if all(name in refused for refused in refusals.values()):
            raise ValueError(f"{name} refuses every point: {next(iter(refusals.values()))[name]}")
    for key, refused in refusals.items():
        if refused.keys() == {entry.name for entry in entries[key]}:
            raise ValueError(f"every entry refuses {setting} = {label(key)}: {next(iter(refused.values()))}")
        for name, cause in refused.items():
            note(f"{name} is left out at {setting} = {label(key)}: {cause}")
    return refusals
