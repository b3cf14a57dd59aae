"""The posterior mean of a beam profile under a hidden Markov model, by the forward-backward algorithm.

The hidden state is a beam's gain on a grid of levels in dB. From one beam to the next it takes a Laplacian step,
or now and then jumps to any level. Unlike a linear filter, this keeps edges and spikes, and takes a stretch of
noise for what it most likely is: no gain at all.
"""

import numpy as np

from remimo_env.model.units import Float32Array, FloatArray
from remimo_env.runtime.jit import inlined, kernel

# The hidden levels, relative to the user's highest measurement.
LEVELS = np.logspace(-4.55, 0.05, 20)
# The models run from smooth to unordered beams. A decay says how fast steps get rarer with their size.
DECAYS = np.array([0.21, 0.4, 0.69, 0.5], np.float32)
# Each model has this chance of a jump.
JUMPS = np.array([0.002, 0.007, 0.07, 0.6], np.float32)
# The beams form a ring. The chain starts this many beams early, so that it has forgotten its start.
_RUN_UP = 12
# A block of users runs side by side, with a chain for each model. The compiler vectorises over the chains, and keeps
# a chain's levels in registers, only if it knows all of these sizes.
_LEVEL_COUNT = len(LEVELS)
_MODELS = len(DECAYS)
_BLOCK = 8
_CHAINS = _BLOCK * _MODELS
_GRID = LEVELS.astype(np.float32)
_DECAY = np.tile(DECAYS, _BLOCK)
_JUMP = np.tile(JUMPS, _BLOCK)


def smooth_chains(log_likelihood: FloatArray) -> tuple[Float32Array, Float32Array]:
    """Run each model on the (K, L, M) log-likelihood of each beam's measurement at each level.

    Returns:
        (M, K, models) posterior means, and the probability of each beam's measurement given those before it, up to a
        factor that the models share.
    """
    users, _, beams = log_likelihood.shape
    blocks = (users + _BLOCK - 1) // _BLOCK
    block = np.zeros((beams, _LEVEL_COUNT, _BLOCK), np.float32)
    results = np.empty((2, blocks, beams, _CHAINS), np.float32)
    for index in range(blocks):
        _relative_to_likeliest(log_likelihood[index * _BLOCK : (index + 1) * _BLOCK], np.empty(beams), block)
        _forward_backward(np.exp(block), results[0, index], results[1, index])
    means, fit = results.swapaxes(1, 2).reshape(2, beams, -1, _MODELS)[:, :, :users]
    return means, fit


@kernel
def _relative_to_likeliest(logs: FloatArray, top: FloatArray, block: Float32Array) -> None:
    """Fill the (M, L, users) `block` with `logs` less their top, bounded so that single precision loses no level."""
    for k in range(len(logs)):
        for level in range(_LEVEL_COUNT):
            for m in range(len(top)):
                is_highest = level == 0 or logs[k, level, m] > top[m]
                top[m] = logs[k, level, m] if is_highest else top[m]
        for m in range(len(top)):
            for level in range(_LEVEL_COUNT):
                block[m, level, k] = max(logs[k, level, m] - top[m], -40.0)


@kernel
def _forward_backward(likelihood: Float32Array, means: Float32Array, fit: Float32Array) -> None:
    """Fill `means` and `fit` for one block of users, by one pass forwards over the beams and one backwards."""
    beams = len(likelihood)
    rows = np.empty((beams + 3, _LEVEL_COUNT * _CHAINS), np.float32)  # Each is a flat (levels, chains) array.
    ahead = rows
    belief = rows[-1]
    behind = rows[-2]
    unused = rows[-3]
    for forwards in (True, False):
        belief.fill(1.0 / _LEVEL_COUNT)
        for place in range(-min(_RUN_UP, beams - 1), beams):
            unwrapped = place if forwards else beams - 1 - place
            m = unwrapped % beams
            if place >= 0 and not forwards:
                _posterior_mean(ahead[m], belief, means[m])
            observed = ahead[m] if forwards else behind
            _observe(belief, likelihood[m], observed)
            _predict(observed, belief, fit[m] if forwards else unused)


@inlined
def _observe(belief: Float32Array, likelihood: Float32Array, observed: Float32Array) -> None:
    flat = likelihood.flat
    for entry in range(_LEVEL_COUNT * _BLOCK):
        factor = flat[entry]
        for model in range(_MODELS):
            observed[entry * _MODELS + model] = belief[entry * _MODELS + model] * factor


@inlined
def _predict(observed: Float32Array, belief: Float32Array, sums: Float32Array) -> None:
    """Convolve with the Laplacian, by one recursion up and one down, and normalise. An even belief stays even."""
    for c in range(_CHAINS):
        decay = _DECAY[c]
        running = observed[c]
        total = np.float32(0)
        for level in range(_LEVEL_COUNT):
            at = level * _CHAINS + c
            total += observed[at]
            running = observed[at] + decay * (running - observed[at])
            belief[at] = running
        stay = (np.float32(1) - _JUMP[c]) / total
        jump = _JUMP[c] / np.float32(_LEVEL_COUNT)
        for level in range(_LEVEL_COUNT):
            at = (_LEVEL_COUNT - 1 - level) * _CHAINS + c
            running = belief[at] + decay * (running - belief[at])
            belief[at] = stay * running + jump
        sums[c] = total


@inlined
def _posterior_mean(ahead: Float32Array, behind: Float32Array, mean: Float32Array) -> None:
    for c in range(_CHAINS):
        total = np.float32(0)
        moment = np.float32(0)
        for level in range(_LEVEL_COUNT):
            weight = ahead[level * _CHAINS + c] * behind[level * _CHAINS + c]
            total += weight
            moment += weight * _GRID[level]
        mean[c] = moment / total
