"""Several runs on the same problems as one."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.journal import REMARKS, Journal, all_versions, read_finished
from remimo_baselines.evaluation.storage.resuming import comparable_settings, problem_settings
from remimo_baselines.output.files import first_difference
from remimo_baselines.output.notes import note

# On the same problems, two runs of `mm` agree this well, except where rounding leads to another optimum.
_SAME_REFERENCE = 1e-4


def read_merged(folders: Sequence[Path]) -> Journal:
    """Return the run that would have had all the entries of these finished ones."""
    runs = [read_finished(folder) for folder in folders]
    first = runs[0]
    if len(runs) == 1:
        return first
    for folder, run in zip(folders, runs, strict=True):
        reason = _why_other_problems(first, run)
        if reason:
            raise ValueError(f"{folders[0]} and {folder} are not runs on the same problems: {reason}")
    settings: dict[str, Any] = problem_settings(first.settings) | {"allocators": {}, "monte_carlo_samples": 0}
    if "channels_name" in first.settings:
        settings["channels_name"] = first.settings["channels_name"]
    if len({run.settings["monte_carlo_samples"] for run in runs}) == 1:
        settings["monte_carlo_samples"] = first.settings["monte_carlo_samples"]
    else:
        note("the runs differ in their Monte Carlo samples, so those scores are left out")
    settings["remimo"] = ", ".join(dict.fromkeys(run.settings["remimo"] for run in runs))
    merged = Journal(first.name, first.count, settings, versions=all_versions(runs))
    entries: dict[str, list[Row]] = {}
    panels: dict[str, Any] = {}
    for folder, run in zip(folders, runs, strict=True):
        by_allocator = defaultdict(list)
        for row in run.rows():
            by_allocator[row.allocator].append(row)
        for name, origin in run.settings["allocators"].items():
            if name in entries and _same_scores(entries[name], by_allocator[name]):
                continue
            label = name
            while label in entries:
                label = f"{label} ({folder})"
            entries[label] = by_allocator[name]
            settings["allocators"][label] = origin
            if name in run.settings.get("batched", ()):
                settings.setdefault("batched", []).append(label)
            for kind in REMARKS:
                if name in run.settings.get(kind, ()):
                    settings.setdefault(kind, {})[label] = run.settings[kind][name]
            panels[label] = run.settings.get("panels", {}).get(name, run.settings.get("panel"))
            if name in run.tracebacks:
                merged.tracebacks[label] = run.tracebacks[name]
    settings |= _panel_settings(panels)
    problems = defaultdict(list)
    for label, rows in entries.items():
        for row in rows:
            problems[row.problem].append(row._replace(allocator=label))
    merged.problems = {n: _on_one_scale(rows, settings["monte_carlo_samples"]) for n, rows in problems.items()}
    return merged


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
    ratios = [rows[0].mm_re / second.problems[number][0].mm_re for number, rows in first.problems.items()]
    if np.median(np.abs(np.log(ratios))) > _SAME_REFERENCE:
        return "mm scores otherwise on them"
    return None


def _same_scores(first: Sequence[Row], second: Sequence[Row]) -> bool:
    return len(first) == len(second) and np.allclose([row.re for row in first], [row.re for row in second], atol=0)


def _on_one_scale(rows: Sequence[Row], monte_carlo_samples: int) -> list[Row]:
    """Give one problem's rows the same references, with the best known taken over all runs."""
    shared = {"mm_re": rows[0].mm_re, "best_re": max(row.best_re for row in rows)}
    sampled = {} if monte_carlo_samples else {"monte_carlo_re": None, "monte_carlo_mm_re": None}
    return [row._replace(**shared, **sampled) for row in rows]  # type: ignore[arg-type]
