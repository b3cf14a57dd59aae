"""The keywords of the three environments, each named once. The environments' docstrings describe them."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from remimo_env.channels.motion import DEFAULT_SPEED_KMH, DEFAULT_STEP_S
from remimo_env.channels.scenarios import DEFAULT_SCENARIO
from remimo_env.channels.sites.checks import SITE_LEVEL_ADVICE
from remimo_env.channels.sounding import DEFAULT_PILOT_DBM, DEFAULT_SAMPLES
from remimo_env.channels.sources import Channels, open_source
from remimo_env.channels.sources.given import GivenSource, PoolSource
from remimo_env.channels.sources.protocol import ChannelRequest, Motion, Source
from remimo_env.channels.sources.routes import RouteSource
from remimo_env.channels.sources.site import SiteSource
from remimo_env.envs.observations import (
    MAX_COUNT,
    Constants,
    MobileSpace,
    ObservationSpace,
    SoundedSpace,
    check_bounds,
    check_power_bounds,
)
from remimo_env.model.checks import check_count, check_name, check_number, check_range
from remimo_env.model.panel import Panel
from remimo_env.model.problem import (
    DEFAULT_BANDWIDTH_HZ,
    DEFAULT_BETA,
    DEFAULT_NOISE_W,
    AbsurdGainError,
    PowerModel,
    Problem,
)
from remimo_env.model.units import FloatArray, dbm_to_w

Range = float | tuple[float, float]
Constructor = TypeVar("Constructor", bound=Callable[..., None])
DEFAULT_P_MAX_DBM = (20.0, 45.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The settings of ReMimo-v0. They are all checked when they are made, so that no reset has to check anything."""

    space_type: ClassVar[type[ObservationSpace]] = ObservationSpace

    users: int | None = None
    user_antennas: int | None = None
    beams: int | None = None
    p_max_dbm: Range = DEFAULT_P_MAX_DBM
    beta: Range = DEFAULT_BETA
    channels: Channels | Source = DEFAULT_SCENARIO
    pathloss: str | None = None
    noise_w: float = DEFAULT_NOISE_W
    bandwidth_hz: float = DEFAULT_BANDWIDTH_HZ
    power_model: PowerModel | None = None
    panel: Panel | None = None

    source: Source = field(init=False)
    """The opened channels. It takes the place of `channels` too, so that `dataclasses.replace` opens nothing again."""
    space: ObservationSpace = field(init=False)
    ranges: FloatArray = field(init=False)
    """(2, 2) the (low, high) range of the budget in dBm, and below it that of β."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Make settings from a user's keywords. For an unknown one, suggest the nearest."""
        known = [setting.name for setting in fields(cls) if setting.init]
        try:
            for keyword in keywords:
                check_name("argument", keyword, known)
        except ValueError as error:
            # The message uses Python's own words for an unknown keyword, because TorchRL looks for them.
            raise TypeError(str(error).replace("unknown argument", "got an unexpected keyword argument", 1)) from None
        return cls(**keywords)

    def __post_init__(self) -> None:
        # The dataclass is frozen, so its fields are set through `vars`.
        for name, kind in (("power_model", PowerModel), ("panel", Panel)):
            value = getattr(self, name)
            if isinstance(value, dict):  # An EnvSpec that comes back from JSON holds these two as dictionaries.
                vars(self)[name] = kind(**value)
        source = open_source(self.channels, self._channel_request())
        budget_range = check_range("p_max_dbm", self.p_max_dbm, signed=True)
        beta_range = check_range("beta", self.beta)
        ranges = np.array([budget_range, beta_range])
        constants = Constants(
            check_number("noise_w", self.noise_w, positive=True),
            check_number("bandwidth_hz", self.bandwidth_hz, positive=True),
            PowerModel() if self.power_model is None else self.power_model,
            source.panel,
        )
        _check_extremes(source, constants, ranges)
        is_newly_opened = source is not self.channels
        if is_newly_opened and isinstance(source, GivenSource | PoolSource):
            # A `Problem` refuses faint gains, and the median drop speaks for the level of all.
            Problem(source.median_drop(), dbm_to_w(budget_range[0]), noise_w=constants.noise_w)
        space = self.space_type(source.sizes, constants)
        vars(self).update(channels=source, source=source, space=space, ranges=ranges)

    def _channel_request(self) -> ChannelRequest:
        return ChannelRequest(self.users, self.user_antennas, self.beams, self.pathloss, self.panel)


@dataclass(frozen=True, eq=False, kw_only=True)
class SoundedSettings(Settings):
    """The settings of ReMimoSounded-v0."""

    space_type = SoundedSpace

    pilot_dbm: Range | None = DEFAULT_PILOT_DBM
    sounding_samples: int = DEFAULT_SAMPLES

    pilots: tuple[float, float, int] = field(init=False)
    """The lowest and the highest pilot power in dBm, which are infinite for exact statistics, and the samples."""

    def __post_init__(self) -> None:
        samples = check_count("sounding_samples", self.sounding_samples, limit=MAX_COUNT)
        if self.pilot_dbm is None:
            pilot_range = (math.inf, math.inf)
        else:
            pilot_range = check_range("pilot_dbm", self.pilot_dbm, signed=True)
            for dbm in pilot_range:
                check_power_bounds("pilot_dbm", dbm_to_w(dbm))
        vars(self).update(pilots=(*pilot_range, samples))
        super().__post_init__()


@dataclass(frozen=True, eq=False, kw_only=True)
class MobileSettings(SoundedSettings):
    """The settings of ReMimoMobile-v0."""

    space_type = MobileSpace

    speed_kmh: Range = DEFAULT_SPEED_KMH
    steps: int | None = None
    step_s: float = DEFAULT_STEP_S

    def _channel_request(self) -> ChannelRequest:
        steps = None if self.steps is None else check_count("steps", self.steps, limit=MAX_COUNT)
        return super()._channel_request()._replace(motion=Motion(steps, self.speed_kmh, self.step_s))


def _check_extremes(source: Source, constants: Constants, ranges: FloatArray) -> None:
    """Check that the strongest channels give valid problems and observations at both ends of the ranges."""
    try:
        for omega in source.extremes():
            for dbm, beta in ranges.T.tolist():
                check_bounds(constants.problem(omega, dbm_to_w(dbm), beta))
    except AbsurdGainError as error:
        if not isinstance(source, SiteSource | RouteSource):
            raise
        raise error.with_advice(SITE_LEVEL_ADVICE) from None


def one_step_settings(keywords: Mapping[str, Any]) -> Settings:
    """Return the settings of ReMimoSounded-v0 if one of its own keywords is there, and else those of ReMimo-v0."""
    if "pilot_dbm" in keywords or "sounding_samples" in keywords:
        return SoundedSettings.of(keywords)
    return Settings.of(keywords)


def shows_keywords(kind: type[Settings]) -> Callable[[Constructor], Constructor]:
    """Let `help` and `inspect` list the settings in place of a constructor's last parameter, `**keywords`."""

    def decorate(constructor: Constructor) -> Constructor:
        own_parameters = list(inspect.signature(constructor).parameters.values())[:-1]
        settings_parameters = list(inspect.signature(kind).parameters.values())
        signature = inspect.Signature(own_parameters + settings_parameters)
        constructor.__signature__ = signature  # type: ignore[attr-defined]
        return constructor

    return decorate
