"""What bench and compare both print."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import note, say, show
from remimo_baselines.evaluation.report.documents import PAGE_FILE
from remimo_baselines.evaluation.report.files import summary_json
from remimo_baselines.evaluation.report.leaderboards import tracebacks
from remimo_baselines.evaluation.report.results import Results, main_tables, opening

Against = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The entry that the report is about: all others are tested against it.",
        show_default="your own, if there is one",
    ),
]
MinRate = Annotated[
    float | None,
    typer.Option(
        metavar="RATE",
        help="Also report the outage: the share of users below this rate, in bit/s/Hz. It changes no score.",
        show_default=False,
    ),
]
Replace = Annotated[bool, typer.Option("--force", help="Replace the run in --out. Other files there stay.")]


def show_results(results: Results, json: bool, out: Path | None) -> None:
    """Print the result with its tables, or else the JSON. If there is a report, the details are left to it."""
    if json:
        print(summary_json(results), end="")
    else:
        say(f"{results.headline}. {opening(results)}", sys.stdout, end="\n\n")
        show(results.tables() if out is None else main_tables(results))
    for text in tracebacks(results.tracebacks):
        print(f"\n{text}", file=sys.stderr)
    if out is not None:
        note(f"wrote {out / PAGE_FILE}, with the tables and plots beside it")
