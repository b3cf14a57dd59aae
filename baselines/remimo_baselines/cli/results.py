"""What bench and compare both print."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import note, say, show
from remimo_baselines.evaluation.report.documents import PAGE_FILE
from remimo_baselines.evaluation.report.files import summary_json
from remimo_baselines.evaluation.report.leaderboards import tracebacks
from remimo_baselines.evaluation.report.results import Results, main_tables, opening
from remimo_baselines.evaluation.sweeps import results as sweeps
from remimo_baselines.evaluation.sweeps.files import summary_json as sweep_json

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
    _show_the_rest(results.tracebacks, out)


def show_sweep(study: sweeps.Sweep, json: bool, out: Path | None) -> None:
    """Do the same for a sweep."""
    if json:
        print(sweep_json(study), end="")
    else:
        say(f"{study.headline}. {sweeps.opening(study)}", sys.stdout, end="\n\n")
        show(study.tables() if out is None else sweeps.main_tables(study))
    _show_the_rest(sweeps.first_tracebacks(study), out)


def _show_the_rest(first_tracebacks: Mapping[str, str], out: Path | None) -> None:
    for text in tracebacks(first_tracebacks):
        print(f"\n{text}", file=sys.stderr)
    if out is not None:
        note(f"wrote {out / PAGE_FILE}, with the tables and plots beside it")
