"""remimo channels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from remimo_baselines.cli.console import note, progress_bar
from remimo_baselines.cli.flags import flag, option
from remimo_baselines.cli.inspection import (
    first_users,
    show_orders,
    show_outline,
    show_site,
    show_statistics,
    warn_of_level,
)
from remimo_baselines.cli.options import GROUND_HELP, Force, Json, ScenarioOptions, given, numbers, with_options
from remimo_baselines.cli.reading import FileOptions, SiteOptions
from remimo_baselines.output.files import check_picture_name, refuse_to_overwrite, save_figure
from remimo_baselines.output.maps import map_figure
from remimo_env import draw_omega, draw_tr38901
from remimo_env.channels.files.formats import SUFFIXES
from remimo_env.channels.files.load import Reading
from remimo_env.channels.files.save import check_suffix, save_channels
from remimo_env.channels.files.variables import UnusableFileError, check_entries
from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S, DEFAULT_STEPS, draw_tracks
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, SCENARIOS
from remimo_env.channels.sites.reading import SITES, names_site
from remimo_env.channels.sources import name_of, named_site, open_source
from remimo_env.channels.sources.protocol import ChannelRequest, Motion
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.envs.rendering import beam_figure
from remimo_env.model.checks import check_count, check_name, check_number
from remimo_env.model.problem import DEFAULT_NOISE_W
from remimo_env.model.units import FloatArray, dbm_to_w, w_to_dbm

app = typer.Typer(help="Generate, convert and inspect channel files.")

_ALL_SCENARIOS = (*SCENARIOS, *TR38901_SCENARIOS)
_TRACKS = "Tracks"
InputChannels = Annotated[
    str,
    typer.Argument(
        help=f"A channel file ({', '.join(SUFFIXES)}), or a site: {', '.join(SITES)}, its file or a DeepMIMO folder."
    ),
]
OutputFile = Annotated[Path, typer.Argument(help="The file to write: .npz, .mat or .csv.")]


@dataclass(frozen=True)
class _MotionOptions:
    """Any of these turns drops into tracks."""

    steps: Annotated[
        int | None,
        option(_TRACKS, "Write tracks of moving users: each drop goes on for this many steps.", DEFAULT_STEPS),
    ] = None
    speed_kmh: Annotated[
        str | None,
        option(_TRACKS, "The users' speed, or LOW,HIGH to draw one for each.", "{:g},{:g}".format(*DEFAULT_SPEED_KMH)),
    ] = None
    step_s: Annotated[float | None, option(_TRACKS, "Seconds between two steps.", DEFAULT_STEP_S)] = None

    def keywords(self) -> dict[str, Any]:
        """Return the options that were given, as the environment takes them."""
        keywords = given(self, _MotionOptions)
        if self.steps is not None:
            check_count("--steps", self.steps)
        if self.speed_kmh is not None:
            speeds = numbers("--speed-kmh", self.speed_kmh)
            keywords["speed_kmh"] = speeds[0] if len(speeds) == 1 else speeds
        return keywords


def _drawer(scenario: str, motion: _MotionOptions) -> Callable[..., FloatArray]:
    """Return the function that draws one drop, or one episode."""
    if not motion.keywords():
        return draw_omega if scenario in SCENARIOS else draw_tr38901
    if scenario not in SCENARIOS:
        raise ValueError(f"users cannot move in {scenario}; for tracks, choose a site or one of {', '.join(SCENARIOS)}")
    return partial(draw_tracks, **motion.keywords())


def _draw_from_site(source: Any, rng: np.random.Generator, moving: bool) -> FloatArray:
    (track,) = source.for_drop(0, rng).tracks
    return track if moving else track[0]


def _draw_all(draw: Callable[[], FloatArray], drops: int) -> FloatArray:
    with progress_bar("generate") as update:
        first = draw()
        check_entries((drops, *first.shape))
        omega = np.empty((drops, *first.shape))
        for drop in range(drops):
            omega[drop] = draw() if drop else first
            update(drop + 1, drops)
    return omega


@app.command()
@with_options
def generate(
    sizes: ScenarioOptions,
    motion: _MotionOptions,
    site: SiteOptions,
    out: OutputFile,
    scenario: Annotated[
        str,
        typer.Option(
            help=f"The channel model: {', '.join(_ALL_SCENARIOS)}. The last three need the sionna extra. Or a site."
        ),
    ] = DEFAULT_SCENARIO,
    drops: Annotated[
        int, typer.Option(help="How many drops, or episodes, to draw. A drop is one random placement of the users.")
    ] = 20,
    seed: Annotated[int, typer.Option(help="Seed of the random numbers: the same seed gives the same file.")] = 0,
    force: Force = False,
    ground: Annotated[str | None, option("Reading a file or a site", f"{GROUND_HELP} Drops on a site need it.")] = None,
) -> None:
    """Draw channels from a model or a site, and write them to a file."""
    check_suffix(out)
    refuse_to_overwrite([out], force)
    check_count("--drops", drops)
    rng = stream_rng(Stream.FILES, seed)
    keywords = given(sizes, ScenarioOptions)
    panel = None
    if scenario not in _ALL_SCENARIOS and names_site(scenario):
        moves = Motion(**motion.keywords()) if motion.keywords() else None
        if ground is None and moves is None:
            raise ValueError(
                "two files from one ground share most of their users, so say where on the site they stand: "
                "--ground training for a file to train on, --ground held-out for one to test on, or --ground all"
            )
        channels = named_site(scenario, site.read_site(scenario))._replace(ground=ground or "all")
        source = open_source(channels, ChannelRequest(**keywords, panel=site.panel, motion=moves))
        omega = _draw_all(partial(_draw_from_site, source, rng, moves is not None), drops)
        panel = source.panel
    else:
        check_name("scenario", scenario, (*_ALL_SCENARIOS, *SITES))
        site_options = list(given(site, SiteOptions))
        if ground:
            site_options.append("ground")
        if site_options:
            raise ValueError(f"{flag(site_options[0])} goes with a site, and {scenario} is a model of a line")
        omega = _draw_all(partial(_drawer(scenario, motion), scenario, seed=rng, **keywords), drops)
    save_channels(out, omega, panel, site.site_port_order)
    axes = "dtknm" if omega.ndim == 5 else "dknm"
    note(f"wrote {out}: omega of shape {omega.shape}, as axes {axes!r}")


@app.command()
@with_options
def convert(reader: FileOptions, file: InputChannels, out: OutputFile, force: Force = False) -> None:
    """Read a channel file or a site, and write it in remimo's own layout, which needs no options to read."""
    check_suffix(out)
    refuse_to_overwrite([out], force)
    loaded = reader.load(file)
    if isinstance(loaded, Reading):
        save_channels(out, loaded.omega, loaded.basis, loaded.port_order)
    elif reader.planar or reader.port_order or check_suffix(out) != ".npz":
        raise ValueError(
            "a site stays a site, in a .npz file and without antennas; "
            f"for drops of Ω, give the same options to: remimo channels generate {out} --scenario {file}"
        )
    else:
        loaded.save(out)
    note(f"wrote {out}")


@app.command()
@with_options
def inspect(
    reader: FileOptions,
    file: InputChannels,
    noise_dbm: Annotated[
        float, typer.Option(help="Noise power at a user in dBm, to work out the signal-to-noise ratio (SNR).")
    ] = round(w_to_dbm(DEFAULT_NOISE_W)),
    picture: Annotated[
        Path | None, typer.Option(help="Draw the first users' beams, or a site's map: .png, .pdf or .svg.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Show how a file is read, how strong its channels are and how many beams they use; or else, what is in it."""
    if picture:
        check_picture_name(picture)
    refuse_to_overwrite([picture], force)
    noise_w = check_number("the noise power", dbm_to_w(noise_dbm), positive=True)
    try:
        loaded = reader.load(file, compare_orders=True)
    except UnusableFileError:
        show_outline(Path(file), json)
        raise
    if isinstance(loaded, Reading) and reader.leaves_order_open(loaded):
        show_orders(loaded, json)
        if picture:
            raise ValueError("a picture of the beams needs --port-order")
    elif isinstance(loaded, Reading):
        warn_of_level(loaded.omega, noise_w)
        show_statistics(loaded, noise_w, json)
        if picture:
            save_figure(beam_figure(*first_users(loaded.omega), panel=loaded.panel), picture)
    else:
        gains = show_site(loaded, reader.panel, noise_w, json)
        if picture:
            save_figure(map_figure(name_of(file), loaded, gains), picture)
    if picture:
        note(f"wrote {picture}")
