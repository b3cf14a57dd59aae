from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines.allocators.solvers.newton import _concavity_times, curvature_at, support
from remimo_env import evaluate
from remimo_env.model.de import new_state, solve
from remimo_env.model.problem import kernel_inputs
from remimo_env.runtime.jit import kernel


@kernel
def concavity_times(curvature, direction):
    return _concavity_times(curvature, direction)


@pytest.mark.parametrize("penalties", [[0.0, 0.0, 0.0], [3.0, 0.0, 0.5]])
def test_the_curvature_is_that_of_finite_differences(pose, penalties):
    rng = np.random.default_rng(0)
    problem = replace(pose(sizes=(3, 2, 6)), user_weights=[0.4, 1, 0.7])
    power = 0.1 * rng.random((3, 6)) * (rng.random((3, 6)) < 0.6)
    power[:, 2] = 0
    gain, objective = kernel_inputs(problem)
    state = new_state(gain)
    solve(gain, power, state, 1e-9)
    powered, watts = support(power)
    curvature = curvature_at(gain, objective.user_weights, power, state, powered)
    curvature = curvature._replace(rate_penalties=np.array(penalties))

    def nats(change):
        moved = power.copy()
        moved.flat[powered] += change
        return evaluate(problem, moved).rates * np.log(2)

    def penalised(change):
        return problem.user_weights @ nats(change) - penalties @ (nats(change) - nats(0)) ** 2 / 2

    a, b = 1e-3 * watts * rng.standard_normal((2, len(watts)))
    mixed = (penalised(a + b) - penalised(a - b) - penalised(b - a) + penalised(-a - b)) / 4
    assert_allclose(curvature.slope @ a, (penalised(a) - penalised(-a)) / 2, rtol=1e-4)
    assert_allclose(b @ concavity_times(curvature, a), -mixed, rtol=1e-3)
