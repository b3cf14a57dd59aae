"""Without `wrap`, a stack is built again as it was, or refused by name. Nothing in it is tried out."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from numpy.testing import assert_allclose

from remimo_baselines import AllocatorPolicy, CompactForm, RelativeReward, Scheduler, make_allocator, policy_allocator
from remimo_env.envs.single import ReMimoEnv

pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
MOBILE = "ReMimoMobile-v0"


class Penalised(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward - 1


@pytest.mark.parametrize("batch", [lambda builds: builds[0](), SyncVectorEnv, AsyncVectorEnv])
@pytest.mark.parametrize(
    ("wrap", "actions"),
    [
        (lambda env: wrappers.NormalizeReward(CompactForm(RelativeReward(env))), 5),
        (lambda env: wrappers.RecordEpisodeStatistics(Scheduler(Penalised(env))), 3),
        (lambda env: Scheduler(env, lambda problem: make_allocator("greedy")(problem)), 3),
    ],
    ids=["compact", "scheduler", "own allocator"],
)
def test_a_known_stack_scores_as_in_a_plain_loop(make, score, plain_loop, batch, wrap, actions):
    def policy(observation):
        return np.tanh(observation[..., :actions] + observation[..., -1:])

    env = batch([lambda: wrap(make(MOBILE))])
    entry = policy_allocator(policy, env)
    env.close()
    for seed in 0, 1:
        assert_allclose(score(entry, MOBILE, seed), plain_loop(policy, wrap, MOBILE, seed), rtol=1e-6)


class Untouchable(gymnasium.Wrapper):
    def step(self, action):
        raise SystemExit("the wrapper was tried out")


class TimeLimit(gymnasium.Wrapper):
    """Has the name of a wrapper that changes nothing."""


class OwnCompactForm(CompactForm):
    pass


class Flipped(ReMimoEnv):
    def step(self, action):
        return super().step(-action)


class FlippedBatch(SyncVectorEnv):
    def step(self, actions):
        return super().step(-actions)


def bare():
    return ReMimoEnv(**SMALL)


def patched():
    env = bare()
    env.step = lambda action: ReMimoEnv.step(env, -action)
    return env


UNKNOWN = {
    "Untouchable": lambda: gymnasium.Wrapper(Untouchable(bare())),
    "FlattenObservation": lambda: wrappers.vector.FlattenObservation(gymnasium.make_vec(MOBILE, 2, **SMALL)),
    "OwnCompactForm": lambda: OwnCompactForm(bare()),
    "TimeLimit": lambda: AsyncVectorEnv([bare, lambda: wrappers.Autoreset(TimeLimit(bare()))]),
    "ClipAction": lambda: SyncVectorEnv([lambda: wrappers.ClipAction(bare())]),
    "Flipped .* its own step: move that code into a wrapper": lambda: AsyncVectorEnv([lambda: Flipped(**SMALL)]),
    "FlippedBatch .* its own step": lambda: FlippedBatch([bare]),
    "ReMimoEnv .* its own step": patched,
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_any_other_layer_is_refused_by_name(name):
    env = UNKNOWN[name]()
    with pytest.raises(ValueError, match=f"{name}.* wrap=lambda env"):
        policy_allocator(np.tanh, env)
    with pytest.raises(ValueError, match=name):
        AllocatorPolicy("fast", env)
    env.close()


@pytest.mark.parametrize("batch", [lambda builds: builds[0](), AsyncVectorEnv])
def test_another_environment_is_refused(batch):
    env = batch([lambda: gymnasium.make("CartPole-v1")])
    with pytest.raises(ValueError, match="one of remimo's environments"):
        policy_allocator(np.tanh, env)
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
