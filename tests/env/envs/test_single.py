from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import make_allocator
from remimo_env import PowerModel, Problem, draw_omega, evaluate


def make(**settings):
    return gymnasium.make("remimo_env:ReMimo-v0", **settings).unwrapped


@pytest.mark.parametrize("settings", [{}, {"p_max_dbm": 30, "beta": (0, 9), "users": 1, "beams": 3}])
def test_gymnasium_checker_passes(settings):
    check_env(make(**settings))


def test_the_reward_is_the_re_of_the_decoded_action():
    env = make(beta=(0, 3), noise_w=1e-13, bandwidth_hz=2e7, power_model=PowerModel(3, 0.5, 4))
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()
    _, reward, terminated, truncated, info = env.step(action)
    metrics = evaluate(env.problem, env.decode_action(action))
    assert (type(reward), terminated, truncated) == (float, True, False)
    assert_allclose(reward, metrics.re, rtol=1e-12)
    assert set(info) == {"se", "ee", "rates", "transmit_power_w"}
    for name, value in info.items():
        assert_allclose(value, getattr(metrics, name), rtol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_reference_allocation_keeps_its_re_as_an_action(seed):
    env = make(p_max_dbm=15 * seed)
    env.reset(seed=seed)
    power = make_allocator("mm")(env.problem)
    assert_allclose(env.step(env.encode_action(power))[1], evaluate(env.problem, power).re, rtol=1e-7)


@given(arrays(np.float32, 7, elements=st.floats(-3, 3, width=32)))
def test_every_action_is_feasible_and_comes_back(action):
    env = make(users=2, beams=3)
    env.reset(seed=0)
    power = env.decode_action(action)
    assert power.min() >= 0
    assert power.sum() <= env.problem.p_max_w * (1 + 1e-12)
    assert not power.ravel()[action[:-1] <= -1].any()
    assert_array_equal(power, env.decode_action(action.clip(-1, 1)))
    assert_allclose(env.decode_action(env.encode_action(power)), power, rtol=1e-5, atol=1e-8 * env.problem.p_max_w)


def test_the_corners_of_the_box_are_nothing_and_the_whole_budget():
    env = make(p_max_dbm=30)
    env.reset()
    assert env.step(-np.ones(1025))[1] == 0
    assert_allclose(env.decode_action(np.ones(1025)), 1 / 1024)


@pytest.mark.parametrize(
    ("action", "cause"), [(np.full(1025, np.nan), "NaN"), (np.zeros(1024), "shape"), (np.full(1025, np.inf), "finite")]
)
def test_bad_actions_are_refused(action, cause):
    env = make()
    env.reset()
    with pytest.raises(ValueError, match=cause):
        env.step(action)


def test_the_observation_holds_the_whole_problem(pose):
    omega = pose().omega.copy()
    omega[2] = omega[:, :, 7] = 0
    problem, env = Problem(omega, 0.003, beta=1e-4), make()
    observation, _ = env.reset(options={"problem": problem})
    decoded = env.decode_observation(observation)
    assert env.problem is problem
    assert observation in env.observation_space
    assert_allclose(decoded.omega, omega, rtol=3e-6)
    assert_allclose([decoded.p_max_w, decoded.beta], [0.003, 1e-4], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"p_max_w": 1e12}, "outside the observation's bounds"),
        ({"beta": 1e9}, "beta"),
        ({"noise_w": 1e-12}, "noise_w"),
        ({"power_model": PowerModel(4)}, "power_model"),
        ({"omega": np.zeros((8, 4, 64))}, "sizes"),
    ],
)
def test_a_problem_that_the_observation_cannot_hold_is_refused(pose, change, cause):
    with pytest.raises(ValueError, match=cause):
        make().reset(options={"problem": replace(pose(), **change)})


def test_a_seed_gives_the_same_problems_in_every_release():
    env, state = make(), np.random.get_state()[1].copy()  # noqa: NPY002
    env.reset(seed=0)
    assert_array_equal(env.problem.omega, draw_omega(seed=0))
    env.reset()
    # Pinned: if these move, the distribution has changed, and the environment needs a new version.
    assert_allclose([env.problem.p_max_w, env.problem.omega[7].max()], [28.85325, 3.7942e-11], rtol=1e-5)
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_given_drops_fix_the_sizes_and_are_all_used(tmp_path):
    drops = np.array([draw_omega(users=2, beams=9, seed=seed) for seed in range(3)])
    np.save(tmp_path / "drops.npy", drops)
    for channels in drops, tmp_path / "drops.npy", str(tmp_path / "drops.npy"):
        env = make(channels=channels)
        seen = {env.reset(seed=seed) and env.problem.omega.tobytes() for seed in range(30)}
        assert seen == {drop.tobytes() for drop in drops}
    with pytest.raises(ValueError, match="users is 8, but the channels have 2"):
        make(channels=drops, users=8)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channels": "urban"}, "unknown scenario"),
        ({"channels": np.ones((2, 2, 4))}, "absurd SNR"),
        ({"p_max_dbm": (45, 20)}, "above"),
        ({"p_max_dbm": 500}, "limit|bounds"),
        ({"beta": -1}, "beta"),
        ({"users": 257}, "limit"),
        ({"user": 8}, "user"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make(**settings)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_rendering_works_after_reset_and_shows_the_power_after_a_step(mode):
    env = make(render_mode=mode)
    env.reset(seed=0)
    before = env.render()
    env.step(env.encode_action(make_allocator("strongest-user")(env.problem)))
    assert not np.array_equal(before, env.render())
    env.reset(seed=0)
    assert_array_equal(before, env.render())


def test_a_pool_gives_different_users_that_have_a_channel_equally_often():
    pool = 1e-12 * np.array([1, 2, 0, 3, 4, 5, 0, 6]).reshape(8, 1, 1, 1)
    env = make(channels=pool, users=4)
    drawn = np.array([env.reset(seed=seed) and env.problem.omega.ravel() * 1e12 for seed in range(600)]).round()
    assert all(len(set(drop)) == 4 for drop in drawn)
    for place in drawn.T.astype(int):
        assert_allclose(np.bincount(place), [0, *[100] * 6], rtol=0.35)
    with pytest.raises(ValueError, match="only 6 of the pool's users"):
        make(channels=pool, users=7)


def test_there_is_no_problem_before_the_first_reset():
    env = make()
    assert not hasattr(env, "problem")
    with pytest.raises(gymnasium.error.ResetNeeded, match="call reset"):
        env.step(np.zeros(1025))


def test_a_spec_comes_back_from_json_as_the_same_environment():
    env = gymnasium.make("ReMimo-v0", power_model=PowerModel(3, 0.5, 4), beta=(0, 2))
    again = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert_array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])
    assert again.unwrapped.problem.power_model == PowerModel(3, 0.5, 4)


@pytest.mark.parametrize("build", [gymnasium.make, gymnasium.make_vec])
def test_a_misspelt_keyword_gets_the_near_name(build):
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'pmax_dbm'.*did you mean 'p_max_dbm'"):
        build("ReMimo-v0", pmax_dbm=30)


def test_the_action_coding_is_its_formula():
    env, action = make(users=1, beams=200, p_max_dbm=30), np.linspace(-1, 0.9, 201)
    env.reset()
    action[1:3] = -1 + 1e-9, 1
    weights = np.expm1(7 * (action[:-1] + 1))
    assert_allclose(env.decode_action(action)[0], weights / weights.sum() * np.expm1(3.8) / np.expm1(4), rtol=1e-13)


@pytest.mark.parametrize("task", ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_a_dictionary_by_position_gets_the_remedy(task):
    with pytest.raises(ValueError, match=r"pass settings as keywords, with \*\*config"):
        type(gymnasium.make(task).unwrapped)({"users": 2})
