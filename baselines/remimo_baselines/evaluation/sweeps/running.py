"""Run a sweep."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from remimo_baselines.evaluation.benchmark import (
    Options,
    Progress,
    check_entries,
    check_resumable,
    entries_for,
    run,
    stored_settings,
)
from remimo_baselines.evaluation.problems.cases import ProblemSet
from remimo_baselines.evaluation.problems.sets import problem_set
from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.isolation import LoadedEntry
from remimo_baselines.evaluation.running.lineup import under_stored_names
from remimo_baselines.evaluation.running.overlap import overlaps
from remimo_baselines.evaluation.running.workers import Workers
from remimo_baselines.evaluation.storage.journal import JOURNAL_FILE, resumable_after_a_full_disk
from remimo_baselines.evaluation.sweeps.files import Plan, begun_points, claim, replace_plan, write_report
from remimo_baselines.evaluation.sweeps.points import at_point, folder_name, is_number, label, named_values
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

    An allocator whose `check_problem` refuses a point is left out of that point, and so is an agent that was trained
    on its channels. With `resume`, the stored points stay, and any new values are added.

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
    unknown = sorted(options.keys() - {field.name for field in fields(Options)})
    if unknown:
        raise TypeError(
            f"sweep has no option {unknown[0]}. If it describes the problems, write problems={{{unknown[0]!r}: ...}}"
        )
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
    for key, value in named_values(values).items():
        with at_point(setting, key):
            sets[key] = pose(value)
    begun = begun_points(out, setting) if out and options.resume else {}
    sets = _with_stored_points(sets, setting, begun, pose)
    folders = {key: out and out / folder_name(setting, key) for key in sets}
    entries = {key: entries_for(allocators, sets[key], options, folders[key]) for key in sets}
    for stored in filter(None, map(stored_settings, begun.values())):  # A new point takes the others' names.
        entries = {key: under_stored_names(own, stored) for key, own in entries.items()}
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

    kept = {key: [each for each in entries[key] if each.name not in refused] for key, refused in plan.left_out.items()}
    with claim(out, plan, options.resume, options.force) if out else nullcontext():
        for key, folder in folders.items():
            if folder and options.resume and (folder / JOURNAL_FILE).exists():
                check_resumable(kept[key], sets[key], options, folder)
        for key, problems in sets.items():
            against = options.against if any(entry.name == options.against for entry in kept[key]) else None
            its_report = partial(report, sum(len(sets[each]) for each in points), folders[key])
            points[key] = run(kept[key], problems, replace(options, against=against), folders[key], its_report)
        study = Sweep(setting, points, plan.left_out, options.against)
        if out:
            with resumable_after_a_full_disk():
                write_report(study, out)
    return study


def _with_stored_points(
    sets: dict[Any, ProblemSet], setting: str, begun: Mapping[Any, Path], pose: Callable[[Any], ProblemSet]
) -> dict[Any, ProblemSet]:
    """Add the points of the stored sweep whose values were not given again, so that they stay in the report."""
    given = set(map(label, sets))
    added = {}
    for value, folder in begun.items():
        if label(value) not in given:
            key = None if value == label(None) else value
            try:
                added[key] = pose(key)
            except (OSError, TypeError, ValueError) as error:  # Only the name of an array or a panel is stored.
                raise ValueError(
                    f"cannot resume {folder.parent} without its point {setting} = {label(value)}: give that value too"
                ) from error
    if not added:
        return sets
    whole = added | sets
    return dict(sorted(whole.items())) if all(map(is_number, whole)) else whole


def _refusals(
    setting: str, sets: Mapping[Any, ProblemSet], entries: Mapping[Any, Sequence[Entry]], options: Options
) -> dict[Any, dict[str, str]]:
    """Load each entry once, and return those that refuse each point, with their reasons."""
    everyone = list({entry.key: entry for own in entries.values() for entry in own}.values())
    refusals: dict[Any, dict[str, str]] = {}
    with closing(Workers(everyone, options.jobs, options.dask_address)) as workers:
        for key, problems in sets.items():
            names = {entry.name for entry in entries[key]}
            refusals[key] = {}
            for causes in overlaps(workers, problems), workers.ask_each(LoadedEntry.refusal, problems[0].problem):
                for entry, cause in zip(everyone, causes, strict=True):
                    if cause is not None and entry.name in names:
                        refusals[key][entry.name] = cause
    for name in dict.fromkeys(entry.name for entry in everyone):
        if all(name in refused for refused in refusals.values()):
            raise ValueError(f"{name} refuses every point: {next(iter(refusals.values()))[name]}")
    for key, refused in refusals.items():
        if refused.keys() == {entry.name for entry in entries[key]}:
            raise ValueError(f"every entry refuses {setting} = {label(key)}: {next(iter(refused.values()))}")
        for name, cause in refused.items():
            note(f"{name} is left out at {setting} = {label(key)}: {cause}")
    return refusals
