"""remimo channels."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from remimo_baselines.cli.console import note, progress_bar, show
from remimo_baselines.cli.options import Force, Json, ScenarioOptions, given, with_options
from remimo_baselines.cli.reading import FileOptions
from remimo_baselines.output.files import check_picture_name, refuse_to_overwrite, save_figure, to_json
from remimo_baselines.output.tables import Table
from remimo_env import Problem, draw_omega, draw_tr38901
from remimo_env.channels.files.save import check_suffix, save_channels
from remimo_env.channels.files.variables import check_entries
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, SCENARIOS
from remimo_env.channels.statistics import PERCENTILES, describe
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.envs.rendering import beam_figure
from remimo_env.model.checks import check_count, check_name, check_number
from remimo_env.model.problem import DEFAULT_NOISE_W
from remimo_env.model.units import dbm_to_w, w_to_dbm

app = typer.Typer(help="Generate, convert and inspect channel files.")

_ALL_SCENARIOS = (*SCENARIOS, *TR38901_SCENARIOS)
Source = Annotated[Path, typer.Argument(help="A .npy, .npz, .mat or .csv file.")]
Target = Annotated[Path, typer.Argument(help="The file to write: .npz, .mat or .csv.")]

_ROW_NAMES = {
    "gain_db": "Mean gain (dB)",
    "snr_db": "Mean SNR at 1 W (dB)",
    "beams_90": "Beams holding 90% of the power",
    "beams_99": "Beams holding 99%",
}


@app.command()
@with_options
def generate(
    sizes: ScenarioOptions,
    out: Target,
    scenario: Annotated[
        str, typer.Option(help=f"One of {', '.join(_ALL_SCENARIOS)}. The last three need the sionna extra.")
    ] = DEFAULT_SCENARIO,
    drops: Annotated[int, typer.Option(help="How many.")] = 20,
    seed: Annotated[int, typer.Option(help="Seed of the drops.")] = 0,
    force: Force = False,
) -> None:
    """Draw drops, and write them to a file."""
    check_name("scenario", scenario, _ALL_SCENARIOS)
    check_suffix(out)
    refuse_to_overwrite([out], force)
    draw = draw_omega if scenario in SCENARIOS else draw_tr38901
    rng = stream_rng(Stream.FILES, seed)
    check_count("--drops", drops)
    with progress_bar("generate") as update:
        first = draw(scenario, seed=rng, **given(sizes, ScenarioOptions))
        check_entries((drops, *first.shape))
        omega = np.empty((drops, *first.shape))
        for drop in range(drops):
            omega[drop] = draw(scenario, seed=rng, **given(sizes, ScenarioOptions)) if drop else first
            update(drop + 1, drops)
    save_channels(out, omega)
    note(f"wrote {out}: omega of shape {omega.shape}, as axes 'dknm'")


@app.command()
@with_options
def convert(reader: FileOptions, file: Source, out: Target, force: Force = False) -> None:
    """Write a file's channels as gains that need no further options."""
    check_suffix(out)
    refuse_to_overwrite([out], force)
    reading = reader.read(file)
    save_channels(out, reading.omega, reading.basis)
    note(f"wrote {out}")


@app.command()
@with_options
def inspect(
    reader: FileOptions,
    file: Source,
    noise_dbm: Annotated[float, typer.Option(help="Noise power, for the SNR.")] = round(w_to_dbm(DEFAULT_NOISE_W)),
    picture: Annotated[Path | None, typer.Option(help="Draw the first drop: .png, .pdf or .svg.")] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Show how a file is read, its SNR and its beam spread."""
    if picture:
        check_picture_name(picture)
    refuse_to_overwrite([picture], force)
    noise_w = check_number("the noise power", dbm_to_w(noise_dbm), positive=True)
    reading = reader.read(file)
    statistics = describe(reading.omega, noise_w)
    try:
        Problem(reading.omega[reading.omega.mean(axis=(1, 2, 3)).argmax()], 1, noise_w=noise_w)
    except ValueError as error:
        note(f"warning: {error}")
    if json:
        mismatch = None if reading.mismatch is None else float(reading.mismatch.mean())
        read = {"how": reading.how, "shape": reading.omega.shape, "model_mismatch": mismatch}
        print(to_json("channel-statistics", read | {"percentiles": PERCENTILES} | statistics), end="")
    else:
        rows = [(label, *(f"{value:.1f}" for value in statistics[name])) for name, label in _ROW_NAMES.items()]
        means = [
            (
                "Share of each receive eigenmode",
                ", ".join(f"{share:.2f}" for share in statistics["eigenmode_shares"]),
            ),
            ("Cosine similarity of two users' beams", f"{statistics['similarity']:.2f}"),
            ("Users without a channel, left out above", str(statistics["silent_users"])),
        ]
        show(
            [
                Table("Users, by percentile", ("", *(f"{part}%" for part in PERCENTILES)), rows),
                Table("Means", ("", "Value"), means),
            ]
        )
    if picture:
        save_figure(beam_figure(reading.omega[0], "Drop 0"), picture)
        note(f"wrote {picture}")
