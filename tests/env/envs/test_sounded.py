from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import AllocatorPolicy, make_allocator
from remimo_env import draw_omega, evaluate, sound


def make(**settings):
    return gymnasium.make("remimo_env:ReMimoSounded-v0", **settings).unwrapped


@pytest.mark.parametrize("settings", [{}, {"pilot_dbm": None, "users": 1, "beams": 3}])
def test_gymnasium_checker_passes(settings):
    check_env(make(**settings))


def test_the_true_problem_is_that_of_the_plain_task_and_earns_the_reward():
    env, plain = make(beta=(0, 2)), gymnasium.make("ReMimo-v0", beta=(0, 2))
    observation, info = env.reset(seed=3)
    plain.reset(seed=3)
    action, _ = AllocatorPolicy("fast", env).predict(observation)
    assert info == {}
    assert_array_equal(env.true_problem.omega, plain.unwrapped.problem.omega)
    assert env.step(action)[1] == plain.step(action)[1]
    assert_allclose(env.step(action)[1], evaluate(env.true_problem, make_allocator("fast")(env.problem)).re, rtol=1e-3)


@pytest.mark.parametrize("samples", [1, 64, 10**6])
def test_the_observation_is_its_formula_and_holds_the_whole_seen_problem(samples):
    env = make(pilot_dbm=10, p_max_dbm=40, sounding_samples=samples)
    observation, _ = env.reset(seed=0)
    seen, decoded = env.problem, env.decode_observation(observation)
    assert_allclose(observation[:-4], np.log10(seen.sounding.measured / seen.noise_w).ravel() / 5, atol=1e-6)
    assert_allclose(observation[-4:], [10 / 25, np.log(1.5) / 4, -20 / 25, np.log(samples) / 4], rtol=1e-6)
    assert_array_equal(env.observation_space.encode(seen), observation)
    assert decoded.sounding.samples == samples
    assert_allclose(decoded.sounding.noise_floor, seen.noise_w / 0.01, rtol=1e-6)
    assert_allclose(decoded.sounding.measured, seen.sounding.measured, rtol=3e-6)
    ratios = seen.sounding.measured / (env.true_problem.omega + seen.noise_w / 0.01)
    assert_allclose([ratios.mean(), samples * ratios.var()], 1, rtol=0.15)


def test_without_a_pilot_the_statistics_are_exact():
    env = make(pilot_dbm=None)
    decoded = env.decode_observation(env.reset(seed=0)[0])
    assert env.problem.sounding is decoded.sounding is None
    assert_array_equal(env.problem.omega, env.true_problem.omega)


def test_a_posed_problem_is_measured_afresh(pose):
    env, problem = make(), pose()
    first, second = (env.reset(options={"problem": problem})[0] for _ in range(2))
    assert env.true_problem is problem
    assert env.problem.sounding is not None
    assert not np.array_equal(first, second)
    for other, cause in (sound(problem, 1), "pose the true one"), (replace(problem, user_weights=[2] * 8), "weights"):
        with pytest.raises(ValueError, match=cause):
            env.reset(options={"problem": other})


def test_given_drops_and_pools_are_measured():
    pool = draw_omega(users=9, beams=8, seed=0)[:, None]
    for users in 1, 3:
        env = make(channels=pool, users=users, pilot_dbm=100, sounding_samples=10**6)
        env.reset(seed=0)
        assert env.problem.users == users
        assert_allclose(env.problem.omega, env.true_problem.omega, rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sounding_samples": 0}, "sounding_samples"),
        ({"pilot_dbm": -np.inf}, "pilot_dbm"),
        ({"pilot_dbm": (25, 5)}, "above"),
        ({"pilot_dbm": 500}, "pilot_dbm.*bounds"),
        ({"pilot": 5}, "did you mean 'pilot_dbm'"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make(**settings)


def test_the_text_shows_the_measured_beams_beside_the_true_ones():
    env = make(render_mode="ansi", users=2)
    env.reset(seed=0)
    assert [line[6:14] for line in env.render().splitlines()[1:]] == ["   gain ", "measured"] * 2


@pytest.mark.parametrize("task", ["ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_padding_is_not_measured(task):
    omega = draw_omega(users=2, beams=8, seed=0)
    omega[1, 2:] = 0
    env = gymnasium.make(task, channels=omega[None, None] if "Mobile" in task else omega).unwrapped
    for seen in env.decode_observation(env.reset(seed=0)[0]), env.problem:
        assert_array_equal(seen.sounding.measured > 0, omega > 0)


@pytest.mark.parametrize("task", ["ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_what_is_drawn_has_too_few_digits_to_give_the_key_away(task):
    def conditions(seed, **settings):
        env = gymnasium.make(task, users=2, beams=8, **settings)
        env.reset(seed=seed)
        problem = env.unwrapped.problem
        return np.array([problem.p_max_w, problem.beta, problem.noise_w / problem.sounding.noise_floor])

    drawn = np.array([conditions(seed, beta=(0, 2)) for seed in range(5)])
    assert len(np.unique(drawn)) == 15
    np.testing.assert_allclose(drawn, drawn.astype(np.float32), rtol=1e-15)
    np.testing.assert_allclose(conditions(0, p_max_dbm=20, beta=0.1, pilot_dbm=10), [0.1, 0.1, 0.01], rtol=1e-15)
