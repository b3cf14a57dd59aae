"""The options that say how to read a channel file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from remimo_baselines.cli.console import note
from remimo_baselines.cli.panels import option
from remimo_env import planar_basis
from remimo_env.channels.axes import LETTERS
from remimo_env.channels.files.load import Reading, read_channels
from remimo_env.channels.statistics import mean_gains
from remimo_env.model.units import ComplexArray, FloatArray

_PANEL = "Reading a file"
# A row of Ω that is stronger than the one before it by this part of the mean gain is out of order.
_UNSORTED = 0.01


@dataclass(frozen=True)
class FileOptions:
    """How to read a channel file."""

    variable: Annotated[
        str | None,
        option(_PANEL, "Which array of the file holds the channels. Dots lead into structs and groups: data.H."),
    ] = None
    axes: Annotated[
        str | None,
        option(
            _PANEL,
            f"What each axis of the array is, one letter each, such as nmdk: {LETTERS}. "
            "Letters before a colon name the axes of MATLAB's cells, as in d:mk.",
        ),
    ] = None
    gain_db: Annotated[
        float | None,
        option(_PANEL, "Rescale each user's channel to this mean gain in dB, such as -120. For normalised data."),
    ] = None
    planar: Annotated[
        str | None,
        option(
            _PANEL,
            "The base station's antennas form a grid of this size, such as 4x8, and not one line. "
            "The second number counts the antennas that follow each other in the file.",
        ),
    ] = None

    def _basis(self) -> ComplexArray | None:
        if self.planar is None:
            return None
        if not (match := re.fullmatch(r"(\d+)x(\d+)", self.planar.lower())):
            raise ValueError(f"--planar must be two sizes, such as 4x8, got {self.planar!r}")
        return planar_basis(int(match[1]), int(match[2]))

    def read(self, path: Path) -> Reading:
        """Read a file, and say how."""
        reading = read_channels(path, self.variable, self.axes, self.gain_db, self._basis(), assess=True)
        omega = reading.omega
        gains = mean_gains(omega)
        level = f"mean gain {10 * math.log10(gains[gains > 0].mean()):.1f} dB" if gains.any() else "all gains zero"
        names = (*(("episodes", "steps") if omega.ndim == 5 else ("drops",)), "users", "user antennas", "beams")
        note(f"read {path}: {reading.how}")
        note(f"{', '.join(f'{name} {size}' for name, size in zip(names, omega.shape, strict=True))}; {level}")
        if is_pool(omega):
            note(f"with one user in each drop, it is a pool of {len(omega):,}: --users K draws K of them for each drop")
        if reading.mismatch is not None:
            note(
                f"model mismatch {mean_mismatch(reading):.0%}: "
                "the beam covariance's energy off the diagonal, which few samples raise"
            )
        elif self.axes is None and reading.doubt is None and _is_unsorted(omega):
            note(
                "warning: the user antennas are not strongest first, as eigenmodes are; check the sizes, or give --axes"
            )
        return reading


def is_pool(omega: FloatArray) -> bool:
    """Tell whether channels are several drops of one user each."""
    return omega.ndim == 4 and omega.shape[0] > 1 and omega.shape[1] == 1


def mean_mismatch(reading: Reading) -> float | None:
    """Return the mean over the users that have a channel, if Ω was estimated."""
    if reading.mismatch is None:
        return None
    return float(reading.mismatch.sum() / max(reading.omega.any(axis=(-2, -1)).sum(), 1))


def _is_unsorted(omega: FloatArray) -> bool:
    by_antenna = omega.reshape(-1, *omega.shape[-2:]).mean(axis=(0, 2))
    return bool((np.diff(by_antenna) > _UNSORTED * by_antenna.mean()).any())
