"""The options that say how to read a channel file."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from remimo_baselines.cli.console import note
from remimo_baselines.cli.flags import flag, option
from remimo_env import Panel, Site, load_site
from remimo_env.channels.axes import LETTERS
from remimo_env.channels.files.load import Reading, ReadOptions, read_channels
from remimo_env.channels.sites.deepmimo_folder import find_transmitter
from remimo_env.channels.sites.reading import SITES, names_site
from remimo_env.channels.sources.given import is_pool
from remimo_env.channels.statistics import mean_gains
from remimo_env.model.panel import OWN_PORT_ORDER, check_port_order
from remimo_env.model.units import FloatArray

_GROUP = "Reading a file or a site"


@dataclass(frozen=True)
class SiteOptions:
    """How to read a site, and the panel."""

    planar: Annotated[
        str | None,
        option(
            _GROUP,
            "The base station's antennas are a panel, and not one line: ROWSxCOLUMNS, or 4x8x2 with two polarisations.",
        ),
    ] = None
    port_order: Annotated[
        str | None,
        option(
            _GROUP,
            "How your files list the panel's ports: p, r and c for polarisation, row and column, the slowest first. "
            "Complex data needs it: Sionna's is pcr, and QuaDRiGa's 3gpp-3d is crp. Precoders are written in it.",
            f"the stored one, or {OWN_PORT_ORDER}",
        ),
    ] = None
    bearing_deg: Annotated[
        float | None,
        typer.Option(
            "--bearing-deg",
            "--bearing",
            help="On a site: the azimuth that the panel faces, from +x towards +y.",
            rich_help_panel=_GROUP,
            show_default="the stored one, or towards the users",
        ),
    ] = None
    transmitter: Annotated[
        int | None, option(_GROUP, "Which transmitter of a DeepMIMO folder that has several, counted from 0.")
    ] = None
    spacing_m: Annotated[
        float | None, option(_GROUP, "Thin a site: keep at most one position in each square of this many metres.")
    ] = None

    @property
    def panel(self) -> Panel | None:
        """What --planar says."""
        if self.planar is None:
            return None
        if not re.fullmatch(r"\d+x\d+(x[12])?", self.planar.lower()):
            raise ValueError(
                f"--planar must be two sizes, such as 4x8, or 4x8x2 with two polarisations, got {self.planar!r}"
            )
        return Panel(*map(int, self.planar.lower().split("x")))  # type: ignore[arg-type]

    @property
    def site_port_order(self) -> str:
        """What --port-order says. A site stores no order, and its Ω is the same in all."""
        return OWN_PORT_ORDER if self.port_order is None else check_port_order(self.port_order)

    def read_site(self, channels: str) -> Site:
        """Read a site, and say what it holds."""
        port_order = self.site_port_order
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)  # They are part of what a command says about a site.
            site = load_site(
                channels, bearing_deg=self.bearing_deg, transmitter=self.transmitter, spacing_m=self.spacing_m
            )
        positions, paths = site.gains.shape[:2]
        note(
            f"read the site {channels}: {positions:,} positions, {site.held_out.sum():,} of them held out; "
            f"up to {paths} paths each, {'with' if site.gains.ndim == 4 else 'without'} polarisation; "
            f"bearing {site.bearing_deg:g}°"
        )
        if channels not in SITES and Path(channels).is_dir():
            note(f"the transmitter is number {find_transmitter(Path(channels), self.transmitter).label}")
        if self.planar is not None:
            note(f"the panel is {self.planar} isotropic elements, in place of the 64T64R unit")
        if port_order != OWN_PORT_ORDER:
            note(f"on a site, the port order {port_order} changes no score, and only the order of the precoders")
        return site


@dataclass(frozen=True)
class FileOptions(SiteOptions):
    """How to read a channel file or a site."""

    variable: Annotated[
        str | None,
        option(
            _GROUP,
            "Which array of the file holds the channels. Dots lead into structs and groups: data.H. "
            "A list, `H_r,H_i`, or a pattern, `'H_*'`, reads several arrays as the cells of one.",
        ),
    ] = None
    axes: Annotated[
        str | None,
        option(
            _GROUP,
            f"What each axis of the array is, one letter each, such as nmdk: {LETTERS}. "
            "Letters before a colon name the axes of MATLAB's cells, as in d:mk. With it, text is a bare matrix.",
        ),
    ] = None
    gain_db: Annotated[
        float | None,
        option(_GROUP, "Rescale each user's channel to this mean gain in dB, such as -120. For normalised data."),
    ] = None

    def load(self, channels: str, keep_samples: bool = False, compare_orders: bool = False) -> Site | Reading:
        """Read a site or a channel file, and say how. The other arguments are those of `ReadOptions`."""
        if names_site(channels):
            self._refuse(("variable", "axes", "gain_db"), f"{channels}, which is a site")
            return self.read_site(channels)
        self._refuse(("bearing_deg", "transmitter", "spacing_m"), f"{channels}, which is no site")
        options = ReadOptions(self.variable, self.axes, self.gain_db, self.panel, self.port_order)
        options = options._replace(with_mismatch=True, keep_samples=keep_samples, compare_orders=compare_orders)
        return self._read_file(Path(channels), options)

    def leaves_order_open(self, reading: Reading) -> bool:
        """Tell whether a file was read only to compare the orders of its ports, so that its Ω may be wrong."""
        return self.port_order is None and reading.order_fits is not None

    def _refuse(self, options: tuple[str, ...], channels: str) -> None:
        for name in options:
            if getattr(self, name) is not None:
                raise ValueError(f"{flag(name)} does not apply to {channels}")

    def _read_file(self, path: Path, options: ReadOptions) -> Reading:
        reading = read_channels(path, options)
        omega = reading.omega
        gains = mean_gains(omega)
        level = "all gains zero"
        if gains.any():
            level = f"mean gain {10 * math.log10(gains[gains > 0].mean()):.1f} dB"
        leading_axes = ["episodes", "steps"] if omega.ndim == 5 else ["drops"]
        names = [*leading_axes, "users", "user antennas", "beams"]
        note(f"read {path}: {reading.how}")
        note(f"{', '.join(f'{name} {size}' for name, size in zip(names, omega.shape, strict=True))}; {level}")
        if can_be_pool(omega):
            note(f"with one user in each drop, it is a pool of {len(omega):,}: --users K draws K of them for each drop")
        if reading.mismatch is not None and not self.leaves_order_open(reading):
            note(
                f"model mismatch {mean_mismatch(reading):.0%}: "
                "the beam covariance's energy off the diagonal, which few samples raise"
            )
        return reading


def can_be_pool(omega: FloatArray) -> bool:
    """Tell whether drops would be drawn from user by user, if several users were wanted."""
    return omega.ndim == 4 and is_pool(omega, users=2)


def mean_mismatch(reading: Reading) -> float | None:
    """Return the mean over the users that have a channel, if Ω was estimated."""
    if reading.mismatch is None:
        return None
    return float(reading.mismatch.sum() / max(reading.omega.any(axis=(-2, -1)).sum(), 1))
