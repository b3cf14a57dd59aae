"""A policy's score is that of a plain loop over the real environment."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import (
    CompactForm,
    RelativeReward,
    Scheduler,
    StructuredObservation,
    benchmark,
    policy_allocator,
    problem_set,
)

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
EXACT, SOUNDED, MOBILE = TASKS = "ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"
ZERO, ONE = np.float32(0), np.float32(1)


def vector(wrap):
    return lambda env: SyncVectorEnv([lambda: wrap(env)])


def some_policy(env):
    """Every action depends on every entry of the observation."""
    size = gymnasium.spaces.flatdim(env.observation_space)
    weights = np.random.default_rng(0).normal(size=(size, *env.action_space.shape)) / np.sqrt(size)

    def policy(observation):
        flat = gymnasium.spaces.flatten(env.observation_space, observation)
        return np.tanh(np.tensordot(flat, weights, 1)).astype(np.float32) / 2 + 0.5

    return policy


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.update(np.random.default_rng(0).normal(size=(9, *env.observation_space.shape)))
    return env


def frozen(env):
    env = normalised(env)
    env.update_running_mean = False
    return env


class Smoothed(gymnasium.ActionWrapper):
    """Has a state that must advance exactly once a step."""

    mean = 0

    def action(self, action):
        self.mean = (self.mean + action) / 2
        return self.mean


class ShowingScores(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *ends, info = super().step(action)
        shown = reward + info["ee"] / 1e7 + info["se"] / 30 - info["transmit_power_w"] / 9 + np.argmin(info["rates"])
        return observation + np.float32(shown), reward, *ends, info


class Logging(gymnasium.Wrapper):
    def __init__(self, env, path):
        super().__init__(env)
        self.file = path.open("a")

    def step(self, action):
        outcome = super().step(action)
        print(outcome[1], file=self.file)
        return outcome

    def close(self):
        self.file.close()
        super().close()


WRAPS = {
    "bare": lambda env: env,
    "rescaled": lambda env: wrappers.RescaleAction(frozen(env), ZERO, ONE),
    "frames": lambda env: Smoothed(wrappers.FrameStackObservation(env, 3, padding_type="zero")),
    "skipping": lambda env: wrappers.MaxAndSkipObservation(env, 4),
    "time": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 99), flatten=False),
    "structured": StructuredObservation,
    "closure": lambda env: wrappers.TransformObservation(env, lambda seen: seen / env.unwrapped.problem.p_max_w, None),
    "compact": lambda env: CompactForm(Smoothed(env)),
    "scores": lambda env: ShowingScores(RelativeReward(env)),
    "vector": lambda env: wrappers.vector.RescaleAction(vector(ShowingScores)(env), ZERO, ONE),
}


@pytest.mark.parametrize(
    ("wrap", "task"),
    [pytest.param(wrap, task, id=f"{name}-{task}") for name, wrap in WRAPS.items() for task in TASKS]
    + [pytest.param(lambda env: ShowingScores(Scheduler(env)), MOBILE, id="scheduler")],
)
def test_the_score_is_that_of_a_plain_loop(make, score, plain_loop, wrap, task):
    policy = some_policy(wrap(make(task)))
    entry = policy_allocator(policy, wrap=wrap)
    for seed in 3, 4:
        assert_allclose(score(entry, task, seed), plain_loop(policy, wrap, task, seed), rtol=1e-6)


@pytest.mark.parametrize("settings", [{}, {"pilot_dbm": 20}, {"pilot_dbm": 20, "steps": 3}], ids=TASKS)
def test_a_log_holds_the_real_rewards_and_no_others(tmp_path, settings):
    entry = policy_allocator(lambda seen: np.ones(25), wrap=lambda env: Logging(env, tmp_path / "log"))
    problems = problem_set(drops=2, p_max_dbm=30, **SMALL, **settings)
    rows = benchmark(entry, problems).rows
    if "steps" not in settings:
        entry(problems[0].problem)
    assert_allclose(np.loadtxt(tmp_path / "log").reshape(2, -1).mean(axis=1), [row.re for row in rows])


class HandNormalised(gymnasium.ObservationWrapper):
    """Has no switch, and works on the statistics of the training itself."""

    def __init__(self, env, statistics):
        super().__init__(env)
        self.obs_rms = statistics

    def observation(self, observation):
        self.obs_rms.update(observation[None])
        return np.float32((observation - self.obs_rms.mean) / np.sqrt(self.obs_rms.var + 1e-8))


class Centred(gymnasium.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.training, self.mean = True, 0

    def observation(self, observation):
        self.mean = observation / 2 if self.training else self.mean
        return observation - self.mean


def test_running_statistics_are_frozen_and_those_of_the_training_stay_alive(make, score, plain_loop):
    policy, statistics = some_policy(make(MOBILE)), normalised(make(MOBILE)).obs_rms
    mean, expected = statistics.mean.copy(), plain_loop(policy, frozen, MOBILE, 0)
    for wrap in lambda env: Centred(normalised(env)), lambda env: HandNormalised(env, statistics):
        assert_allclose(score(policy_allocator(policy, wrap=wrap), MOBILE, 0), expected, rtol=1e-6)
    assert_array_equal(statistics.mean, mean)
    statistics.update(np.ones((1, *mean.shape)))
    assert (statistics.mean != mean).all()


def test_a_compact_policy_fits_other_sizes_and_weighted_users(make, pose):
    entry = policy_allocator(lambda seen: np.zeros(5), CompactForm(RelativeReward(make())))
    problem = pose(dbm=20, sizes=(2, 1, 4))
    assert_allclose(entry(problem).sum(), problem.p_max_w, rtol=1e-6)
    assert_array_equal(entry(replace(problem, user_weights=[1, 3])), entry(problem))


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_a_tensor_with_a_gradient_is_an_action(pose, dtype):
    torch = pytest.importorskip("torch")
    problem, envs = pose(sizes=(3, 2, 8)), gymnasium.make_vec(EXACT, 3, **SMALL)
    entry = policy_allocator(lambda seen: torch.ones(len(seen), 25, requires_grad=True).to(getattr(torch, dtype)), envs)
    assert_allclose(entry(problem), problem.p_max_w / 24)


class Peeking(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation + self.unwrapped.true_problem.omega.max()


class TryingTwice(gymnasium.Wrapper):
    def step(self, action):
        return max(self.env.step(action), self.env.step(-action), key=lambda outcome: outcome[1])


@pytest.mark.parametrize(
    ("wrap", "task", "message"),
    [
        (wrappers.NormalizeObservation, EXACT, "NormalizeObservation has seen no observation"),
        (lambda env: None, EXACT, "wrap must return"),
        (lambda env: gymnasium.make(EXACT, **SMALL), EXACT, "not make another"),
        (Peeking, SOUNDED, "true_problem, which an allocator does not see"),
        (TryingTwice, SOUNDED, "a step after the last one"),
        (lambda env: wrappers.TimeLimit(env, 2), MOBILE, "ends the episode after 2 steps"),
    ],
)
def test_a_stack_that_would_give_a_wrong_score_fails_with_the_cause(score, wrap, task, message):
    with pytest.raises(ValueError, match=message):
        score(policy_allocator(lambda seen: np.ones(25), wrap=wrap), task, 0)


def test_a_wrong_call_is_named(make, pose):
    for policy, sizes, message in [
        (lambda seen: np.zeros(4), (3, 2, 8), r"shape \(25,\), got \(4,\)"),
        (lambda seen: (np.zeros(25), None), (3, 2, 8), "tuple"),
        (lambda seen: np.zeros(25), (6, 1, 8), "sizes"),
    ]:
        with pytest.raises(ValueError, match=message):
            policy_allocator(policy, make())(pose(sizes=sizes))
    with pytest.raises(ValueError, match="either env, or as wrap"):
        policy_allocator(np.tanh, make(), wrap=CompactForm)
    with pytest.raises(ValueError, match="step the environment with the policy itself"):
        policy_allocator(np.tanh, make(MOBILE))(problem_set(steps=2, **SMALL)[0].problem)


@pytest.mark.parametrize(
    ("task", "settings", "remedy"),
    [
        (SOUNDED, SMALL | {"steps": 3}, "train it on ReMimoMobile-v0"),
        (EXACT, SMALL | {"beams": 16}, "users=3, user_antennas=2, beams=8"),
        (MOBILE, SMALL | {"steps": 3, "noise_w": 1e-13}, "noise_w .* the environment's keywords"),
    ],
)
def test_problems_that_a_policy_cannot_see_are_refused_in_one_line_with_the_remedy(make, task, settings, remedy):
    allocator, problem = policy_allocator(np.tanh, make(task)), problem_set(**settings)[0].problem
    with pytest.raises(ValueError, match=rf"\A.*{remedy}.*\Z"):
        allocator.check_problem(problem)
    allocator.check_problem(problem_set(**SMALL)[0].problem)
    policy_allocator(np.tanh, CompactForm(make(task))).check_problem(problem)
