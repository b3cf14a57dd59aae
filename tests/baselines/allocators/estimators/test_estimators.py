from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import ALLOCATOR_NAMES, make_allocator
from remimo_baselines.allocators.estimators.markov import DECAYS, JUMPS, LEVELS, smooth_chains
from remimo_env import Problem, Sounding, draw_omega, evaluate, sound

MEASURING = ["filter", "denoiser", "tracking-filter", "tracking-denoiser", "reinforce-sounded"]


def mean_share(name, cases):
    """Of `fast` with the true Ω, over pairs of a seen and a true problem."""
    allocator, fast = make_allocator(name), make_allocator("fast")
    return np.mean([evaluate(true, allocator(seen)).re / evaluate(true, fast(true)).re for seen, true in cases])


def measured(omegas, pilot_dbm=None, samples=4):
    problems = [Problem(omega, 10 ** (index % 6 / 2 - 1)) for index, omega in enumerate(omegas)]
    pilots_w = [10 ** ((pilot_dbm or 5 + 5 * (index % 5)) / 10 - 3) for index in range(len(problems))]
    return [(sound(each, pilots_w[seed], samples, seed), each) for seed, each in enumerate(problems)]


def drops(count=15, **keywords):
    return [draw_omega(seed=seed, **keywords) for seed in range(count)]


@pytest.mark.parametrize("model", range(len(DECAYS)))
def test_the_chains_posterior_is_the_sum_over_all_paths(model):
    """Of three beams that tell something, for more users than fit in one block."""
    count, decay, jump = len(LEVELS), DECAYS[model], JUMPS[model]
    steps = np.subtract.outer(range(count), range(count))
    up = np.tril(decay ** abs(steps)) * np.where(range(count), 1 - decay, 1)
    moves = (1 - jump) * np.flip(up) @ up + jump / count
    logs = np.zeros((11, count, 60))
    logs[..., 28:31] = np.random.default_rng(0).normal(100, 5, (11, count, 3))
    before, here, after = np.exp(logs - logs.max(axis=1, keepdims=True))[..., 28:31].transpose(2, 0, 1)
    posterior = np.einsum("ka,ba,kb,bc,kc->kb", before, moves, here, moves, after)
    means, fit = smooth_chains(logs)
    assert_allclose(means[29, :, model], posterior @ LEVELS / posterior.sum(axis=1), rtol=1e-4)
    both = np.einsum("ka,ba,kb->k", before, moves, here) / count
    assert_allclose(fit[:30, :, model].prod(axis=0), both, rtol=1e-4)


def test_estimates_rank_as_they_should():
    shares = {
        name: mean_share(name, measured(drops(90))) for name in ("fast", "reinforce-sounded", "filter", "denoiser")
    }
    assert shares["fast"] < 0.8 < 0.88 < shares["reinforce-sounded"]
    assert 0.93 < shares["filter"] < shares["denoiser"] - 0.01


@pytest.mark.parametrize("name", ["filter", "denoiser"])
@pytest.mark.parametrize(
    "cases",
    [
        lambda: measured(drops(users=4, user_antennas=2, beams=32)),
        lambda: measured(drops(5, users=16, beams=256)),
        lambda: measured(drops(user_antennas=1, beams=64)),
        lambda: measured(drops(pathloss="distance")),
        lambda: measured(np.full((15, 4, 2, 32), 1e-12)),
        lambda: measured(drops(), samples=1),
        lambda: measured(drops(), samples=64),
        lambda: measured(drops(), pilot_dbm=45),
        lambda: measured(drops(), pilot_dbm=150, samples=10**6),
    ],
    ids=["small", "large", "one antenna", "pathloss", "flat", "1 sample", "64 samples", "45 dBm", "no noise"],
)
def test_no_estimator_falls_below_the_plug_in(name, cases):
    assert mean_share(name, cases()) > mean_share("fast", cases()) - 0.01


@pytest.mark.parametrize("name", MEASURING[:-1])
def test_without_a_sounding_omega_is_taken_as_exact(pose, name):
    assert_array_equal(make_allocator(name)(pose()), make_allocator("fast")(pose()))


@pytest.mark.parametrize("name", ALLOCATOR_NAMES)
@pytest.mark.parametrize("level", [0, 1e-13])
@pytest.mark.parametrize("sizes", [(3, 2, 8), (1, 1, 1)])
def test_a_measurement_below_the_floor_works_in_every_allocator(name, level, sizes):
    sounding = Sounding(np.full(sizes, level), 1e-12, 4)
    seen = Problem(sounding.plug_in, 1, sounding=sounding)
    assert evaluate(seen, make_allocator(name)(seen)).re == 0


@pytest.mark.parametrize("name", MEASURING)
def test_the_unit_of_gain_changes_no_decision(name):
    ((seen, true),) = measured(drops(1), pilot_dbm=15)
    sounding = Sounding(1e9 * seen.sounding.measured, 1e9 * seen.sounding.noise_floor, 4)
    scaled = replace(seen, omega=sounding.plug_in, noise_w=1e9 * seen.noise_w, sounding=sounding)
    assert_allclose(*(evaluate(true, make_allocator(name)(each)).re for each in (seen, scaled)), rtol=1e-3)
