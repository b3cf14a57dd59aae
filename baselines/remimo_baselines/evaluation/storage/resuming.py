"""Decide which of a journal's rows belong to today's allocators, by running them again on some of its problems.

An allocator's answers can change through its code, weights, globals or imports. Only the answers show all of these.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.evaluation.running.entries import Entry
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.storage.journal import Journal, all_versions, read_journal
from remimo_baselines.output.files import check_same_settings
from remimo_baselines.output.notes import note

# These settings say who ran, and how the channels were read and described. All others say what the problems are.
_NOT_OF_PROBLEMS = (
    *("allocators", "batched", "batch_size", "failed_batches", "monte_carlo_samples", "remimo"),
    *("panel", "panels", "read_with", "channels_name"),
)
# One problem per default budget is run again, and more if an allocator's file or remimo itself has changed.
_PROBES, _PROBES_AFTER_A_CHANGE = 6, 48
# Shares that differ by less are the same: single precision rounds otherwise on another processor.
_ROUNDING = 1e-5

Complete = Callable[[Mapping[int, Sequence[Row]], int], list[Row]]
"""From some problems' rows and the number of an attempt to all their rows."""


def problem_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's settings that determine its problems."""
    return {name: value for name, value in settings.items() if name not in _NOT_OF_PROBLEMS}


def comparable_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return `problem_settings` as every release would have them. One that names no ground used the held-out one."""
    found = problem_settings(settings)
    found.setdefault("ground", "held-out")
    return found


def take_over(folder: Path, journal: Journal, entries: Sequence[Entry], complete: Complete) -> bool:
    """Give a new journal the rows in `folder`, less the failures and the entries that do not repeat their answers.

    Return whether there are such entries. Refuse other settings, and an entry that now repeats other answers.
    """
    earlier, settings = read_journal(folder), journal.settings
    check_same_settings(folder, _binding(earlier.settings), _binding(settings))
    rows = earlier.rows()
    entered, stored = {(each.name, each.training_seed) for each in entries}, {_key(row)[1:] for row in rows}
    if odd := {name for name, _ in entered ^ stored} & {name for name, _ in stored}:
        raise ValueError(f"cannot resume {folder}: {min(odd)} had another number of training seeds")
    changed = any(earlier.settings[name] != settings[name] for name in ("allocators", "remimo"))
    probes = _probes([row for row in rows if not row.failure], _PROBES_AFTER_A_CHANGE if changed else _PROBES)

    def again(probes: Sequence[Row], attempt: int) -> list[Row]:
        keys = set(map(_key, probes))
        others = {row.problem: [r for r in earlier.problems[row.problem] if _key(r) not in keys] for row in probes}
        found = {_key(row): row for row in complete(others, attempt)} if probes else {}
        return [found[_key(row)] for row in probes]

    pairs = list(zip(probes, again(probes, 0), strict=True))
    suspects = {old.allocator for old, new in pairs if _differ(old, new)}
    first = [new for _, new in pairs if new.allocator in suspects]
    afresh = {one.allocator for one, other in zip(first, again(first, 1), strict=True) if _differ(one, other)}
    for old, new in pairs:
        if old.allocator not in afresh and _differ(old, new):
            raise ValueError(
                f"cannot resume {folder} under other allocators: on problem {old.problem}, the RE of {old.allocator} "
                f"was {old.re:.6g} and is now {new.re:.6g}. Choose another folder, or start again with --force"
            )
    for name in sorted(afresh):
        note(f"{name} does not repeat its answers, so it is scored afresh")
    for number, known in earlier.problems.items():
        dropped = afresh | {row.allocator for row in known if row.failure}
        if kept := [row for row in known if row.allocator not in dropped]:
            journal.problems[number] = kept
    if journal.problems:
        journal.versions = all_versions([earlier, journal])
        settings["remimo"] = journal.versions["remimo"]
        if "failed_batches" in earlier.settings:
            settings["failed_batches"] = earlier.settings["failed_batches"]
    return bool(afresh)


def _binding(settings: Mapping[str, Any]) -> dict[str, Any]:
    kept = {"allocators": sorted(settings["allocators"]), "monte_carlo_samples": settings["monte_carlo_samples"]}
    return comparable_settings(settings) | kept


def _probes(rows: Sequence[Row], count: int) -> list[Row]:
    """Choose some rows of each allocator, from all budgets."""
    by_allocator: dict[Any, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row.p_max_dbm):
        by_allocator.setdefault(_key(row)[1:], []).append(row)
    return [
        own[round(place)]
        for own in by_allocator.values()
        for place in np.linspace(0, len(own) - 1, min(count, len(own)))
    ]


def _key(row: Row) -> tuple[int, str, int]:
    return row.problem, row.allocator, row.training_seed


def _differ(first: Row, second: Row) -> bool:
    return abs(first.re - second.re) > _ROUNDING * first.mm_re
