"""A run's folder: claim it for writing, and read it back, alone or merged with others."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.problems.suites import load_suite
from remimo_baselines.evaluation.report.files import REPORT_FILES, SUMMARY_FILE, write_report
from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.journal import JOURNAL_FILE, Journal, locked, read_journal
from remimo_baselines.evaluation.storage.resuming import problem_settings
from remimo_baselines.output.files import first_difference
from remimo_baselines.output.notes import note

# On the same problems, two runs of `mm` agree this well, but for the odd one that rounding sends to another optimum.
_SAME_REFERENCE = 1e-4


def load_results(folder: str | os.PathLike[str], *more: str | os.PathLike[str]) -> Results:
    """Read the finished run in a folder of any release. The statistics are computed afresh from its rows.

    Args:
        folder: The `out` of `benchmark`, or the `--out` of `remimo bench` or `remimo compare`.
        more: Other runs on the same problems, whose entries are merged in.
    """
    folders = [Path(each) for each in (folder, *more)]
    runs = [_finished(each) for each in folders]
    return as_results(_merge(folders, runs) if more else runs[0])


def as_results(journal: Journal) -> Results:
    """Return the results of a finished run."""
    return Results(str(journal.name), journal.rows(), journal.settings, journal.tracebacks)


def save_results(results: Results, folder: Path, force: bool, against: str | None) -> None:
    """Write a folder as a run leaves it."""
    problems = defaultdict(list)
    for row in results.rows:
        problems[row.problem].append(row)
    with claimed(folder, resume=False, force=force):
        clear_report(folder)
        Journal(results.name, len(problems), results.settings, dict(problems), results.tracebacks).write(folder)
        write_report(results, folder, against)


@contextmanager
def claimed(folder: Path, resume: bool, force: bool) -> Iterator[None]:
    """Lock a folder, if it may be written to."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the results need a folder")
    with locked(folder):
        held = [name for name in (JOURNAL_FILE, *REPORT_FILES) if (folder / name).exists()]
        if held and not force:
            if JOURNAL_FILE not in held:
                raise ValueError(
                    f"{folder} already holds {held[0]}, which would be replaced: choose another folder, or add --force"
                )
            if not resume:
                raise ValueError(
                    f"{folder} already holds a run: choose another folder, add --force to replace it, "
                    "or carry it on with bench --resume"
                )
        yield


def clear_report(folder: Path) -> None:
    """Remove the report of an earlier run, which must not stand beside a new journal. Other files stay."""
    for name in REPORT_FILES:
        (folder / name).unlink(missing_ok=True)


def _finished(folder: Path) -> Journal:
    if not (folder / JOURNAL_FILE).is_file():
        raise ValueError(f"{folder} is not the folder of a run: it has no {JOURNAL_FILE}")
    journal = read_journal(folder)
    if journal.name is None:
        _complete_first_format(journal, folder)
    if len(journal.problems) != journal.count:
        raise ValueError(
            f"the run in {folder} has finished {len(journal.problems)} of {journal.count} problems: "
            "repeat its command with --resume"
        )
    return journal


def _complete_first_format(journal: Journal, folder: Path) -> None:
    """Work out the name and the count, which release 1.0.0 did not put into its journals."""
    settings, summary = journal.settings, folder / SUMMARY_FILE
    journal.name = settings.get("suite") or settings["channels"]
    if "suite" in settings:
        journal.count = len(load_suite(settings["suite"]))
    else:
        journal.count = settings["drops"] * len(settings["p_max_dbm"])
    if summary.is_file():
        if journal.name.startswith("sha256:"):  # A file's silent drops were left out. A summary marks the end.
            journal.count = len(journal.problems)
        journal.name = json.loads(summary.read_bytes()).get("name", journal.name)


def _merge(folders: Sequence[Path], runs: Sequence[Journal]) -> Journal:
    """Return the run that would have had all the entries."""
    first = runs[0]
    for folder, run in zip(folders, runs, strict=True):
        if reason := _why_other_problems(first, run):
            raise ValueError(f"{folders[0]} and {folder} are not runs on the same problems: {reason}")
    settings: dict[str, Any] = problem_settings(first.settings) | {"allocators": {}, "monte_carlo_samples": 0}
    if len({run.settings["monte_carlo_samples"] for run in runs}) == 1:
        settings["monte_carlo_samples"] = first.settings["monte_carlo_samples"]
    else:
        note("the runs differ in their Monte Carlo samples, so those scores are left out")
    settings["remimo"] = ", ".join(dict.fromkeys(run.settings["remimo"] for run in runs))
    merged = Journal(first.name, first.count, settings)
    entries: dict[str, list[Row]] = {}
    for folder, run in zip(folders, runs, strict=True):
        by_allocator = as_results(run).by_allocator
        for name, origin in run.settings["allocators"].items():
            if name in entries and _same_scores(entries[name], by_allocator[name]):
                continue
            label = name
            while label in entries:
                label = f"{label} ({folder})"
            entries[label], settings["allocators"][label] = by_allocator[name], origin
            if name in run.settings.get("batched", ()):
                settings.setdefault("batched", []).append(label)
            if name in run.tracebacks:
                merged.tracebacks[label] = run.tracebacks[name]
    problems = defaultdict(list)
    for label, rows in entries.items():
        for row in rows:
            problems[row.problem].append(row._replace(allocator=label))
    merged.problems = {n: _on_one_scale(rows, settings["monte_carlo_samples"]) for n, rows in problems.items()}
    return merged


def _why_other_problems(first: Journal, second: Journal) -> str | None:
    if difference := first_difference(problem_settings(first.settings), problem_settings(second.settings)):
        return "{} is {} and {}".format(*difference)
    if first.problems.keys() != second.problems.keys():
        return f"they have {first.count} and {second.count} problems"
    ratios = [rows[0].mm_re / second.problems[number][0].mm_re for number, rows in first.problems.items()]
    return "mm scores otherwise on them" if np.median(np.abs(np.log(ratios))) > _SAME_REFERENCE else None


def _same_scores(first: Sequence[Row], second: Sequence[Row]) -> bool:
    return len(first) == len(second) and np.allclose([row.re for row in first], [row.re for row in second], atol=0)


def _on_one_scale(rows: Sequence[Row], monte_carlo_samples: int) -> list[Row]:
    """Give one problem's rows the same references, with the best known taken over all runs."""
    shared = {"mm_re": rows[0].mm_re, "best_re": max(row.best_re for row in rows)}
    sampled = {} if monte_carlo_samples else {"monte_carlo_re": None, "monte_carlo_mm_re": None}
    return [row._replace(**shared, **sampled) for row in rows]  # type: ignore[arg-type]
