"""The last step of `filter`, on a line and on a panel."""

from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import kernel


@kernel
def refine(signal: FloatArray, noise: FloatArray, factor: float, least: float, kept: float, gains: FloatArray) -> None:
    """Move smooth (K, N·M) `gains` towards the `signal`, as far as that deviates by more than its noise.

    Args:
        signal: The measurement, less its floor of 1.
        noise: (K,) the relative variance of the measurement.
        factor: Scales the measured relative variance about the smooth gains, to estimate that of the true gains.
        least: Is added to that estimate, and so is its lowest value.
        kept: However low the signal, this much of the smooth gain's part stays.
        gains: Changed in place.
    """
    for k in range(len(gains)):
        excess = 0.0
        norm = 1.0
        for i in range(gains.shape[1]):
            scale = 1 / (1 + gains[k, i])
            error = (signal[k, i] - gains[k, i]) * scale
            strength = gains[k, i] * scale
            excess += strength * strength * (error * error - noise[k])
            norm += strength * strength * strength * strength
        spread = factor * max(excess / norm, 0.0) + least
        for i in range(gains.shape[1]):
            smooth = gains[k, i]
            variance = spread * smooth * smooth
            wiener = variance / (variance + noise[k] * (1 + smooth) * (1 + smooth))
            gains[k, i] = max(smooth + wiener * (signal[k, i] - smooth), kept * smooth * (1 - wiener))
