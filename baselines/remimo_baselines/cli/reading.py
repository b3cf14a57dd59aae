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
from remimo_env.model.units import ComplexArray

# A row of Ω that is stronger than the one before it by this part of the mean gain is out of order.
_UNSORTED = 0.01


@dataclass(frozen=True)
class FileOptions:
    """How to read a channel file."""

    variable: Annotated[str | None, option("Reading a file", "The array to read, if there are several.")] = None
    axes: Annotated[str | None, option("Reading a file", f"Its axes, such as nmdk: {LETTERS}.")] = None
    gain_db: Annotated[float | None, option("Reading a file", "Rescale each user to this mean gain, such as -120.")] = (
        None
    )
    planar: Annotated[
        str | None,
        option("Reading a file", "A planar array, such as 4x8: the antenna index runs fastest along the second."),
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
        drops, users, antennas, beams = reading.omega.shape
        mean_gain = reading.omega.mean()
        level = f"mean gain {10 * math.log10(mean_gain):.1f} dB" if mean_gain > 0 else "all gains zero"
        note(f"read {path}: {reading.how}")
        note(f"drops {drops}, users {users}, user antennas {antennas}, beams {beams}; {level}")
        if reading.mismatch is not None:
            note(f"model mismatch {np.mean(reading.mismatch):.0%}: the beam covariance's energy off the diagonal")
        elif self.axes is None and (np.diff(reading.omega.mean(axis=(0, 1, 3))) > _UNSORTED * mean_gain).any():
            note(
                "warning: the user antennas are not strongest first, as eigenmodes are; check the sizes, or give --axes"
            )
        return reading
