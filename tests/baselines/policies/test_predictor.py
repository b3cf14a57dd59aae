import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv

from remimo_baselines import AllocatorPolicy, CompactForm, RelativeReward

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


def make():
    return gymnasium.make("ReMimo-v0", **SMALL)


class Counting:
    """Powers the beam whose number is the steps since its reset."""

    def reset(self):
        self.steps = 0

    def __call__(self, problem):
        power_w = np.zeros((problem.users, problem.beams))
        power_w[:, self.steps] = problem.p_max_w / 10
        self.steps += 1
        return power_w


def test_remimos_own_wrapper_is_refused_if_it_changes_observations_or_actions():
    with pytest.raises(ValueError, match="which CompactForm may change"):
        AllocatorPolicy("fast", RelativeReward(CompactForm(make())))


def test_an_allocator_is_reset_before_each_problem_of_a_one_step_task():
    envs = SyncVectorEnv([lambda: wrappers.RecordEpisodeStatistics(RelativeReward(make()))] * 2)
    policy = AllocatorPolicy(Counting(), envs)
    for seed in range(3):
        assert policy.predict(envs.reset(seed=seed)[0])[0].argmax(axis=1).tolist() == [0, 0]


def test_each_environment_has_its_own_allocator_which_is_reset_with_its_episode():
    envs = SyncVectorEnv(
        [lambda steps=steps: gymnasium.make("ReMimoMobile-v0", steps=steps, **SMALL) for steps in (2, 3)],
        autoreset_mode="SameStep",
    )
    policy, (observations, _), beams = AllocatorPolicy(Counting(), envs), envs.reset(seed=0), []
    for _ in range(5):
        actions, _ = policy.predict(observations)
        observations = envs.step(actions)[0]
        beams.append(actions.argmax(axis=1))
    assert np.transpose(beams).tolist() == [[0, 1, 0, 1, 0], [0, 1, 2, 0, 1]]
