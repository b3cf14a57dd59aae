"""Random numbers: seeds kept apart by purpose, and a generator that compiled code can run per problem."""

import math
from collections.abc import Iterable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from remimo_env.model.checks import check_count
from remimo_env.model.units import FloatArray
from remimo_env.runtime.jit import inlined

Keys = NDArray[np.uint64]
"""Each 64-bit key determines one problem. The functions below take a one-key array, and advance it."""

# SplitMix64 adds this to the key for each draw.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_LOW_HALF = np.uint64(0xFFFFFFFF)


class Stream(IntEnum):
    """What a seed is used for. No seed of one stream repeats another stream, or any `env.reset(seed=...)`."""

    TRAINING = 1
    VALIDATION = 2
    BENCHMARK = 3
    SUITE = 4
    FILES = 5
    SOUNDING = 6


def stream_rng(stream: Stream, seed: int, index: int = 0) -> np.random.Generator:
    """Return generator number `index` of a stream."""
    entropy = check_count("seed", seed, least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(stream.value, index)))


def next_keys(rngs: Iterable[np.random.Generator]) -> Keys:
    """Draw one key from each generator's raw bits, which NumPy keeps the same from version to version."""
    return np.array([rng.bit_generator.random_raw() for rng in rngs], np.uint64)


@inlined
def uniform(key: Keys) -> float:
    """Draw from (0, 1) by SplitMix64. A NumPy generator takes 10 µs to enter a kernel, and cannot be batched."""
    key[0] += _STRIDE
    return (float(_scramble(key[0]) >> np.uint64(12)) + 0.5) / 2.0**52


@inlined
def products_of_uniforms(key: Keys, count: int, values: FloatArray) -> None:
    """Make each value the product of `count` draws from (0, 1), of 32 bits each. The loops vectorise."""
    for drawn in range(0, count, 2):
        start = key[0]
        paired = drawn + 1 < count  # One draw of 64 bits gives two factors, unless only one is still needed.
        for entry in range(len(values)):
            bits = _scramble(start + np.uint64(entry + 1) * _STRIDE)
            high = (np.int64(bits >> np.uint64(32)) + 0.5) / 2.0**32
            low = (np.int64(bits & _LOW_HALF) + 0.5) / 2.0**32
            product_so_far = values[entry] if drawn else 1.0
            factor = high * low if paired else high
            values[entry] = product_so_far * factor
        key[0] = start + np.uint64(len(values)) * _STRIDE


@inlined
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def between(key: Keys, low: float, high: float) -> float:
    """Draw uniformly from `low` to `high`."""
    return low + (high - low) * uniform(key)


@inlined
def normal(key: Keys) -> float:
    """Draw from the standard normal distribution, by the polar method."""
    while True:
        x = between(key, -1.0, 1.0)
        y = between(key, -1.0, 1.0)
        square = x * x + y * y
        if square < 1.0:
            return x * math.sqrt(-2.0 * math.log(square) / square)


@inlined
def gamma(key: Keys, shape: float) -> float:
    """Draw from the Gamma distribution of scale 1 and a shape of at least 1, by Marsaglia and Tsang's method."""
    centre = shape - 1.0 / 3.0
    while True:
        x = normal(key)
        cube = (1.0 + x / math.sqrt(9.0 * centre)) ** 3
        if cube > 0.0 and math.log(uniform(key)) < 0.5 * x * x + centre * (1.0 - cube + math.log(cube)):
            return centre * cube
