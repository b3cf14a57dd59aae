import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

from remimo_baselines import CompactForm, RelativeReward, StructuredObservation, make_allocator
from remimo_env import Problem, evaluate


def test_the_reference_itself_earns_one():
    env = RelativeReward(gymnasium.make("ReMimo-v0"), "proportional")
    env.reset(seed=0)
    action = env.unwrapped.encode_action(make_allocator("proportional")(env.unwrapped.problem))
    assert_allclose(env.step(action)[1], 1, rtol=1e-6)


def test_the_compact_form_passes_the_checker():
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(CompactForm(RelativeReward(gymnasium.make("ReMimo-v0"))))


def test_knobs_at_zero_are_proportional_and_silence_earns_nothing():
    env = CompactForm(gymnasium.make("ReMimo-v0", p_max_dbm=20))
    env.reset(seed=0)
    reward = env.step(np.zeros(5))[1]
    core = env.unwrapped
    assert_allclose(reward, core.step(core.encode_action(make_allocator("proportional")(core.problem)))[1], rtol=1e-5)
    observation, _ = env.reset(options={"problem": Problem(np.zeros((8, 4, 128)), 1)})
    assert observation in env.observation_space
    assert env.step(np.ones(5))[1] == 0


def test_both_wrappers_follow_an_autoreset_further_in():
    def make(inner):
        return CompactForm(RelativeReward(inner(gymnasium.make("ReMimo-v0", users=3, user_antennas=2, beams=8))))

    by_itself, by_hand, knobs = make(gymnasium.wrappers.Autoreset), make(lambda env: env), np.full(5, 0.3)
    by_itself.reset(seed=0)
    by_hand.reset(seed=0)
    for _ in range(3):
        assert by_itself.step(knobs)[1] == by_hand.step(knobs)[1]
        assert_allclose(by_itself.step(knobs)[0], by_hand.reset()[0])


@pytest.mark.parametrize("wrapper", [CompactForm, RelativeReward])
def test_a_step_before_a_reset_says_so(wrapper):
    env = wrapper(gymnasium.make("ReMimo-v0"))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(("task", "settings"), [("ReMimoSounded-v0", {}), ("ReMimoMobile-v0", {"steps": 3})])
def test_an_episodes_rewards_are_divided_by_the_references_true_re_at_its_start(task, settings):
    plain, relative = (gymnasium.make(task, users=3, beams=8, **settings) for _ in range(2))
    plain, relative = CompactForm(plain), CompactForm(RelativeReward(relative, "uniform"))
    for seed in 0, 1:
        plain.reset(seed=seed)
        relative.reset(seed=seed)
        divisor = evaluate(plain.unwrapped.true_problem, make_allocator("uniform")(plain.unwrapped.problem)).re
        for _ in range(settings.get("steps", 1)):
            assert_allclose(relative.step(np.zeros(5))[1], plain.step(np.zeros(5))[1] / divisor)


TASKS = ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"]


@pytest.mark.parametrize("task", TASKS)
def test_the_structured_observation_holds_the_problem_by_user_antenna_and_beam(task):
    env = StructuredObservation(gymnasium.make(task, users=3, user_antennas=2, beams=8))
    env.reset(seed=0)
    seen, problem = env.step(np.linspace(-1, 1, 25))[0], env.unwrapped.problem
    gains = problem.omega if problem.sounding is None else problem.sounding.measured
    assert_allclose(seen["gains"], np.log10(gains / problem.noise_w) / 5, atol=1e-5)
    assert_allclose(seen["settings"][0], np.log10(problem.p_max_w) / 2.5, atol=1e-5)
    assert_allclose(seen.get("weights", 0), np.log(problem.user_weights) / 4, atol=1e-5)
    assert sum(part.size for part in seen.values()) == env.unwrapped.observation_space.shape[0]


@pytest.mark.parametrize("task", TASKS)
def test_the_structured_observation_passes_both_checkers(task):
    env = StructuredObservation(gymnasium.make(task, users=3, user_antennas=2, beams=8))
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(env, skip_render_check=True)
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with pytest.warns(UserWarning, match="image"):  # It takes every array with three axes for one.
        checker.check_env(env)


def test_the_structured_observation_needs_the_environments_own():
    with pytest.raises(ValueError, match="its own observations"):
        StructuredObservation(CompactForm(gymnasium.make("ReMimo-v0")))
