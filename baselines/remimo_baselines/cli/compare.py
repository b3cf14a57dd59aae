"""remimo compare."""

from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.options import Json
from remimo_baselines.cli.results import Against, MinRate, Replace, show_results
from remimo_baselines.evaluation.report.files import REPORT_FILES, replace_run, write_report
from remimo_baselines.evaluation.report.results import as_results
from remimo_baselines.evaluation.storage.locking import claimed
from remimo_baselines.evaluation.storage.merging import read_merged
from remimo_env.model.checks import check_name, check_number


def compare(
    folders: Annotated[list[Path], typer.Argument(help="The --out folders of earlier runs.")],
    against: Against = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the merged results and their report.")] = None,
    force: Replace = False,
    json: Json = False,
    min_rate: MinRate = None,
) -> None:
    """Merge finished runs on the same problems into one table and report, without running anything again."""
    journal = read_merged(folders)
    if min_rate is not None:
        journal.settings["min_rate"] = check_number("--min-rate", min_rate)
    results = as_results(journal, against)
    if against is not None:
        check_name("allocator", against, results.by_allocator)
    if out is not None:
        if out.exists() and any(map(out.samefile, folders)):
            raise ValueError(f"{out} is one of the runs; give --out another folder")
        with claimed(out, REPORT_FILES, resume=False, force=force):
            replace_run(journal, out)
            write_report(results, out)
    show_results(results, json, out)
