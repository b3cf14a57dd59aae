"""remimo compare."""

from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.options import Json
from remimo_baselines.cli.results import Against, MinRate, Replace, show_results, show_sweep
from remimo_baselines.evaluation.report.files import REPORT_FILES, replace_run, write_report
from remimo_baselines.evaluation.report.results import Results, as_results
from remimo_baselines.evaluation.storage.journal import Journal
from remimo_baselines.evaluation.storage.locking import claimed
from remimo_baselines.evaluation.storage.merging import read_merged
from remimo_baselines.evaluation.sweeps import files as sweep_files
from remimo_baselines.evaluation.sweeps.results import Sweep
from remimo_env.model.checks import check_name, check_number


def compare(
    folders: Annotated[list[Path], typer.Argument(help="The --out folders of earlier runs, or of earlier sweeps.")],
    against: Against = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the merged results and their report.")] = None,
    force: Replace = False,
    json: Json = False,
    min_rate: MinRate = None,
) -> None:
    """Merge finished runs or sweeps on the same problems into one report, without running anything again."""
    if out is not None and out.exists() and any(folder.exists() and out.samefile(folder) for folder in folders):
        raise ValueError(f"{out} is one of the runs; give --out another folder")
    changes = {} if min_rate is None else {"min_rate": check_number("--min-rate", min_rate)}
    if any(map(sweep_files.is_sweep, folders)):
        show_sweep(_merge_sweeps(folders, changes, against, out, force), json, out)
        return
    journal = read_merged(folders)
    journal.settings |= changes
    results = as_results(journal, against)
    if against is not None:
        check_name("allocator", against, results.by_allocator)
    if out is not None:
        _write_run(journal, results, out, force)
    show_results(results, json, out)


def _merge_sweeps(
    folders: list[Path], changes: dict[str, float], against: str | None, out: Path | None, force: bool
) -> Sweep:
    plan, journals = sweep_files.read_sweeps(folders)
    points = {}
    for value, journal in zip(plan.left_out, journals, strict=True):
        journal.settings |= changes
        points[value] = as_results(journal, against if against in journal.settings["allocators"] else None)
    study = Sweep(plan.setting, points, plan.left_out, against)
    if against is not None:
        check_name("allocator", against, study.by_allocator)
    if out is not None:
        with sweep_files.claim(out, plan, resume=False, force=force):
            sweep_files.replace_plan(plan, out, force)
            for journal, (value, folder) in zip(journals, plan.folders(out).items(), strict=True):
                _write_run(journal, study[value], folder, force)
            sweep_files.write_report(study, out)
    return study


def _write_run(journal: Journal, results: Results, out: Path, force: bool) -> None:
    with claimed(out, REPORT_FILES, resume=False, force=force):
        replace_run(journal, out)
        write_report(results, out)
