from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import make_allocator
from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.evidence import estimate, evidence_of, read_once
from remimo_env import Problem, Sounding, draw_omega, evaluate, sound


def padded(seen, rows):
    sounding = seen.sounding
    measured = np.pad(sounding.measured, [(0, 0), (0, rows), (0, 0)])
    sounding = Sounding(measured, sounding.noise_floor, sounding.samples)
    return replace(seen, omega=sounding.plug_in, sounding=sounding)


@pytest.mark.parametrize("name", ["filter", "denoiser", "tracking-filter", "tracking-denoiser"])
def test_padding_changes_no_decision(name):
    true = Problem(draw_omega(users=4, user_antennas=2, beams=32, seed=0), 1)
    plain, other = make_allocator(name), make_allocator(name)
    for step in range(6):
        seen = sound(true, 0.01, seed=step)
        assert_allclose(evaluate(true, other(padded(seen, 2))).re, evaluate(true, plain(seen)).re, rtol=1e-4)


@pytest.mark.parametrize("pilot_w", [0.01, 1e15], ids=["noisy", "raised floor"])
def test_each_user_is_estimated_on_its_own_antennas(pilot_w):
    sounding, antennas = sound(Problem(draw_omega(users=5, seed=0), 1), pilot_w, seed=0).sounding, [2, 4, 0, 1, 2]
    measured = sounding.measured * (np.arange(4) < np.c_[antennas])[..., None]
    gains = estimate(filter_gains, evidence_of(measured, sounding.noise_floor, 4))
    assert (gains.any(axis=2) == measured.any(axis=2)).all()
    for k in np.flatnonzero(antennas):
        alone = evidence_of(measured[k : k + 1, : antennas[k]], sounding.noise_floor, 4)
        assert_allclose(gains[k, : antennas[k]], filter_gains(alone)[0] * alone.unit[0], rtol=1e-4)


def test_the_allocator_is_fast_on_the_estimate(pose):
    seen = sound(pose(), 0.01, seed=0)
    seen = replace(seen, user_weights=np.arange(seen.users))
    estimated = replace(seen, omega=estimate(filter_gains, read_once(seen)))
    assert_allclose(make_allocator("filter")(seen), make_allocator("fast")(estimated))
