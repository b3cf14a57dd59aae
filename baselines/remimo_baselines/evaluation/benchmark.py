"""Run a benchmark."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import remimo_env
from remimo_baselines.evaluation.problems.cases import OneStep, ProblemSet
from remimo_baselines.evaluation.problems.suites import DEFAULT_SUITE, load_suite
from remimo_baselines.evaluation.report.files import REPORT_FILES, replace_run, write_report
from remimo_baselines.evaluation.report.results import Results, as_results
from remimo_baselines.evaluation.running.entries import Entry, resolve_entries
from remimo_baselines.evaluation.running.lineup import default_allocators, under_stored_names
from remimo_baselines.evaluation.running.overlap import overlaps
from remimo_baselines.evaluation.running.own_samples import with_sampled_scores
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.running.scoring import Scores, chunks
from remimo_baselines.evaluation.running.workers import Workers, note_who_stays_here
from remimo_baselines.evaluation.storage.journal import (
    JOURNAL_FILE,
    Journal,
    read_journal,
    resumable_after_a_full_disk,
    versions_here,
)
from remimo_baselines.evaluation.storage.locking import claimed
from remimo_baselines.evaluation.storage.resuming import take_over
from remimo_baselines.output.notes import note
from remimo_env.model.checks import check_count, check_name, check_number

DEFAULT_BATCH_SIZE = 16
Progress = Callable[[int, int], object]


@dataclass
class Options:
    """Those arguments of `benchmark` that all points of a sweep share. They are checked here."""

    monte_carlo_samples: int = 0
    resume: bool = False
    jobs: int = 1
    dask_address: str | None = None
    force: bool = False
    batch_size: int = DEFAULT_BATCH_SIZE
    against: str | None = None
    min_rate: float | None = None

    def __post_init__(self) -> None:
        self.monte_carlo_samples = check_count("monte_carlo_samples", self.monte_carlo_samples, least=0)
        self.batch_size = check_count("batch_size", self.batch_size)
        if self.min_rate is not None:
            self.min_rate = check_number("min_rate", self.min_rate)
        if self.resume and self.force:
            raise ValueError("give either --resume, which keeps the finished problems, or --force, which drops them")


def benchmark(
    allocators: Any = None,
    problems: str | ProblemSet = DEFAULT_SUITE,
    *,
    monte_carlo_samples: int = 0,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int = 1,
    dask_address: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    force: bool = False,
    batch_size: int = DEFAULT_BATCH_SIZE,
    against: str | None = None,
    min_rate: float | None = None,
) -> Results:
    """Score allocators on the same problems. A failed decision sends nothing, and the run goes on.

    An allocator's method `reset()`, if it has one, is called before each episode or single problem. Its method
    `allocate_batch(problems)`, if it has one, is called in its place, and returns (B, K, M) watts. Its method
    `check_problem(problem)`, if it has one, may refuse the run with a ValueError before it starts.

    Args:
        allocators: One, a list, or a dictionary from names to them. Each is a built-in name with any options
            ("best:effort=5"), "module:callable", "file.py:callable", the path of a trained agent, a callable, or a
            Stable-Baselines3 model or its .zip file. In a dictionary, a list is one entry's training seeds. Left out,
            they are the leaderboard of the problems' task.
        problems: The name of a suite, or a `problem_set`.
        monte_carlo_samples: If positive, rescore by Monte Carlo with instantaneous interference too. Channels that
            came with samples are always rescored on those, and this is then the most to use.
        out: A folder for the results as they come, and for the report.
        resume: Carry on the run in `out`, if there is one. Its settings and its allocators' answers must be the same.
        jobs: Worker processes. A callable or a model stays in this process.
        dask_address: A Dask scheduler to run on instead.
        progress: Called with the number of finished problems and their total.
        force: Replace the run in `out`, if there is one.
        batch_size: The most problems that `allocate_batch` gets at once.
        against: The entry that the report is about, and that all others are paired with. Without it, the report is
            about the one entry that is not built in, or else about the best.
        min_rate: A rate in bit/s/Hz. It changes no score, and adds the outage: the share of users more than 1% below
            it. The default leaderboard of exact statistics then includes `qos` for this rate.
    """
    options = Options(monte_carlo_samples, resume, jobs, dask_address, force, batch_size, against, min_rate)
    chosen = _as_set(problems)
    folder = None if out is None else Path(out)
    entered = entries_for(allocators, chosen, options, folder)
    check_entries(entered, options)
    return run(entered, chosen, options, folder, progress or (lambda done, total: None))


def entries_for(allocators: Any, problems: ProblemSet, options: Options, folder: Path | None) -> list[Entry]:
    """Return a run's entries, after checking that its options suit its problems and its folder."""
    if options.resume and folder is None:
        raise ValueError("resuming needs the folder of the run: give --out")
    if options.monte_carlo_samples and not isinstance(problems.case(0).start(), OneStep):
        raise ValueError("Monte Carlo rescores single problems, and cannot rescore episodes")
    stored = stored_settings(folder) if options.resume else None
    if allocators is None:
        allocators = default_allocators(problems, options.min_rate, stored)
    entries = resolve_entries(allocators)
    return entries if stored is None else under_stored_names(entries, stored)


def stored_settings(folder: Path | None) -> dict[str, Any] | None:
    """Return the settings of the run in a folder, if it holds one."""
    if folder is None or not (folder / JOURNAL_FILE).exists():
        return None
    return read_journal(folder).settings


def check_entries(entered: Sequence[Entry], options: Options) -> None:
    """Refuse a report about an entry that is not entered, and say which entries cannot use the jobs."""
    if options.against is not None:
        check_name("allocator", options.against, dict.fromkeys(each.name for each in entered))
    if options.jobs != 1 or options.dask_address is not None:
        note_who_stays_here(entered)


def run(
    entered: Sequence[Entry], chosen: ProblemSet, options: Options, folder: Path | None, report: Progress
) -> Results:
    """Do what `benchmark` does, with checked arguments."""
    with closing(Workers(entered, options.jobs, options.dask_address)) as workers:
        journal = _empty_journal(workers, entered, chosen, options)
        with claimed(folder, REPORT_FILES, options.resume, options.force) if folder else nullcontext():
            if folder and options.resume and (folder / JOURNAL_FILE).exists():
                for name in sorted(take_over(folder, journal, entered, partial(_complete, workers, chosen, journal))):
                    note(f"{name} does not repeat its answers, so it is scored afresh")
                    workers.close()  # Restart the workers: the resume check advanced an entry's own random generator.
            with resumable_after_a_full_disk():
                with closing(_score_the_rest(workers, chosen, journal)) as finishing:
                    _record(finishing, journal, folder, report)
                workers.close()
                results = as_results(journal, options.against)
                if folder:
                    journal.write(folder)  # Without the lines that later ones have replaced.
                    write_report(results, folder)
    return results


def check_resumable(entered: Sequence[Entry], chosen: ProblemSet, options: Options, folder: Path) -> None:
    """Raise the error that `run` would raise for the stored run in a folder. Nothing is written."""
    with closing(Workers(entered, options.jobs, options.dask_address)) as workers:
        journal = _empty_journal(workers, entered, chosen, options)
        take_over(folder, journal, entered, partial(_complete, workers, chosen, journal))


def _empty_journal(workers: Workers, entered: Sequence[Entry], chosen: ProblemSet, options: Options) -> Journal:
    """Load the entries, refuse those that do not suit the problems, and describe the run."""
    admitted = workers.admit(chosen[0])
    for entry, cause in zip(entered, overlaps(workers, chosen), strict=True):
        if cause is not None:
            raise ValueError(f"{entry.name}: {cause}")
    settings = chosen.identity | _run_settings(entered, admitted, options)
    if chosen.channels_name:
        settings["channels_name"] = chosen.channels_name
    if chosen.samples is not None:
        settings["samples"] = chosen.samples.identity()
    return Journal(chosen.name, chosen.count, settings, versions=versions_here())


def _score_the_rest(workers: Workers, chosen: ProblemSet, journal: Journal) -> Generator[Scores, None, None]:
    """Yield the scores that a journal lacks."""
    count = journal.settings["monte_carlo_samples"]
    on_own_samples = "samples" in journal.settings
    work = chunks(chosen, journal.settings.get("batch_size"), journal.unfinished(), 0 if on_own_samples else count)
    with closing(workers.run(chunk._replace(returns_allocations=on_own_samples) for chunk in work)) as finishing:
        yield from with_sampled_scores(finishing, chosen, count) if on_own_samples else finishing


def _complete(
    workers: Workers, chosen: ProblemSet, journal: Journal, known: Mapping[int, Sequence[Row]], attempt: int
) -> Iterator[Row]:
    """Yield all rows of some problems, of which some rows are known. The journal stays as it is."""
    work = (chunk._replace(attempt=attempt) for chunk in chunks(chosen, journal.settings.get("batch_size"), known, 0))
    with closing(workers.run(work)) as finishing:
        for scores in finishing:
            for rows in scores.rows:
                yield from rows


def _as_set(problems: Any) -> ProblemSet:
    if isinstance(problems, ProblemSet):
        return problems
    if isinstance(problems, str):
        return load_suite(problems)
    raise ValueError(
        f"problems must be the name of a suite or a problem_set, got {type(problems).__name__}. For channels of your "
        "own, give problem_set(omega, p_max_dbm=...), where omega is a file or a (drops, K, N, M) array"
    )


def _record(finishing: Iterable[Scores], journal: Journal, folder: Path | None, report: Progress) -> None:
    """Add scores to the journal as they come, and report the progress."""
    done = journal.count - len(journal.unfinished())
    report(done, journal.count)
    for place, scores in enumerate(finishing):
        earlier = journal.settings.get("failed_batches", {})
        failed_batches = {name: cause for name, cause in scores.failed_batches.items() if name not in earlier}
        for name, cause in failed_batches.items():
            note(f"a batch of {name} failed, so its problems are posed one by one: {cause}")
            journal.settings.setdefault("failed_batches", {})[name] = cause
        # What the folder holds is replaced only now that there is a result.
        if folder and (place == 0 or failed_batches):
            replace_run(journal, folder)
        journal.add(scores.rows, scores.tracebacks, folder)
        done += len(scores.rows)
        report(done, journal.count)


def _run_settings(entered: Sequence[Entry], admitted: Sequence[tuple[str, bool]], options: Options) -> dict[str, Any]:
    origins: dict[str, list[str]] = {}
    batched: list[str] = []
    not_built_in = {entry.name for entry in entered if entry.built_in is None}
    for entry, (origin, takes_batches) in zip(entered, admitted, strict=True):
        origins.setdefault(entry.name, []).append(origin)
        if takes_batches and entry.name not in batched:
            batched.append(entry.name)
    allocators = {name: ",".join(seeds) for name, seeds in origins.items()}
    settings: dict[str, Any] = {
        "allocators": allocators,
        "built_in": {name: seeds for name, seeds in origins.items() if name not in not_built_in},
        "monte_carlo_samples": options.monte_carlo_samples,
        "remimo": remimo_env.__version__,
    }
    if batched:
        settings |= {"batched": batched, "batch_size": options.batch_size}
    if options.min_rate is not None:
        settings["min_rate"] = options.min_rate
    return settings
