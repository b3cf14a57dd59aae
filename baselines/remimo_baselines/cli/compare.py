"""remimo compare."""

from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.options import Json
from remimo_baselines.cli.results import Replace, show_results
from remimo_baselines.evaluation.storage.merging import load_results, save_results
from remimo_env.model.checks import check_name


def compare(
    folders: Annotated[list[Path], typer.Argument(help="The --out folders of earlier runs.")],
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Test every allocator against this one.", show_default="the next in rank"),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the merged results and their report.")] = None,
    force: Replace = False,
    json: Json = False,
) -> None:
    """Merge finished runs on the same problems into one table and report, without running anything again."""
    results = load_results(*folders)
    if against is not None:
        check_name("allocator", against, results.by_allocator)
    if out is not None:
        if out.exists() and any(map(out.samefile, folders)):
            raise ValueError(f"{out} is one of the runs; give --out another folder")
        save_results(results, out, force, against)
    show_results(results, json, out, against)
