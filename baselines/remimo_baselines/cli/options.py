"""Options that mean the same in every command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from typing import Annotated, Any, TypeVar

import typer

from remimo_baselines.cli.console import note
from remimo_baselines.cli.flags import flag, option
from remimo_baselines.cli.reading import FileOptions
from remimo_env import PowerModel, Site
from remimo_env.channels.files.load import Reading
from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S, DEFAULT_STEPS
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, DEFAULT_SIZES, SCENARIOS
from remimo_env.channels.sites.ground import GROUNDS
from remimo_env.channels.sites.reading import SITES
from remimo_env.channels.sounding import DEFAULT_SAMPLES
from remimo_env.channels.sources import LoadedChannels, name_of, named_site, names_scenario
from remimo_env.channels.sources.given import is_pool
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.model.checks import check_number
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_NOISE_W
from remimo_env.model.units import dbm_to_w, w_to_dbm

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
_MEASURED = "Measured statistics and moving users"
Steps = Annotated[
    int | None,
    option(_MEASURED, "Play episodes of this many steps, in which the users move.", f"{DEFAULT_STEPS}, if they move"),
]
GROUND_HELP = f"Where on a site the users stand: {', '.join(GROUNDS)}."
Ground = Annotated[str | None, option("Reading a file or a site", GROUND_HELP, "held-out")]
BETA_HELP = "How much the sum rate counts beside the bits per joule. 0 is pure energy efficiency."
MONTE_CARLO_HELP = "Also score on this many channel samples: a file's own, a site's paths, or the model's fades."
Command = TypeVar("Command", bound=Callable[..., None])


@dataclass(frozen=True)
class ScenarioOptions:
    """The sizes of a scenario."""

    users: Annotated[
        int | None, option("Scenario", "Users in each drop, K. A pool in a file needs this too.", DEFAULT_SIZES.users)
    ] = None
    user_antennas: Annotated[
        int | None, option("Scenario", "Antennas of each user, N.", DEFAULT_SIZES.user_antennas)
    ] = None
    beams: Annotated[
        int | None, option("Scenario", "Antennas of the base station, and so its beams, M.", DEFAULT_SIZES.beams)
    ] = None
    pathloss: Annotated[
        str | None,
        option(
            "Scenario",
            "equal: all users have one mean gain. distance: far users are weaker, on a site as traced.",
            "equal, but distance on your own site",
        ),
    ] = None


@dataclass(frozen=True)
class TaskOptions(ScenarioOptions, FileOptions):
    """The channels and the constants of the problems."""

    channels: Annotated[
        str | None,
        typer.Option(
            help=f"A channel file (.npy, .npz, .mat, .h5, .csv); a site: {', '.join(SITES)}, a site's file or a "
            f"DeepMIMO folder; or a built-in scenario: {', '.join(SCENARIOS)}.",
            show_default=False,
        ),
    ] = None
    noise_dbm: Annotated[
        float | None, option("Constants", "Noise power at each user antenna.", round(w_to_dbm(DEFAULT_NOISE_W)))
    ] = None
    bandwidth_hz: Annotated[
        float | None,
        option("Constants", "Bandwidth. It only scales the reported energy efficiency.", f"{DEFAULT_BANDWIDTH_HZ:g}"),
    ] = None
    amplifier_inefficiency: Annotated[
        float | None,
        option("Constants", "Watts that the amplifiers consume per watt sent.", PowerModel.amplifier_inefficiency),
    ] = None
    per_antenna_w: Annotated[
        float | None, option("Constants", "Watts that each antenna's circuits consume.", PowerModel.per_antenna_w)
    ] = None
    static_w: Annotated[
        float | None, option("Constants", "Watts that the rest of the base station consumes.", PowerModel.static_w)
    ] = None

    @functools.cached_property
    def loaded(self) -> Site | Reading | None:
        """The site or the channel file, unless the channels are a scenario."""
        if self.channels is None or names_scenario(self.channels):
            return None
        return self.load(self.channels, keep_samples=True)

    @property
    def reading(self) -> Reading | None:
        """What the channel file holds, if there is one."""
        return self.loaded if isinstance(self.loaded, Reading) else None

    @property
    def listed_drops(self) -> int | None:
        """How many drops a file has, unless they are drawn."""
        if self.reading is None or is_pool(self.reading.omega, self.users):
            return None
        return len(self.reading.omega)

    def settings(self) -> dict[str, Any]:
        """Return the environment's keywords, with a file or a site read."""
        file_options = list(given(self, FileOptions))
        if self.loaded is None and file_options:
            raise ValueError(f"{flag(file_options[0])} applies to a channel file or a site; give one with --channels")
        if self.channels in TR38901_SCENARIOS:
            raise ValueError(f"draw Sionna's drops first: remimo channels generate FILE --scenario {self.channels}")
        settings = given(self, ScenarioOptions) | {"power_model": PowerModel(**given(self, PowerModel))}
        settings |= {"channels": self.channels or DEFAULT_SCENARIO, "panel": self.panel}
        if self.reading:
            name = name_of(str(self.channels))
            settings["channels"] = LoadedChannels(
                name, self.reading.omega, self.reading.panel, samples=self.reading.samples
            )
        elif isinstance(self.loaded, Site):
            settings["channels"] = named_site(str(self.channels), self.loaded)
            if self.pathloss is None and self.channels in SITES:
                note("every position gets the same mean gain; --pathloss distance keeps the traced gains")
        if self.noise_dbm is not None:
            settings["noise_w"] = dbm_to_w(check_number("--noise-dbm", self.noise_dbm, signed=True))
        if self.bandwidth_hz is not None:
            settings["bandwidth_hz"] = self.bandwidth_hz
        return settings


@dataclass(frozen=True)
class MeasurementOptions:
    """How the channels are measured, and how fast they change."""

    pilot_dbm: Annotated[
        str | None,
        option(
            _MEASURED,
            "Power of the users' pilots: the allocator sees only a noisy measurement. none gives exact statistics. "
            "bench takes several levels, and 5,10,15,20,25 for episodes unless told; train takes LOW,HIGH, and 5,25 "
            "unless told; solve takes one, and 15 for an episode unless told.",
        ),
    ] = None
    sounding_samples: Annotated[
        int | None, option(_MEASURED, "Independent fades that one measurement averages over.", DEFAULT_SAMPLES)
    ] = None
    speed_kmh: Annotated[
        str | None,
        option(
            _MEASURED,
            "Let the users move at this speed, or at LOW,HIGH, drawn for each.",
            "{:g},{:g}".format(*DEFAULT_SPEED_KMH),
        ),
    ] = None
    step_s: Annotated[
        float | None, option(_MEASURED, "Seconds from one step of an episode to the next.", DEFAULT_STEP_S)
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Return the options that were given, as keywords of `problem_set` and of the environments."""
        keywords = given(self, MeasurementOptions)
        for name in {"pilot_dbm", "speed_kmh"} & set(keywords):
            if name == "pilot_dbm" and keywords[name].lower() == "none":
                keywords[name] = None
            else:
                values = numbers(flag(name), keywords[name])
                keywords[name] = values[0] if len(values) == 1 else values
        return keywords


def given(options: object, group: Any) -> dict[str, Any]:
    """Return those options, of the ones that the dataclass `group` names, that the user gave."""
    values = {field.name: getattr(options, field.name) for field in fields(group)}
    return {name: value for name, value in values.items() if value is not None}


def numbers(option: str, text: str) -> list[float]:
    """Parse a list that is separated by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} must be numbers separated by commas, got {text!r}") from None


def with_options(command: Command) -> Command:
    """Show Typer the fields of each parameter that is a dataclass as options of the command."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in parameters if is_dataclass(each.annotation)}
    own = [each for each in parameters if each.name not in groups]
    shared = [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for group in groups.values()
        for field in fields(group)
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(**{field.name: arguments.pop(field.name) for field in fields(group)})
        command(**arguments)

    run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + shared}
    return run  # type: ignore[return-value]
