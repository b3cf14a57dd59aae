"""A policy's return through `policy_allocator` is its return in the environment, or its stack is refused."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from numpy.testing import assert_allclose

from remimo_baselines import AllocatorPolicy, CompactForm, RelativeReward, Scheduler, policy_allocator
from remimo_env.envs.episodes import Episode
from remimo_env.envs.mobile import ReMimoMobileEnv
from remimo_env.envs.settings import MobileSettings
from remimo_env.envs.single import ReMimoEnv

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
MOVING = SMALL | {"steps": 6}


def make():
    return gymnasium.make("ReMimoMobile-v0", **MOVING)


class Showing(gymnasium.Wrapper):
    """Adds a number from the past steps' scores to the observation."""

    def reset(self, **arguments):
        self.rates = 0
        return super().reset(**arguments)

    def step(self, action):
        observation, reward, *ends, info = super().step(action)
        self.rates = self.rates + info["rates"]
        return observation + np.float32(self.number(reward, info)), reward, *ends, info


class ShowingRewards(Showing):
    def number(self, reward, info):
        return reward


class ShowingWhoHasHadLeast(Showing):
    def number(self, reward, info):
        return np.argmin(self.rates)


class ShowingWhoIsStarved(Showing):
    def number(self, reward, info):
        return (info["rates"] == 0).sum()


class ShowingEfficiency(Showing):
    def number(self, reward, info):
        return info["ee"] / 1e7 + info["se"] / 30 - np.log1p(info["transmit_power_w"])


class Counting(gymnasium.Wrapper):
    """Adds up the rewards, and shows nothing."""

    total = 0

    def step(self, action):
        outcome = super().step(action)
        self.total += outcome[1]
        return outcome


class ActingOnRewards(gymnasium.Wrapper):
    def reset(self, **arguments):
        self.reward = 0
        return super().reset(**arguments)

    def step(self, action):
        observation, self.reward, *rest = super().step(-action if self.reward > 0.15 else action)
        return observation, self.reward, *rest


class HalvingRates(gymnasium.Wrapper):
    def step(self, action):
        *outcome, info = super().step(action)
        return *outcome, info | {"rates": info["rates"] / 2}


class DelayingAcrossEpisodes(gymnasium.ActionWrapper):
    last = None

    def action(self, action):
        delayed = action if self.last is None else self.last
        self.last = action
        return delayed


class Delaying(DelayingAcrossEpisodes):
    def reset(self, **arguments):
        self.last = None
        return super().reset(**arguments)


class ShowingTheLastReturn(gymnasium.Wrapper):
    total = 0

    def reset(self, **arguments):
        observation, info = super().reset(**arguments)
        shown, self.total = observation + self.total, 0
        return shown, info

    def step(self, action):
        outcome = super().step(action)
        self.total += outcome[1]
        return outcome


def frozen_reward_normaliser(env):
    env = wrappers.NormalizeReward(env)
    env.return_rms.var, env.update_running_mean = np.array(0.01), False
    return env


def recoded(env):
    space = Box(0, 2, env.action_space.shape)
    return wrappers.TransformAction(env, lambda action: action[::-1] - 1, space)


REPLAYABLE = [
    *(ShowingRewards, ShowingWhoHasHadLeast, ShowingWhoIsStarved, ShowingEfficiency, ActingOnRewards, Counting),
    *(HalvingRates, Delaying, recoded, frozen_reward_normaliser, wrappers.RecordEpisodeStatistics),
    lambda env: wrappers.TransformObservation(env, lambda observation: 0.2 * observation, env.observation_space),
    lambda env: wrappers.TransformReward(env, lambda reward: 3 * reward - 1),
    lambda env: wrappers.ClipReward(env, 0.1, 0.2),
    lambda env: wrappers.FrameStackObservation(env, 2),
    lambda env: wrappers.DelayObservation(env, 1),
]
DOUBTFUL = [RelativeReward, DelayingAcrossEpisodes, ShowingTheLastReturn]


def assert_same_returns(env, allocator, policy):
    core = env.envs[0].unwrapped if hasattr(env, "envs") else env.unwrapped
    for seed in 3, 4, 5:
        observation, _ = env.reset(seed=seed)
        for _ in range(MOVING["steps"]):
            observation = env.step(policy(observation))[0]
        episode = Episode(MobileSettings.of(MOVING), np.random.default_rng(seed))
        allocator.reset()
        while not episode.done:
            episode.step(allocator(episode.problem))
        assert_allclose(episode.fair_re, core._episode.fair_re, rtol=1e-4, atol=1e-9)


def some_policy(env):
    """Every action depends on every entry of the observation."""
    size = int(np.prod(env.observation_space.shape))
    weights = np.random.default_rng(0).normal(size=(size, *env.action_space.shape)) / np.sqrt(size)
    return lambda observation: np.tanh(np.tensordot(np.ravel(observation), weights, 1)).astype(np.float32)


@pytest.mark.parametrize("seed", range(120))
def test_a_random_stack_gives_the_environments_return_or_is_refused(seed):
    rng = np.random.default_rng(seed)
    forms = [lambda env: env, CompactForm, lambda env: Scheduler(env, "fast"), Scheduler]
    choices = REPLAYABLE + DOUBTFUL
    chosen = [choices[place] for place in rng.choice(len(choices), rng.integers(1, 5), replace=False)]

    def build():
        env = forms[seed % 4](make())
        for wrap in chosen:
            env = wrap(env)
        return env

    env = SyncVectorEnv([build]) if seed % 3 == 0 else build()
    policy = some_policy(env)
    try:
        allocator = policy_allocator(policy, env)
    except ValueError:
        assert any(wrap in DOUBTFUL for wrap in chosen)
    else:
        assert_same_returns(env, allocator, policy)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ShowingWhoHasHadLeast(Scheduler(make())),
        lambda: ShowingRewards(CompactForm(wrappers.TransformReward(make(), np.negative))),
        lambda: RelativeReward(ShowingRewards(make())),
        lambda: Counting(RelativeReward(make())),
    ],
)
def test_a_wrapper_that_reads_scores_gets_the_real_ones(build):
    env = build()
    assert_same_returns(env, policy_allocator(some_policy(env), env), some_policy(env))


class VectorShowingRewards(gymnasium.vector.VectorWrapper):
    def step(self, actions):
        observations, rewards, *rest = super().step(actions)
        return observations + (rewards > 0.2)[:, None], rewards, *rest


def test_a_vector_wrapper_gets_the_rewards_of_the_wrappers_within():
    envs = SyncVectorEnv([lambda: wrappers.TransformReward(make(), np.sqrt)])
    envs = VectorShowingRewards(wrappers.vector.TransformReward(envs, np.square))
    envs.envs = envs.unwrapped.envs
    assert_same_returns(envs, policy_allocator(some_policy(envs), envs), some_policy(envs))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ShowingRewards(RelativeReward(make())), "put RelativeReward outside it"),
        (lambda: ActingOnRewards(wrappers.ClipReward(RelativeReward(make()), 0, 1)), "ActingOnRewards .* outside it"),
        (lambda: VectorShowingRewards(SyncVectorEnv([lambda: RelativeReward(make())])), "reward of RelativeReward"),
        (lambda: VectorShowingRewards(AsyncVectorEnv([lambda: wrappers.ClipReward(make(), 0, 1)])), "copy ClipReward"),
        (lambda: DelayingAcrossEpisodes(make()), "Clear that in its reset"),
        (lambda: ShowingTheLastReturn(RelativeReward(ReMimoEnv(**SMALL))), "from one episode to the next"),
    ],
)
def test_what_cannot_be_replayed_is_refused_with_its_remedy(build, message):
    env = build()
    with pytest.raises(ValueError, match=message):
        policy_allocator(np.tanh, env)
    env.close()


def test_a_wrapper_with_noise_of_its_own_is_not_taken_for_one_with_a_memory(pose):
    class Noisy(gymnasium.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.rng = np.random.default_rng(0)

        def observation(self, observation):
            return observation + self.rng.normal() + np.random.rand()  # noqa: NPY002

    env, state = Noisy(ReMimoEnv(**SMALL)), np.random.get_state()[1:3]  # noqa: NPY002
    allocator = policy_allocator(some_policy(env), env)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002
    assert allocator(pose(sizes=(3, 2, 8))).sum() > 0


class Flipped(ReMimoEnv):
    def step(self, action):
        return super().step(-action)


class FlippedBatch(SyncVectorEnv):
    def step(self, actions):
        return super().step(-actions)


def patched():
    env = ReMimoMobileEnv(**MOVING)
    env.step = lambda action: ReMimoMobileEnv.step(env, -action)
    return env


@pytest.mark.parametrize(
    "build",
    [
        lambda: Flipped(**SMALL),
        patched,
        lambda: SyncVectorEnv([lambda: Flipped(**SMALL)]),
        lambda: AsyncVectorEnv([lambda: Flipped(**SMALL)]),
        lambda: FlippedBatch([make]),
    ],
)
def test_an_environment_with_a_step_of_its_own_is_refused(build):
    env = build()
    for use in policy_allocator, AllocatorPolicy:
        with pytest.raises(ValueError, match=r"has its own step.*move that code into a wrapper"):
            use(np.tanh, env)
    env.close()


class Preset(ReMimoEnv):
    def __init__(self):
        super().__init__(**SMALL)


@pytest.mark.parametrize("build", [Preset, lambda: AsyncVectorEnv([Preset])])
def test_a_subclass_that_only_sets_the_arguments_is_remimos_own(build, pose):
    env = build()
    assert AllocatorPolicy("uniform", env).predict(env.reset()[0])[0].size == 25
    assert policy_allocator(lambda seen: np.ones(25), env)(pose(sizes=(3, 2, 8))).sum() > 0
    env.close()
