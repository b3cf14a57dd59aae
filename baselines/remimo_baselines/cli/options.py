"""Options that mean the same in every command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from remimo_baselines.cli.panels import option
from remimo_baselines.cli.reading import FileOptions
from remimo_env import PowerModel
from remimo_env.channels.files.load import Reading
from remimo_env.channels.scenarios import DEFAULT_SCENARIO, DEFAULT_SIZES, SCENARIOS
from remimo_env.channels.tr38901 import TR38901_SCENARIOS
from remimo_env.envs.distribution import names_scenario
from remimo_env.model.checks import check_number
from remimo_env.model.problem import DEFAULT_BANDWIDTH_HZ, DEFAULT_NOISE_W
from remimo_env.model.units import dbm_to_w, w_to_dbm

Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
Command = TypeVar("Command", bound=Callable[..., None])


@dataclass(frozen=True)
class ScenarioOptions:
    """The sizes of a scenario."""

    users: Annotated[int | None, option("Scenario", "K.", DEFAULT_SIZES[0])] = None
    user_antennas: Annotated[int | None, option("Scenario", "N.", DEFAULT_SIZES[1])] = None
    beams: Annotated[int | None, option("Scenario", "M, the base station's antennas.", DEFAULT_SIZES[2])] = None
    pathloss: Annotated[str | None, option("Scenario", "equal, or by distance with shadowing.", "equal")] = None


@dataclass(frozen=True)
class TaskOptions(ScenarioOptions, FileOptions):
    """The channels and the constants of the problems."""

    channels: Annotated[
        str | None,
        typer.Option(
            help=f"A .npy, .npz, .mat or .csv file, or a scenario: {', '.join(SCENARIOS)}.",
            show_default=False,
        ),
    ] = None
    noise_dbm: Annotated[float | None, option("Constants", "Noise power.", round(w_to_dbm(DEFAULT_NOISE_W)))] = None
    bandwidth_hz: Annotated[float | None, option("Constants", "Scales the EE.", f"{DEFAULT_BANDWIDTH_HZ:g}")] = None
    amplifier_inefficiency: Annotated[float | None, option("Constants", "ξ.", PowerModel.amplifier_inefficiency)] = None
    per_antenna_w: Annotated[
        float | None, option("Constants", "Circuit power per antenna.", PowerModel.per_antenna_w)
    ] = None
    static_w: Annotated[float | None, option("Constants", "Static power.", PowerModel.static_w)] = None

    @property
    def file(self) -> Path | None:
        """The channel file, unless the channels are a scenario."""
        return None if self.channels is None or names_scenario(self.channels) else Path(self.channels)

    @functools.cached_property
    def reading(self) -> Reading | None:
        """What the channel file holds, if there is one."""
        return self.read(self.file) if self.file else None

    def settings(self) -> dict[str, Any]:
        """Return the environment's keywords, with a file's channels read."""
        if self.file is None and (idle := given(self, FileOptions)):
            raise ValueError(f"{flag(next(iter(idle)))} applies to a channel file; give one with --channels")
        if self.channels in TR38901_SCENARIOS:
            raise ValueError(f"draw Sionna's drops first: remimo channels generate FILE --scenario {self.channels}")
        settings = given(self, ScenarioOptions) | {"power_model": PowerModel(**given(self, PowerModel))}
        settings["channels"] = self.reading.omega if self.reading else self.channels or DEFAULT_SCENARIO
        if self.noise_dbm is not None:
            settings["noise_w"] = dbm_to_w(check_number("--noise-dbm", self.noise_dbm, signed=True))
        if self.bandwidth_hz is not None:
            settings["bandwidth_hz"] = self.bandwidth_hz
        return settings


def given(options: object, group: Any) -> dict[str, Any]:
    """Return those options, of the ones that the dataclass `group` names, that the user gave."""
    values = {field.name: getattr(options, field.name) for field in fields(group)}
    return {name: value for name, value in values.items() if value is not None}


def flag(name: str) -> str:
    """Return an option as it is typed."""
    return f"--{name.replace('_', '-')}"


def numbers(option: str, text: str) -> list[float]:
    """Parse a list that is separated by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} must be numbers separated by commas, got {text!r}") from None


def with_options(command: Command) -> Command:
    """Show Typer the fields of a command's first parameter, a dataclass, as options of the command."""
    first, *own = inspect.signature(command).parameters.values()
    shared = [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for field in fields(first.annotation)
    ]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        command(first.annotation(**{each.name: arguments.pop(each.name) for each in shared}), **arguments)

    run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + shared}
    return run  # type: ignore[return-value]
