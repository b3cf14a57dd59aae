"""Measure Ω with uplink pilots, as a base station does."""

import math
from dataclasses import replace

import numpy as np

from remimo_env.channels.streams import Keys, gamma, next_keys, products_of_uniforms
from remimo_env.model.arrays import overwrite
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.sounding import Sounding
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined, kernel
from remimo_env.runtime.simd import sum_row

DEFAULT_PILOT_DBM = (5.0, 25.0)
DEFAULT_SAMPLES = 4
# Up to here, adding exponentials in vector instructions is quicker than drawing Gamma variables one by one.
_MOST_SUMMED = 16
# Keeps `sound(..., seed=s)` apart from the numbers behind `draw_omega(seed=s)`.
_OWN_STREAM = np.uint64(0x5D1C0F3A97B46E21)
# The series ln(x) = 2 (r + r³/3 + r⁵/5 + ...) in r = (x - 1) / (x + 1), with the highest order first.
_LOG_SERIES = tuple(2 / order for order in range(15, 0, -2))
# The bits of √½ as a double.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


def sound(
    problem: Problem, pilot_w: float, samples: int = DEFAULT_SAMPLES, seed: int | np.random.Generator | None = None
) -> Problem:
    """Return the problem as a base station sees it after measuring Ω. It holds no true gain.

    Each user sends pilots through each of its receive eigenmodes, and the base station averages the power per beam.
    The zero rows that pad a user with fewer antennas stay zero.

    Args:
        problem: The true problem.
        pilot_w: Power of a pilot. The measurement's noise floor is `problem.noise_w / pilot_w`.
        samples: Independent fades that are averaged.
        seed: A seed, or a generator to advance. A seed gives the same noise under every version of NumPy.

    Returns:
        A problem with a `sounding`, whose `omega` is the plug-in estimate. Score its allocations on `problem`.

    Example:
        >>> seen = sound(Problem(np.full((2, 1, 4), 1e-12), 1.0, noise_w=1e-13), pilot_w=0.5, seed=0)
        >>> seen.sounding.noise_floor, seen.sounding.samples
        (2e-13, 4)
    """
    kernel_inputs(problem)  # This call only checks that the argument is a problem.
    if problem.sounding is not None:
        raise ValueError("the problem has a sounding already, so its omega is an estimate: give the true problem")
    if isinstance(seed, int):
        check_count("seed", seed, least=0)
    noise_floor = problem.noise_w / check_number("pilot_w", pilot_w, positive=True)
    samples = check_count("samples", samples, limit=2**53)
    measured = np.empty(problem.omega.shape)
    key = next_keys([np.random.default_rng(seed)]) ^ _OWN_STREAM
    measure(key, problem.omega.copy(), noise_floor, samples, measured)
    sounding = Sounding(measured, noise_floor, samples)
    return replace(problem, omega=sounding.plug_in, sounding=sounding)


@kernel
def measure(key: Keys, omega: FloatArray, noise_floor: float, samples: int, measured: FloatArray) -> None:
    """Fill `measured` with (Ω + noise_floor) · Gamma(shape `samples`, mean 1). Without a floor, Ω is known exactly."""
    gains = np.ravel(omega)
    values = np.ravel(measured)
    if noise_floor == 0.0:
        overwrite(measured, omega)
    elif samples > _MOST_SUMMED:
        for entry in range(len(values)):
            values[entry] = gamma(key, float(samples)) / samples * (gains[entry] + noise_floor)
    else:
        # The sum of exponential variables is minus the logarithm of a product of uniform ones.
        products_of_uniforms(key, samples, values)
        for entry in range(len(values)):
            values[entry] = _log(values[entry]) * (-1.0 / samples) * (gains[entry] + noise_floor)
    for k in range(len(omega)):
        _clear_padding(omega[k], measured[k])


@inlined
def _clear_padding(omega: FloatArray, measured: FloatArray) -> None:
    """Clear the rows that are zero at the end of a user's Ω. They stand for antennas that it lacks, and send no pilot.

    A user whose Ω is all zero counts as having all its antennas.
    """
    antennas = len(omega)
    while antennas > 0 and sum_row(omega, antennas - 1, omega.shape[1]) == 0.0:
        antennas -= 1
    first_padding_row = antennas if antennas > 0 else len(omega)
    for n in range(first_padding_row, len(omega)):
        for m in range(omega.shape[1]):
            measured[n, m] = 0.0


@inlined
def _log(value: float) -> float:
    """Return the logarithm of a normal, positive double to 1e-13. Unlike a call of `math.log`, this vectorises."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52  # This exponent leaves a mantissa from √½ to √2.
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for coefficient in _LOG_SERIES:
        series = series * (ratio * ratio) + coefficient
    return exponent * math.log(2.0) + ratio * series
