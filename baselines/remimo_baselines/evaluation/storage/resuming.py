"""Decide which of a journal's rows belong to today's allocators, by running them again on some of its problems.

An allocator's answers can change through its code, weights, globals or imports. Only the answers show all of these.
The same holds for the reference, `mm`, which a release may improve.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.journal import REMARKS, Journal, all_versions, read_journal
from remimo_baselines.output.files import check_same_settings
from remimo_baselines.output.notes import note

# These settings say who ran, and how the channels were read and described. All others say what the problems are.
_NOT_OF_PROBLEMS = (
    *("allocators", "built_in", "batched", "batch_size", "monte_carlo_samples", "min_rate", "remimo", *REMARKS),
    *("panel", "panels", "read_with", "channels_name", "samples"),
)
# One problem per default budget is run again, and more if an allocator's file or remimo itself has changed.
_PROBES = 6
_PROBES_AFTER_A_CHANGE = 48
# Shares that differ by less are the same: single precision rounds otherwise on another processor.
_ROUNDING = 1e-5
_START_AGAIN = "Choose another folder, or start again with --force"

Complete = Callable[[Mapping[int, Sequence[Row]], int], Iterable[Row]]
"""From some problems' rows and the number of an attempt to all their rows."""


def problem_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's settings that determine its problems."""
    return {name: value for name, value in settings.items() if name not in _NOT_OF_PROBLEMS}


def comparable_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return `problem_settings` as every release would have them. One that names no ground used the held-out one."""
    found = problem_settings(settings)
    found.setdefault("ground", "held-out")
    return found


def take_over(folder: Path, journal: Journal, entries: Sequence[Entry], complete: Complete) -> set[str]:
    """Give a new journal the rows in `folder`, less the failures and the entries that do not repeat their answers.

    Return those entries. Refuse other settings, and an entry or a reference that now repeats other answers.
    """
    earlier = read_journal(folder)
    settings = journal.settings
    if "samples" in settings and "samples" not in earlier.settings:
        del settings["samples"]
        note(f"{folder} was begun without scores on the channels' own samples, and goes on so; --force starts again")
    check_same_settings(folder, _binding(earlier.settings), _binding(settings))
    _check_training_seeds(folder, earlier.rows(), entries)
    has_changed = any(earlier.settings[name] != settings[name] for name in ("allocators", "remimo"))
    probe_count = _PROBES_AFTER_A_CHANGE if has_changed else _PROBES
    random_entries = _find_random_entries(folder, earlier, probe_count, complete)
    if settings["remimo"] not in earlier.settings["remimo"].split(", "):
        _renew_references(folder, earlier, complete)
    for number, rows in earlier.problems.items():
        dropped = random_entries | {row.allocator for row in rows if row.failure}
        kept = [row for row in rows if row.allocator not in dropped]
        if kept:
            journal.problems[number] = kept
    if journal.problems:
        journal.versions = all_versions([earlier, journal])
        settings["remimo"] = journal.versions["remimo"]
        settings |= {kind: earlier.settings[kind] for kind in REMARKS if kind in earlier.settings}
    return random_entries


def _renew_references(folder: Path, earlier: Journal, complete: Complete) -> None:
    """Give another release's rows today's best known RE and bound, if `mm` is the same on every problem.

    A sample would not do: a better start for `mm` may change a few problems only.
    """
    for today in complete(dict(earlier.problems), 0):
        rows = earlier.problems[today.problem]
        _check_reference(folder, rows[0], today)
        has_risen = today.best_re - rows[0].best_re > _ROUNDING * today.mm_re
        best_re = today.best_re if has_risen else rows[0].best_re
        earlier.problems[today.problem] = [row._replace(best_re=best_re, upper_re=today.upper_re) for row in rows]


def _check_reference(folder: Path, old: Row, new: Row) -> None:
    if abs(old.mm_re - new.mm_re) > _ROUNDING * old.mm_re:
        raise ValueError(
            f"cannot resume {folder} under another reference: on problem {old.problem}, the RE of mm was "
            f"{old.mm_re:.6g} and is now {new.mm_re:.6g}. {_START_AGAIN}"
        )


def _check_training_seeds(folder: Path, rows: Sequence[Row], entries: Sequence[Entry]) -> None:
    for name in sorted({row.allocator for row in rows}):
        stored_seeds = {row.training_seed for row in rows if row.allocator == name}
        if stored_seeds != {entry.training_seed for entry in entries if entry.name == name}:
            raise ValueError(f"cannot resume {folder}: {name} had another number of training seeds")


def _find_random_entries(folder: Path, earlier: Journal, probe_count: int, complete: Complete) -> set[str]:
    """Run some rows again. An entry whose score differs is random if a third run differs too, and otherwise changed."""

    def run_again(probes: Sequence[Row], attempt: int) -> list[Row]:
        if not probes:
            return []
        keys = set(map(_key, probes))
        problems = {probe.problem for probe in probes}
        other_rows = {number: [row for row in earlier.problems[number] if _key(row) not in keys] for number in problems}
        found = {_key(row): row for row in complete(other_rows, attempt)}
        return [found[_key(probe)] for probe in probes]

    stored = _probes([row for row in earlier.rows() if not row.failure], probe_count)
    pairs = list(zip(stored, run_again(stored, attempt=0), strict=True))
    for old, new in pairs:
        _check_reference(folder, old, new)
    suspects = {old.allocator for old, new in pairs if _differ(old, new)}
    second_run = [new for _, new in pairs if new.allocator in suspects]
    third_run = run_again(second_run, attempt=1)
    # Both runs are of today, so even the last digit counts: a solver's random starts mostly end in the same optimum.
    repeats = zip(second_run, third_run, strict=True)
    random_entries = {one.allocator for one, other in repeats if (one.re, one.se) != (other.re, other.se)}
    for old, new in pairs:
        if old.allocator not in random_entries and _differ(old, new):
            raise ValueError(
                f"cannot resume {folder} under other allocators: on problem {old.problem}, the RE of {old.allocator} "
                f"was {old.re:.6g} and is now {new.re:.6g}. {_START_AGAIN}"
            )
    return random_entries


def _binding(settings: Mapping[str, Any]) -> dict[str, Any]:
    kept = {"allocators": sorted(settings["allocators"]), "monte_carlo_samples": settings["monte_carlo_samples"]}
    return comparable_settings(settings) | kept | {"samples": settings.get("samples")}


def _probes(rows: Sequence[Row], count: int) -> list[Row]:
    """Choose some rows of each allocator, from all budgets."""
    by_allocator: dict[Any, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.p_max_dbm):
        by_allocator.setdefault((row.allocator, row.training_seed), []).append(row)
    return [
        own[round(place)]
        for own in by_allocator.values()
        for place in np.linspace(0, len(own) - 1, min(count, len(own)))
    ]


def _key(row: Row) -> tuple[int, str, int]:
    return row.problem, row.allocator, row.training_seed


def _differ(first: Row, second: Row) -> bool:
    return abs(first.re - second.re) > _ROUNDING * first.mm_re
