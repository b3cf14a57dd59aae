"""The paper's two ergodic rates, (5) and (8), by sampling the fading."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from remimo_env.model.checks import check_count, check_name
from remimo_env.model.de import sum_of_others
from remimo_env.model.metrics import Metrics, check_power
from remimo_env.model.problem import Problem, kernel_inputs
from remimo_env.model.sampled import BLOCK_ENTRIES, metrics_from_nats, summed_nats
from remimo_env.model.units import ComplexArray

Paths = Callable[[int], ComplexArray]
"""A function from a user's index to the (paths, N, M) amplitudes of its paths, in its eigenmodes and the beams."""
Fades = Callable[[int], Iterable[ComplexArray]]
"""A function from a user's index to its channels in the beams, in blocks of (samples, N, M)."""


def monte_carlo(
    problem: Problem,
    power_w: ArrayLike,
    samples: int = 2000,
    seed: int | None = 0,
    interference: str = "mean",
) -> Metrics[float]:
    """Score an allocation by averaging the rates over Rayleigh fading with the variances Ω.

    The fading depends on the seed and not on the allocation, so comparisons at one seed are paired.

    Args:
        problem: The problem.
        power_w: (K, M) power per user and beam.
        samples: Channel draws per user.
        seed: Seed of the draws.
        interference: "mean" takes the interference covariance's expectation: this is the rate that the
            DE approximates. "instantaneous" takes each draw's own: this is the achievable rate.
    """
    check_name("interference", interference, ("mean", "instantaneous"))
    return score_on_fades(problem, power_w, drawn_fades(problem, samples, seed), interference == "mean")


def score_on_fades(
    problem: Problem, power_w: ArrayLike, fades: Fades, mean_interference: bool = False
) -> Metrics[float]:
    """Do for an allocation what `evaluate_precoders` does for its precoders, without leaving the beams."""
    gain, _ = kernel_inputs(problem)
    power = check_power(power_w, (problem.users, problem.beams), problem.p_max_w)
    others = sum_of_others(power)
    nats = np.zeros(problem.users)
    for k in range(problem.users):
        if not (gain[k] @ power[k]).any():
            continue
        count = 0
        for channels in fades(k):
            interference = others[k]
            if mean_interference:  # It is then only more noise on each eigenmode.
                channels = channels / np.sqrt(1 + gain[k] @ others[k])[:, None]
                interference = np.zeros(problem.beams)
            nats[k] += summed_nats(channels, power[k] / problem.noise_w, interference / problem.noise_w)
            count += len(channels)
        nats[k] /= count
    return metrics_from_nats(problem, nats, float(power.sum()))


def drawn_fades(problem: Problem, samples: int, seed: int | None, paths: Paths | None = None) -> Fades:
    """Return the model's fades, or with `paths` their sums at random phases. Each user's can be taken once."""
    samples = check_count("samples", samples)
    rngs = np.random.default_rng(seed).spawn(len(kernel_inputs(problem)[0]))
    draw = draw_fading if paths is None else draw_phases

    def fades(k: int) -> Iterator[ComplexArray]:
        statistics = problem.omega[k] if paths is None else paths(k)
        block = max(1, BLOCK_ENTRIES // max(problem.omega[k].size, len(statistics)))
        for start in range(0, samples, block):
            yield draw(rngs[k], statistics, min(block, samples - start))

    return fades


def draw_fading(rng: np.random.Generator, gain: np.ndarray, samples: int) -> ComplexArray:
    """Draw (samples, *gain.shape) circular Gaussian beam-domain channels with the variances `gain`."""
    real_and_imaginary = rng.standard_normal((samples, *gain.shape, 2))
    normal = real_and_imaginary.view(np.complex128)[..., 0]
    return normal * np.sqrt(gain / 2)


def draw_phases(rng: np.random.Generator, paths: np.ndarray, samples: int) -> ComplexArray:
    """Draw (samples, N, M) channels as sums of (paths, N, M) matrices, each at a uniform phase."""
    phasors = np.exp(2j * np.pi * rng.random((samples, len(paths))))
    return np.tensordot(phasors, paths, 1)
