from functools import partial

import gymnasium
import numpy as np
import pytest

from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.running.playing import achieved_re
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
MOVING = SMALL | {"steps": 6}


@pytest.fixture(scope="session")
def make():
    """Make a small environment."""
    return lambda task="ReMimo-v0": gymnasium.make(task, **MOVING if task == "ReMimoMobile-v0" else SMALL)


@pytest.fixture(scope="session")
def score(make):
    """Let the benchmark's loop score an entry on what a small environment poses after `reset(seed=seed)`."""

    def scored(entry, task, seed):
        def start():
            return Episode(MobileSettings.of(MOVING), np.random.default_rng(seed))

        if task != "ReMimoMobile-v0":
            env = make(task).unwrapped
            env.reset(seed=seed)
            start = partial(OneStep, env.problem, env.true_problem)
        return achieved_re(entry, Case(0, 0, np.nan, start().problem, episode=start))

    return scored


@pytest.fixture(scope="session")
def plain_loop(make):
    """Step a policy through an episode of the real environment, and return the mean reward under the wrappers."""

    class Recording(gymnasium.Wrapper):
        def step(self, action):
            outcome = super().step(action)
            self.rewards.append(outcome[1])
            return outcome

    def looped(policy, wrap, task, seed):
        recording = Recording(make(task))
        recording.rewards = []
        env = wrap(recording)
        if hasattr(env, "step_wait"):
            env.seed(seed)
            observation = env.reset()
        else:
            observation, _ = env.reset(seed=seed)
        ends = [False]
        while not any(ends):
            observation, _, *ends, _ = env.step(policy(observation))
        env.close()
        return np.mean(recording.rewards)

    return looped
