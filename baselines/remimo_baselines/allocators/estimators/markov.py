"""The posterior mean of a beam profile under a hidden Markov model, by the forward-backward algorithm.

The hidden state is a beam's gain on a grid of levels in dB. From one beam to the next it takes a Laplacian step,
or now and then jumps to any level. Unlike a linear filter, this keeps edges and spikes, and takes a stretch of
noise for what it most likely is: no gain at all.
"""

import numpy as np

from remimo_env.model.arrays import overwrite
from remimo_env.model.units import Float32Array
from remimo_env.runtime.jit import inlined, kernel

# The beams form a ring. The chain starts this many beams early, so that it has forgotten its start.
_RUN_UP = 12


@kernel
def smooth_chains(
    likelihood: Float32Array, levels: Float32Array, decay: Float32Array, jump: Float32Array
) -> tuple[Float32Array, Float32Array]:
    """Run C chains side by side, which vectorises.

    Args:
        likelihood: (M, L, C) of each beam's measurement at each level, up to a factor per beam.
        levels: (L, C) gains.
        decay: (C,) the factor by which a step of one more level is less likely.
        jump: (C,) the probability of a jump.

    Returns:
        (M, C) posterior means, and (M, C) the probability of each beam's measurement given those before it.
    """
    beams, count, chains = likelihood.shape
    belief, spare, sums = np.empty_like(levels), np.empty_like(levels), np.empty_like(decay)
    ahead, evidence = np.empty(likelihood.shape, np.float32), np.empty((beams, chains), np.float32)
    means, run_up = np.zeros((beams, chains), np.float32), min(_RUN_UP, beams - 1)
    for forwards in (True, False):
        belief.fill(1.0 / count)
        for place in range(-run_up, beams):
            m = (place if forwards else beams - 1 - place) % beams
            if place >= 0 and not forwards:
                _posterior_mean(ahead[m], belief, levels, sums, means[m])
            _observe(belief, likelihood[m], sums)
            if place >= 0 and forwards:
                overwrite(ahead[m], belief)  # type: ignore[arg-type]
                for c in range(chains):
                    evidence[m, c] = sums[c]
            _predict(belief, decay, jump, spare)
    return means, evidence


@inlined
def _observe(belief: Float32Array, likelihood: Float32Array, sums: Float32Array) -> None:
    sums.fill(0.0)
    for level in range(len(belief)):
        for c in range(len(sums)):
            belief[level, c] *= likelihood[level, c]
            sums[c] += belief[level, c]
    for level in range(len(belief)):
        for c in range(len(sums)):
            belief[level, c] /= sums[c]


@inlined
def _predict(belief: Float32Array, decay: Float32Array, jump: Float32Array, rising: Float32Array) -> None:
    """Convolve with the Laplacian, by one recursion up and one down. An even belief stays even."""
    count, chains, one = len(belief), len(decay), np.float32(1.0)
    for c in range(chains):
        rising[0, c] = belief[0, c]
    for level in range(1, count):
        below = np.uint64(level - 1)
        for c in range(chains):
            rising[level, c] = belief[level, c] + decay[c] * (rising[below, c] - belief[level, c])
    for c in range(chains):
        belief[count - 1, c] = rising[count - 1, c]
    for level in range(count - 2, -1, -1):
        here = np.uint64(level)
        for c in range(chains):
            belief[here, c] = rising[here, c] + decay[c] * (belief[here + np.uint64(1), c] - rising[here, c])
    for level in range(count):
        for c in range(chains):
            belief[level, c] = (one - jump[c]) * belief[level, c] + jump[c] / np.float32(count)


@inlined
def _posterior_mean(
    ahead: Float32Array, behind: Float32Array, levels: Float32Array, sums: Float32Array, mean: Float32Array
) -> None:
    sums.fill(0.0)
    for level in range(len(levels)):
        for c in range(len(sums)):
            sums[c] += ahead[level, c] * behind[level, c]
            mean[c] += ahead[level, c] * behind[level, c] * levels[level, c]
    for c in range(len(sums)):
        mean[c] /= sums[c]
