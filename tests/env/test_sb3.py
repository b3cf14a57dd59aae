from functools import partial

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from remimo_env.sb3 import ReMimoVecEnv

MAKE = partial(gymnasium.make, "remimo_env:ReMimo-v0")


@pytest.mark.parametrize("task", ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_stable_baselines_checker_passes(task):
    check_env(gymnasium.make(task, render_mode="rgb_array"), skip_render_check=False)


@pytest.mark.parametrize(
    ("method", "settings"), [(None, {}), (None, {"pilot_dbm": 9}), ("spawn", {}), ("forkserver", {})]
)
def test_the_native_form_equals_stable_baselines_own(method, settings):
    makers = [partial(gymnasium.make, "ReMimoSounded-v0", **settings) if settings else MAKE] * 2
    native, theirs = ReMimoVecEnv(2, **settings), SubprocVecEnv(makers, method) if method else DummyVecEnv(makers)
    for envs in native, theirs:
        envs.seed(3)
    assert_array_equal(native.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (3, 2, 1025)).astype(np.float32):
        (*ours, our_infos), (*expected, infos) = native.step(actions), theirs.step(actions)
        for value, other in zip(ours, expected, strict=True):
            assert_allclose(value, other, rtol=1e-7)
        np.testing.assert_equal(our_infos, list(infos))
    theirs.close()


def test_copies_share_a_problem():
    envs, plain = ReMimoVecEnv(6, copies=3), ReMimoVecEnv(2)
    envs.seed(0)
    plain.seed(0)
    first = plain.reset().repeat(3, axis=0)
    assert_array_equal(envs.reset(), first)
    _, rewards, _, infos = envs.step(np.zeros((6, 1025)))
    assert_array_equal(rewards, plain.step(np.zeros((2, 1025)))[1].repeat(3))
    assert_array_equal([info["terminal_observation"] for info in infos], first)


def test_a_model_loads_only_onto_the_problems_that_it_was_built_for(tmp_path):
    small = partial(MAKE, users=2, user_antennas=1, beams=8)
    PPO("MlpPolicy", small()).save(tmp_path / "model")
    assert PPO.load(tmp_path / "model", small(p_max_dbm=30)).observation_space.sizes == (2, 1, 8)
    for other, shown in ({"users": 4, "beams": 4}, r"\(4, 1, 4\)"), ({"noise_w": 1e-12}, "noise_w=1e-12"):
        with pytest.raises(ValueError, match=f"Observation spaces do not match.*{shown}"):
            PPO.load(tmp_path / "model", small(**other))


def test_every_posed_problem_is_used_or_refused(pose):
    envs, problems = ReMimoVecEnv(4, copies=2), [pose(seed) for seed in range(4)]
    envs.set_options([{}, {"problem": problems[1]}, {"problem": problems[2]}, {"problem": problems[2]}])
    envs.reset()
    assert envs.get_attr("problem") == [problems[1], problems[1], problems[2], problems[2]]
    with pytest.raises(ValueError, match="each of 4 environments, got 2"):
        envs.set_options([{}, {}])
    envs.set_options([{"problem": problem} for problem in problems])
    with pytest.raises(ValueError, match="0 to 1 are copies"):
        envs.reset()
