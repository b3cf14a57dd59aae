import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from remimo_baselines import problem_set

GAINS = np.array([1e-8, 1e-12, 1e-12, 1e-13, 0, 0, 0, 0])[:, None, None, None] * np.ones((1, 2, 4))


@pytest.mark.parametrize("users", [None, 2])
def test_a_pathloss_applied_twice_is_refused_although_the_nearest_user_is_plausible(users):
    with pytest.raises(ValueError, match="pathloss in it, once"):
        gymnasium.make("ReMimo-v0", channels=GAINS**2, users=users)


def test_one_drop_in_a_deep_shadow_is_posed_and_copied():
    drops = GAINS[:4] * np.array([1, 1, 1, 1e-10])[:, None, None, None]
    problem = problem_set(drops, p_max_dbm=30)[3].problem
    for each in problem, pickle.loads(pickle.dumps(problem)), replace(problem, beta=0):
        np.testing.assert_array_equal(each.omega, drops[3])
    episode = problem_set(drops[:, None].repeat(2, axis=1), p_max_dbm=30, pilot_dbm=None)[3].start()
    np.testing.assert_array_equal(episode.problem.omega, drops[3])
