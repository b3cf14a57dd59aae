"""Several runs on the same problems as one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.journal import REMARKS, Journal, all_versions, read_finished
from remimo_baselines.evaluation.storage.resuming import comparable_settings, problem_settings
from remimo_baselines.output.files import first_difference
from remimo_baselines.output.notes import note

# The settings that say what the sampled scores are of.
_SAMPLING = ("monte_carlo_samples", "samples")


class _Source(NamedTuple):
    """Where a merged entry comes from."""

    place: int
    """Of its folder among the folders."""
    name: str
    rows: list[list[Row]]
    """At each point."""


def read_merged(folders: Sequence[Path]) -> Journal:
    """Return the run that would have had all the entries of these finished ones."""
    (merged,) = read_merged_points(folders, [""])
    return merged


def read_merged_points(folders: Sequence[Path], points: Sequence[str]) -> list[Journal]:
    """Merge the runs in each of these subfolders of the folders. An entry has one label in all of them."""
    runs = [[read_finished(folder / point) for point in points] for folder in folders]
    if len(folders) == 1:
        return runs[0]
    for folder, own in zip(folders, runs, strict=True):
        for point, first, run in zip(points, runs[0], own, strict=True):
            reason = _why_other_problems(first, run)
            if reason:
                raise ValueError(
                    f"{folders[0] / point} and {folder / point} are not runs on the same problems: {reason}"
                )
    sources = _sources(folders, runs)
    return [_merge([own[point] for own in runs], sources, point) for point in range(len(points))]


def _sources(folders: Sequence[Path], runs: Sequence[Sequence[Journal]]) -> dict[str, _Source]:
    """Label the entries. One that has the same name and scores in two folders counts once."""
    sources: dict[str, _Source] = {}
    for place, (folder, own) in enumerate(zip(folders, runs, strict=True)):
        for name in dict.fromkeys(name for run in own for name in run.settings["allocators"]):
            source = _Source(place, name, [[row for row in run.rows() if row.allocator == name] for run in own])
            if name in sources and all(map(_same_scores, sources[name].rows, source.rows)):
                sources[name] = sources[name]._replace(rows=list(map(_with_rates, sources[name].rows, source.rows)))
                continue
            label = name
            while label in sources:
                label = f"{label} ({folder})"
            sources[label] = source
    return sources


def _with_rates(rows: Sequence[Row], same_scores: Sequence[Row]) -> list[Row]:
    """Give rows of an earlier release the rates that a later run of the same entry has kept."""
    return [row._replace(rates=row.rates or other.rates) for row, other in zip(rows, same_scores, strict=True)]


def _merge(runs: Sequence[Journal], sources: Mapping[str, _Source], point: int) -> Journal:
    first = runs[0]
    settings = _shared_settings(runs)
    merged = Journal(first.name, first.count, settings, versions=all_versions(runs))
    panels: dict[str, Any] = {}
    problems = defaultdict(list)
    for label, (place, name, rows_at) in sources.items():
        if not rows_at[point]:
            continue
        run = runs[place]
        settings["allocators"][label] = run.settings["allocators"][name]
        if name in run.settings["built_in"]:
            settings["built_in"][label] = run.settings["built_in"][name]
        if name in run.settings.get("batched", ()):
            settings.setdefault("batched", []).append(label)
        for kind in REMARKS:
            if name in run.settings.get(kind, ()):
                settings.setdefault(kind, {})[label] = run.settings[kind][name]
        panels[label] = run.settings.get("panels", {}).get(name, run.settings.get("panel"))
        if name in run.tracebacks:
            merged.tracebacks[label] = run.tracebacks[name]
        for row in rows_at[point]:
            problems[row.problem].append(row._replace(allocator=label))
    settings |= _panel_settings(panels)
    for number, rows in problems.items():
        of_each_run = [run.problems[number][0] for run in runs]
        merged.problems[number] = _on_one_scale(rows, of_each_run, is_sampled=any(map(settings.get, _SAMPLING)))
    return merged


def _shared_settings(runs: Sequence[Journal]) -> dict[str, Any]:
    """Return the settings of the merged run, as yet without entries."""
    first = runs[0].settings
    settings: dict[str, Any] = problem_settings(first) | {"allocators": {}, "built_in": {}, "monte_carlo_samples": 0}
    if "channels_name" in first:
        settings["channels_name"] = first["channels_name"]
    if all(run.settings.get(name) == first.get(name) for run in runs for name in _SAMPLING):
        settings |= {name: first[name] for name in _SAMPLING if name in first}
    else:
        note("the runs differ in their Monte Carlo samples, so those scores are left out")
    min_rates = {run.settings["min_rate"] for run in runs if "min_rate" in run.settings}
    if len(min_rates) == 1:
        (settings["min_rate"],) = min_rates
    elif min_rates:
        note("the runs differ in their minimum rates; --min-rate gives the outage at one")
    settings["remimo"] = ", ".join(dict.fromkeys(run.settings["remimo"] for run in runs))
    return settings


def _panel_settings(panels: dict[str, Any]) -> dict[str, Any]:
    """A panel changes no score, but it helps the entries that are told it. Keep the common one, or else each one's."""
    first, *others = panels.values()
    if any(each != first for each in others):
        return {"panels": panels}
    return {"panel": first} if first else {}


def _why_other_problems(first: Journal, second: Journal) -> str | None:
    difference = first_difference(comparable_settings(first.settings), comparable_settings(second.settings))
    if difference:
        return "{} is {} and {}".format(*difference)
    if first.problems.keys() != second.problems.keys():
        return f"they have {first.count} and {second.count} problems"
    return None


def _same_scores(first: Sequence[Row], second: Sequence[Row]) -> bool:
    return len(first) == len(second) and np.allclose([row.re for row in first], [row.re for row in second], atol=0)


def _on_one_scale(rows: Sequence[Row], of_each_run: Sequence[Row], is_sampled: bool) -> list[Row]:
    """Give one problem's rows the strictest references of all runs. `mm` and `best` improve between releases."""
    with_highest_mm = max(of_each_run, key=lambda row: row.mm_re)
    shared: dict[str, Any] = {
        "mm_re": with_highest_mm.mm_re,
        "monte_carlo_mm_re": with_highest_mm.monte_carlo_mm_re,
        "best_re": max(row.best_re for row in of_each_run),
        "upper_re": min((row.upper_re for row in of_each_run if row.upper_re is not None), default=None),
    }
    if not is_sampled:
        shared |= {"monte_carlo_re": None, "monte_carlo_mm_re": None}
    return [row._replace(**shared) for row in rows]
