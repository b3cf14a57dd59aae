import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from remimo_baselines import AllocatorPolicy, CompactForm, RelativeReward

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


def make():
    return gymnasium.make("ReMimo-v0", **SMALL)


def halved():
    return wrappers.TransformObservation(make(), lambda observation: observation / 2, None)


class Sticky(gymnasium.Wrapper):
    """Repeats the last action at every fifth step."""

    steps = 0

    def step(self, action):
        self.steps += 1
        self.last = action if self.steps % 5 else self.last
        return super().step(self.last)


class Flipping(gymnasium.Wrapper):
    def step(self, action):
        return super().step(-action)


class Resting(gymnasium.Wrapper):
    reward = 0

    def step(self, action):
        observation, self.reward, *rest = super().step(0 * action if self.reward > 0.5 else action)
        return observation, self.reward, *rest


class Dimming(gymnasium.Wrapper):
    def reset(self, **arguments):
        return super().reset(**arguments)[0] - 0.1, {}


class Scaling(gymnasium.Wrapper):
    def reset(self, **arguments):
        return super().reset(**arguments)[0] * 0.2, {}


class Counting:
    """Powers the beam whose number is the steps since its reset."""

    def reset(self):
        self.steps = 0

    def __call__(self, problem):
        power_w = np.zeros((problem.users, problem.beams))
        power_w[:, self.steps] = problem.p_max_w / 10
        self.steps += 1
        return power_w


@pytest.mark.parametrize(
    ("stack", "name"),
    [
        (lambda: Flipping(make()), "Flipping"),
        (lambda: Sticky(make()), "Sticky"),
        (lambda: Sticky(gymnasium.make("ReMimoMobile-v0", **SMALL)), "Sticky"),
        (lambda: Resting(gymnasium.make("ReMimoMobile-v0", **SMALL)), "Resting"),
        (lambda: gymnasium.Wrapper(Dimming(make())), "which Dimming changes"),
        (lambda: AsyncVectorEnv([lambda: Flipping(make())]), "Flipping"),
        (lambda: Scaling(make()), "Scaling"),
        (lambda: SyncVectorEnv([make, lambda: Flipping(make())]), "Flipping"),
        (lambda: AsyncVectorEnv([make, lambda: Flipping(make())]), "Flipping"),
        (halved, "TransformObservation"),
        (lambda: wrappers.NormalizeObservation(make()), "NormalizeObservation"),
        (lambda: wrappers.RescaleAction(make(), np.float32(0), np.float32(1)), "RescaleAction"),
        (lambda: RelativeReward(CompactForm(make())), "which CompactForm changes"),
        (lambda: wrappers.FrameStackObservation(make(), 2), "FrameStackObservation"),
        (lambda: SyncVectorEnv([halved]), "TransformObservation"),
        (lambda: AsyncVectorEnv([halved]), "TransformObservation"),
    ],
)
def test_a_wrapper_that_changes_observations_or_actions_is_named(stack, name):
    env = stack()
    with pytest.raises(ValueError, match=name):
        AllocatorPolicy("fast", env)
    env.close()


def test_an_allocator_is_reset_before_each_problem_of_a_one_step_task():
    envs = SyncVectorEnv([lambda: wrappers.ClipAction(gymnasium.Wrapper(RelativeReward(make())))] * 2)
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
