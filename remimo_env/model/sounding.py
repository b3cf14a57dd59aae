"""A measurement of Ω."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_env.model.checks import check_count, check_number, checked_gains
from remimo_env.model.units import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Sounding:
    """The mean received pilot power per unit of sent power, over a few independent fades.

    Each entry is (Ω + noise_floor) times a Gamma variable of mean 1 and shape `samples`.

    Args:
        measured: (K, N, M) linear gains, noise included. The sounding keeps a read-only copy.
        noise_floor: What the noise adds to each entry on average: the noise power over the pilot power.
        samples: How many fades were averaged.

    Example:
        >>> Sounding(np.array([[[5.0, 1.0]]]), noise_floor=2.0, samples=4).plug_in.tolist()
        [[[3.0, 0.0]]]
    """

    measured: FloatArray
    noise_floor: float
    samples: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "noise_floor", check_number("noise_floor", self.noise_floor, positive=True))
        object.__setattr__(self, "samples", check_count("samples", self.samples))
        object.__setattr__(self, "measured", checked_gains("measured", self.measured))

    @property
    def plug_in(self) -> FloatArray:
        """The simplest estimate of Ω: the measurement less the floor, or zero where it is below the floor."""
        return np.maximum(self.measured - self.noise_floor, 0)

    def __repr__(self) -> str:
        sizes = " x ".join(map(str, self.measured.shape))
        return f"Sounding(measured=<{sizes}>, noise_floor={self.noise_floor!r}, samples={self.samples})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is made through the constructor, so that its array is read-only as well.
        return Sounding, (self.measured, self.noise_floor, self.samples)
