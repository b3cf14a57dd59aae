"""What bench and compare both print."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import explain, note, show
from remimo_baselines.evaluation.report.files import PAGE_FILE, summary_json
from remimo_baselines.evaluation.report.leaderboards import method_note, tracebacks
from remimo_baselines.evaluation.report.results import Results

Against = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Test every allocator against this one.", show_default="the next in rank"),
]
Replace = Annotated[bool, typer.Option("--force", help="Replace the run in --out. Other files there stay.")]


def show_results(results: Results, json: bool, out: Path | None) -> None:
    """Print the tables or their JSON, and beside them what helps to read them."""
    if json:
        print(summary_json(results), end="")
    else:
        first, *others = results.tables()
        show([first._replace(title=f"{results.headline}. {first.title}"), *others])
        explain(method_note(results.settings))
    for text in tracebacks(results.tracebacks):
        print(f"\n{text}", file=sys.stderr)
    if out is not None:
        note(f"wrote {out / PAGE_FILE}, with the tables and plots beside it")
