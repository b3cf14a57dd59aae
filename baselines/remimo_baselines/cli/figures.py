"""remimo figures."""

from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import note, progress_bar, show
from remimo_baselines.cli.options import Force, Json
from remimo_baselines.output.files import to_json


def figures(
    out: Annotated[Path, typer.Option(help="Folder for the pictures and their data.")],
    quick: Annotated[bool, typer.Option("--quick", help="A rough look, without verdicts.")] = False,
    seed: Annotated[int, typer.Option(help="Seed of the random channels.")] = 0,
    jobs: Annotated[int, typer.Option(help="Worker processes.")] = 1,
    force: Force = False,
    json: Json = False,
) -> None:
    """Draw the paper's figures on our channels, and test the claims of its text."""
    from remimo_baselines.figures.claims import claims_table
    from remimo_baselines.figures.make import make_figures

    with progress_bar("figures") as update:
        claims = make_figures(out, quick, seed, jobs, force, update)
    if json:
        print(to_json("claims", {"claims": [claim._asdict() for claim in claims]}), end="")
    else:
        show([claims_table(claims)])
    if quick:
        note("--quick measures too few drops for a verdict")
    note(f"wrote the figures to {out}")
