from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.training import implicit
from remimo_env import evaluate
from remimo_env.model.de import new_state
from remimo_env.model.problem import kernel_inputs


def test_the_slope_in_the_gains_matches_differences(pose):
    problem = replace(pose(dbm=30, sizes=(3, 2, 8)), user_weights=[1, 2, 3])
    rng = np.random.default_rng(0)
    power = rng.uniform(0, 0.04, (3, 8))
    gain, objective = kernel_inputs(problem)
    slope = implicit._gain_slope(gain, objective, power, new_state(gain))
    for change in 1e-5 * rng.normal(size=(3, *gain.shape)):
        up, down = (
            evaluate(replace(problem, omega=problem.omega * (1 + each)), power).re for each in (change, -change)
        )
        assert_allclose((slope * gain * change).sum(), (up - down) / 2, rtol=1e-4)


def test_the_gradient_predicts_what_a_better_estimate_gains(pose):
    predicted, found = [], []
    for seed in range(12):
        true = pose(seed, dbm=30, sizes=(3, 2, 8))
        estimated = replace(true, omega=true.omega * np.random.default_rng(seed).lognormal(0, 0.2, (3, 2, 8)))
        change = 0.05 * (true.omega - estimated.omega)
        up, down = (Fast()(replace(true, omega=estimated.omega + each)) for each in (change, -change))
        found.append(np.log(evaluate(true, up).re / evaluate(true, down).re) / 2)
        predicted.append((implicit.log_re_gradient(estimated, true) * change).sum())
    assert np.median(np.divide(predicted, found)) == pytest.approx(1, abs=0.15)


def test_a_step_past_all_of_the_power_is_cut_to_that_length(pose, monkeypatch):
    def gradient(length):
        monkeypatch.setattr(implicit, "newton_direction", lambda *arguments: length * Fast()(problem))
        return implicit.log_re_gradient(problem, problem) * problem.omega

    problem = pose(dbm=30, sizes=(3, 2, 8))
    assert_allclose(gradient(1000), gradient(1), atol=1e-9)
    assert_allclose(gradient(0.5).sum() / gradient(1).sum(), 0.5, rtol=0.05)
