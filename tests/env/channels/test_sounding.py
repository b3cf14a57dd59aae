import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import gamma, kstest

from remimo_env import Problem, Sounding, sound

LEVELS = np.array([0, 1e-13, 1e-12, 2e-11])
PROBLEM = Problem(np.broadcast_to(LEVELS[:, None, None], (4, 16, 2048)), 1, noise_w=1e-14)
SMALL = Problem(np.full((2, 1, 3), 1e-12), 1, user_weights=[1, 2])


@pytest.mark.parametrize("samples", [1, 4, 20])
def test_the_noise_is_that_of_sampled_fading_plus_pilot_noise(samples):
    rng, pilot_w = np.random.default_rng(0), 0.01
    fading, noise = rng.normal(size=(2, 4, 30_000, samples, 2)) @ [1, 1j] / np.sqrt(2)
    received = np.sqrt(pilot_w * LEVELS)[:, None, None] * fading + np.sqrt(PROBLEM.noise_w) * noise
    explicit = (abs(received) ** 2).mean(axis=2) / pilot_w
    measured = sound(PROBLEM, pilot_w, samples, seed=0).sounding.measured.reshape(4, -1)
    assert_allclose(measured.mean(axis=1), explicit.mean(axis=1), rtol=0.025)
    assert_allclose(measured.var(axis=1), explicit.var(axis=1), rtol=0.07)


@pytest.mark.parametrize("samples", [1, 2, 3, 16, 17, 10**6])
def test_entries_are_independent_gamma_variables(samples):
    ratios = (sound(PROBLEM, 0.01, samples, seed=1).sounding.measured / (PROBLEM.omega + 1e-12)).ravel()
    assert kstest(ratios, gamma(samples, scale=1 / samples).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(ratios[1:], ratios[:-1])[0, 1]) < 0.012


def test_the_seen_problem_has_the_plug_in_estimate_and_no_true_gain(pose):
    true = replace(pose(), user_weights=np.arange(8.0), beta=2)
    seen = sound(true, 0.01, seed=0)
    assert (seen.sounding.noise_floor, seen.sounding.samples, seen.beta) == (true.noise_w / 0.01, 4, 2)
    assert_array_equal(seen.user_weights, true.user_weights)
    assert_array_equal(seen.omega, np.maximum(seen.sounding.measured - seen.sounding.noise_floor, 0))
    assert true.omega[0, 0, :1].tobytes() not in pickle.dumps(seen)
    assert true.sounding is None
    assert not pickle.loads(pickle.dumps(seen)).sounding.measured.flags.writeable


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sound(SMALL, 0), "pilot_w must be positive"),
        (lambda: sound(SMALL, np.nan), "pilot_w must be a finite"),
        (lambda: sound(sound(SMALL, 1), 1), "give the true problem"),
        (lambda: sound(SMALL, 1, seed=-1), "seed"),
        (lambda: replace(SMALL, sounding=Sounding(SMALL.omega, 0.01, 4)), "absurd pilot power"),
        (lambda: sound(SMALL, 1, 0), "samples must be a whole number"),
        (lambda: sound(SMALL, 1, 2.5), "samples must be a whole number"),
        (lambda: Sounding(-SMALL.omega, 1e-12, 4), "measured.*negative"),
        (lambda: Sounding(SMALL.omega[0], 1e-12, 4), "measured must have shape"),
        (lambda: Sounding(SMALL.omega, -1, 4), "noise_floor must be positive"),
        (lambda: replace(SMALL, sounding=Sounding(SMALL.omega[:1], 1e-12, 4)), r"shape \(1, 1, 3\), but omega"),
        (lambda: replace(SMALL, sounding=SMALL.omega), "must be a Sounding"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_an_audible_users_padding_stays_zero_and_all_else_keeps_its_noise():
    full = np.full((4, 3, 8), 1e-12)
    padded = full.copy()
    padded[0, 1:] = padded[1, 1] = padded[2] = 0  # One antenna; a deaf one between two others; no channel at all.
    measured, noise = (
        sound(Problem(omega, 1, noise_w=1e-14), 0.01, seed=0).sounding.measured for omega in (padded, full)
    )
    expected = noise * (padded + 1e-12) / 2e-12
    expected[0, 1:] = 0
    assert_allclose(measured, expected, rtol=1e-12, atol=0)
