import pickle

import cloudpickle
import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import (
    CompactForm,
    RelativeReward,
    StructuredObservation,
    benchmark,
    policy_allocator,
    problem_set,
)
from remimo_env import evaluate

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
ZERO, ONE = np.float32(0), np.float32(1)
TASKS = {"ReMimo-v0": SMALL, "ReMimoSounded-v0": SMALL, "ReMimoMobile-v0": SMALL | {"steps": 4}}


def make(task="ReMimo-v0"):
    return gymnasium.make(task, **TASKS[task])


def make_vec(task="ReMimo-v0"):
    mode = {} if task == "ReMimoMobile-v0" else {"autoreset_mode": "NextStep"}
    return gymnasium.make_vec(task, 3, **mode, **TASKS[task])


def as_cleanrl_does(env):
    env = wrappers.ClipAction(wrappers.RecordEpisodeStatistics(wrappers.FlattenObservation(env)))
    env = wrappers.NormalizeObservation(env)
    return wrappers.TransformObservation(env, lambda observation: observation.clip(-1, 1), env.observation_space)


def with_budget(env):
    """A closure that reads the environment, which must follow the problem that the allocator is given."""
    return wrappers.TransformObservation(env, lambda seen: seen / (1 + env.unwrapped.problem.p_max_w), None)


class Smoothed(gymnasium.ActionWrapper):
    """Has a state that must advance exactly once a step."""

    def reset(self, **arguments):
        self.mean = 0
        return super().reset(**arguments)

    def action(self, action):
        self.mean = (self.mean + action) / 2
        return self.mean


STACKS = {
    "plain": make,
    "rescaled": lambda task: wrappers.RescaleAction(wrappers.NormalizeObservation(make(task)), ZERO, ONE),
    "frames": lambda task: Smoothed(wrappers.FrameStackObservation(make(task), 3, padding_type="zero")),
    "time": lambda task: wrappers.TimeAwareObservation(wrappers.TimeLimit(make(task), 99), flatten=False),
    "structured": lambda task: StructuredObservation(make(task)),
    "closure": lambda task: with_budget(make(task)),
    "compact": lambda task: wrappers.FrameStackObservation(wrappers.NormalizeObservation(CompactForm(make(task))), 2),
    "compact outside": lambda task: CompactForm(Smoothed(make(task))),
    "native": lambda task: wrappers.vector.NormalizeObservation(make_vec(task)),
    "native rescaled": lambda task: wrappers.vector.RescaleAction(make_vec(task), ZERO, ONE),
    "sync": lambda task: SyncVectorEnv([lambda: as_cleanrl_does(make(task))] * 2),
    "both": lambda task: wrappers.vector.NormalizeObservation(SyncVectorEnv([lambda: CompactForm(make(task))] * 2)),
}


def some_policy(env):
    """Every action depends on every entry of the observation."""
    vector = hasattr(env, "num_envs")
    observations, actions = (getattr(env, "single_" * vector + name) for name in ("observation_space", "action_space"))
    weights = np.random.default_rng(0).normal(size=(gymnasium.spaces.flatdim(observations), *actions.shape))

    def policy(observation):
        if vector:
            return np.tanh(observation @ weights / 8).astype(np.float32) / 2 + 0.5
        return np.tanh(gymnasium.spaces.flatten(observations, observation) @ weights / 8).astype(np.float32) / 2 + 0.5

    return policy


def normalisers(env):
    inner = getattr(env, "env", None) or (env.envs[0] if hasattr(env, "envs") else None)
    return [env] * hasattr(env, "obs_rms") + (normalisers(inner) if inner else [])


def first_problems(env):
    core = env.unwrapped
    if isinstance(core, SyncVectorEnv):
        core = core.envs[0].unwrapped
    return (core.problems[0], core.true_problems[0]) if hasattr(core, "problems") else (core.problem, core.true_problem)


def trained(env):
    for seed in range(6):
        env.reset(seed=seed)
    return env


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("stack", STACKS)
def test_the_allocator_sends_what_the_policy_sends_in_its_stack(stack, task):
    env = trained(STACKS[stack](task))
    policy = some_policy(env)
    allocator = pickle.loads(cloudpickle.dumps(policy_allocator(policy, env)))
    for layer in normalisers(env):
        layer.update_running_mean = False
    for seed in 10, 11:
        observation, _ = env.reset(seed=seed)
        steps = []
        for _ in range(TASKS[task].get("steps", 1)):
            seen, true = first_problems(env)
            observation, _, _, _, info = env.step(policy(observation))
            steps.append((seen, true, np.atleast_2d(info["rates"])[0]))
        allocator.reset()
        for seen, true, rates in steps:
            assert_allclose(evaluate(true, allocator(seen)).rates, rates, rtol=1e-4, atol=1e-6)


def test_the_statistics_are_frozen_in_the_copy_alone(pose):
    env, problem = trained(wrappers.NormalizeObservation(make())), pose(sizes=(3, 2, 8))
    mean, posed, rng = env.obs_rms.mean.copy(), env.unwrapped.problem, env.np_random.bit_generator.state
    allocator = policy_allocator(some_policy(env), env)
    first = allocator(problem)
    assert_array_equal(env.obs_rms.mean, mean)
    assert env.unwrapped.problem is posed and env.np_random.bit_generator.state == rng
    env.reset()
    assert (env.obs_rms.mean != mean).any()
    assert_array_equal(allocator(problem), first)


def test_it_scores_the_same_in_workers_and_a_compact_policy_fits_other_sizes():
    env = trained(wrappers.NormalizeObservation(CompactForm(gymnasium.Wrapper(RelativeReward(make())))))
    allocator, problems = policy_allocator(some_policy(env), env), problem_set(drops=2, users=2, beams=4)
    one, two = (benchmark(allocator, problems, jobs=jobs).summary["policy"] for jobs in (1, 2))
    assert one["failures"] == 0
    assert one["share_of_mm"] == two["share_of_mm"]


def test_a_tensor_with_a_gradient_is_an_action(pose):
    torch = pytest.importorskip("torch")
    problem, envs = pose(sizes=(3, 2, 8)), make_vec()
    power_w = policy_allocator(lambda seen: torch.ones(len(seen), 25, requires_grad=True), envs)(problem)
    assert_allclose(power_w, problem.p_max_w / 24)


class Logging(gymnasium.Wrapper):
    def __init__(self, env, file):
        super().__init__(env)
        self.file = file


class Swallowing(gymnasium.Wrapper):
    def step(self, action):
        return self.observation_space.sample(), 0, True, False, {}


class Peeking(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return observation + self.unwrapped.true_problem.omega.max()


class Doubled(type(make().unwrapped)):
    def reset(self, **arguments):
        return 2 * super().reset(**arguments)[0], {}


def reads_a_global(observation):
    return observation * GLOBAL_ENV.unwrapped.problem.beta


GLOBAL_ENV = make()


def test_what_cannot_be_honoured_is_refused_by_name(tmp_path):
    remote = AsyncVectorEnv([lambda: wrappers.NormalizeObservation(make())])
    with (tmp_path / "log").open("w") as file:
        for env, message in [
            (wrappers.NormalizeObservation(make()), "NormalizeObservation has seen no observation"),
            (Logging(make(), file), "cannot apply Logging"),
            (Swallowing(make()), "Swallowing .* does not pass the action on"),
            (remote, "NormalizeObservation out of the processes of AsyncVectorEnv"),
            (gymnasium.make("CartPole-v1"), "CartPoleEnv"),
            (Peeking(make("ReMimoSounded-v0")), "Peeking .* true_problem"),
            (wrappers.MaxAndSkipObservation(make("ReMimoMobile-v0")), "MaxAndSkipObservation .* steps of its own"),
            (Doubled(**SMALL), "cannot apply Doubled"),
        ]:
            with pytest.raises(ValueError, match=message):
                policy_allocator(np.tanh, env)
    remote.close()


def test_an_imported_function_that_reads_the_environment_from_a_global_is_refused():
    with pytest.raises(ValueError, match="global variable GLOBAL_ENV"):
        policy_allocator(np.tanh, wrappers.TransformObservation(GLOBAL_ENV, reads_a_global, None))


def test_a_wrong_action_or_problem_is_named(pose):
    for policy, sizes, message in [
        (lambda seen: np.zeros(4), (3, 2, 8), r"shape \(25,\), got \(4,\)"),
        (lambda seen: (np.zeros(25), None), (3, 2, 8), "tuple"),
        (lambda seen: np.zeros(25), (6, 1, 8), "sizes"),
    ]:
        with pytest.raises(ValueError, match=message):
            policy_allocator(policy, make())(pose(sizes=sizes))


@pytest.mark.parametrize(
    ("task", "settings", "remedy"),
    [
        ("ReMimoSounded-v0", SMALL | {"steps": 3}, "train it on ReMimoMobile-v0"),
        ("ReMimo-v0", SMALL | {"beams": 16}, "users=3, user_antennas=2, beams=8"),
        ("ReMimoMobile-v0", SMALL | {"steps": 3, "noise_w": 1e-13}, "noise_w .* the environment's keywords"),
    ],
)
def test_problems_that_a_policy_cannot_see_are_refused_in_one_line_with_the_remedy(task, settings, remedy):
    allocator, problem = policy_allocator(np.tanh, make(task)), problem_set(**settings)[0].problem
    with pytest.raises(ValueError, match=rf"\A.*{remedy}.*\Z"):
        allocator.check_problem(problem)
    allocator.check_problem(problem_set(**TASKS[task])[0].problem)
    policy_allocator(np.tanh, CompactForm(make(task))).check_problem(problem)
