import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
TRACKS = 1e-12 * np.random.default_rng(0).random((5, 4, 1, 2, 8))
ENVIRONMENTS = {
    "exact": lambda: gymnasium.make("remimo_env:ReMimo-v0", **SMALL),
    "sounded pool": lambda: gymnasium.make("remimo_env:ReMimoSounded-v0", channels=TRACKS[:, 0], users=3),
    "vector": lambda: gymnasium.make_vec("remimo_env:ReMimoSounded-v0", 2, **SMALL),
    "mobile": lambda: gymnasium.make("remimo_env:ReMimoMobile-v0", steps=4, **SMALL),
    "tracks": lambda: gymnasium.make("remimo_env:ReMimoMobile-v0", channels=TRACKS, users=3),
}
UNPICKLE = """
import pickle, numpy as np
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    reward = pickle.load(open("env.pickle", "rb")).step(np.zeros(25, np.float32))[1]
print(reward, len(compiled.buffer))
"""


def carry_on(env):
    shape = env.action_space.shape
    found = []
    for action in np.random.default_rng(1).uniform(-1, 1, (7, *shape)).astype(np.float32):
        found.append(env.step(action))
        if np.all(found[-1][2]):
            found.append(env.reset())
    return tuple(found)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, protocol=5))])
@pytest.mark.parametrize("make", ENVIRONMENTS.values(), ids=ENVIRONMENTS)
def test_a_copy_in_mid_episode_carries_on_as_the_original_does(make, duplicate):
    env = make()
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape, np.float32))
    twin = duplicate(env)
    assert data_equivalence(carry_on(twin), carry_on(env), exact=True)


def test_a_pickled_episode_is_small_and_compiles_nothing_in_another_process(tmp_path, python):
    env, action = ENVIRONMENTS["mobile"](), np.zeros(25, np.float32)
    env.reset(seed=0)
    env.step(action)
    assert (tmp_path / "env.pickle").write_bytes(pickle.dumps(env)) < 100_000
    assert python("-c", UNPICKLE).stdout.split() == [str(env.step(action)[1]), "0"]
