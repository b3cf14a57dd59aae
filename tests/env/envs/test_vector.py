import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from remimo_env import PowerModel

ID, SETTINGS = "remimo_env:ReMimo-v0", {"beta": (0, 1), "channels": "suburban-macro-mixed"}
FORK = """
import multiprocessing, gymnasium, numpy as np
def rewards():
    envs = gymnasium.make_vec("remimo_env:ReMimo-v0", 64)
    envs.reset(seed=0)
    return envs.step(np.zeros((64, 1025), np.float32))[1].tolist()
if __name__ == "__main__":
    expected = rewards()
    for method in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(method).Pool(1) as pool:
            print(pool.apply_async(rewards).get(200) == expected)
"""


@pytest.mark.parametrize("task", [ID, "ReMimoSounded-v0"])
@pytest.mark.parametrize("count", [3, 50])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_equals_the_single_environment_stream_for_stream(mode, count, task, pose):
    native = gymnasium.make_vec(task, count, autoreset_mode=mode, **SETTINGS)
    looped = gymnasium.make_vec(task, count, "sync", {"autoreset_mode": mode}, **SETTINGS)
    rng = np.random.default_rng(0)
    half = np.arange(count) % 2 == 0

    def both(call):
        assert data_equivalence(call(native), call(looped), exact=True)

    both(lambda envs: envs.reset(seed=7))
    for step in range(6):
        actions = rng.uniform(-2, 1, native.action_space.shape).astype(np.float32)
        both(lambda envs, actions=actions: envs.step(actions))
        if step == 2 or mode is AutoresetMode.DISABLED:
            both(lambda envs: envs.reset(options={"reset_mask": half.copy()}))
        if mode is AutoresetMode.DISABLED:
            both(lambda envs: envs.reset(options={"reset_mask": ~half, "problem": pose()}))


def test_by_default_every_action_is_scored():
    envs = gymnasium.make_vec(ID, 2)
    envs.reset(seed=0)
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert all(envs.step(np.zeros((2, 1025)))[1].all() for _ in range(3))


def test_a_bad_action_loses_no_problem():
    envs, twin = gymnasium.make_vec(ID, 2), gymnasium.make_vec(ID, 2)
    envs.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        envs.step(np.full((2, 1025), np.nan))
    assert data_equivalence(envs.step(np.zeros((2, 1025))), twin.step(np.zeros((2, 1025))), exact=True)


def test_works_in_children_of_a_process_that_has_used_it(tmp_path, python):
    (tmp_path / "children.py").write_text(FORK)
    assert set(python("children.py").stdout.split()) == {"True"}


@pytest.mark.parametrize("other", [{"users": 16, "beams": 64}, {"noise_w": 1e-12}, {"power_model": PowerModel(4)}])
def test_environments_that_code_other_problems_do_not_mix(other):
    with pytest.raises((RuntimeError, AssertionError), match="observation spaces are not equivalent"):
        gymnasium.vector.SyncVectorEnv([lambda: gymnasium.make(ID), lambda: gymnasium.make(ID, **other)])


def test_seeds_may_be_an_array_or_a_generator():
    envs = gymnasium.make_vec(ID, 4, users=1, beams=4)
    assert np.array_equal(envs.reset(seed=np.arange(4))[0], envs.reset(seed=0)[0])
    drawn = []
    for seed in 1, 1, 2:
        envs.np_random = np.random.default_rng(seed)
        drawn.append(envs.reset()[0])
    assert np.array_equal(drawn[0], drawn[1])
    assert len(np.unique(np.concatenate(drawn[1:]), axis=0)) == 8


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_autoreset_mode_is_an_attribute_as_torchrl_expects(mode):
    assert gymnasium.make_vec(ID, 2, autoreset_mode=mode).autoreset_mode is mode


@pytest.mark.skipif(gymnasium.__version__ < "1.4", reason="that wrapper knows no same-step resets yet")
def test_recorded_returns_are_the_rewards():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(ID, 2, users=1, beams=4))
    envs.reset(seed=0)
    for _ in range(3):
        _, rewards, _, _, infos = envs.step(np.zeros((2, 5)))
        assert infos["episode"]["r"].tolist() == rewards.tolist() != [0, 0]


def test_a_gymnasium_that_records_wrong_returns_gets_a_warning(monkeypatch):
    monkeypatch.setattr(gymnasium, "__version__", "1.3.0")
    with pytest.warns(UserWarning, match="RecordEpisodeStatistics reports returns of 0"):
        gymnasium.make_vec(ID, 2)
