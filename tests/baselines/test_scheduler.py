import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import CompactForm, Scheduler, benchmark, make_allocator, policy_allocator, problem_set
from remimo_env import Panel

SMALL = {"users": 3, "user_antennas": 2, "beams": 8, "steps": 4}
ACTION = np.float32([0.5, -0.1, -0.4])


def mobile(**settings):
    return gymnasium.make("ReMimoMobile-v0", **SMALL | settings)


def policy(observation):
    return np.tanh(observation[..., 1:9:3] - observation[..., 0:9:3])


class Recording:
    def __init__(self):
        self.calls = []

    def reset(self):
        self.calls.append("reset")

    def __call__(self, problem):
        self.calls.append(problem)
        return make_allocator("fast")(problem)


def test_it_passes_both_checkers():
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(Scheduler(mobile()), skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(Scheduler(mobile()))


def test_the_action_is_the_logarithm_of_the_weights():
    env = Scheduler(mobile(), inner := Recording())
    env.reset(seed=1)
    for action, ratios in (np.zeros(3), 1), (ACTION, np.exp([0, -0.6, -0.9])), (10 * ACTION, np.exp([0, -2, -2])):
        env.step(action)
        weights = inner.calls[-1].user_weights
        assert_allclose(weights / weights[0], ratios, rtol=1e-6)
        assert_allclose(weights.prod(), 1)


def test_the_reward_is_the_environments_for_the_allocators_watts():
    env, plain = Scheduler(mobile(), "mm"), mobile()
    env.reset(seed=0)
    plain.reset(seed=0)
    for _ in range(4):
        action = plain.unwrapped.encode_action(make_allocator("mm-unweighted")(plain.unwrapped.problem))
        assert_allclose(env.step(np.zeros(3))[1:4], plain.step(action)[1:4], rtol=1e-6)


def test_the_features_are_those_of_the_manual():
    env = Scheduler(mobile(pathloss="distance"))
    env.reset(seed=2)
    outcomes = [env.step(ACTION) for _ in range(3)]
    had, problem = 1 + sum(each[4]["rates"] for each in outcomes), env.unwrapped.problem
    gains = problem.omega.sum(axis=1)
    lead = np.log(0.25 + 0.75 * had / had.mean())
    exclusivity = np.average(gains / (gains.sum(axis=0) + 1e-99), axis=1, weights=gains + 1e-99)
    capacity = np.log1p(gains.sum(axis=1) * problem.p_max_w / 3 / problem.noise_w)
    users, fair_re = np.transpose([2 * lead, exclusivity / 2, capacity / 6]), np.mean([each[1] for each in outcomes])
    re = fair_re * (had.mean() - 1) / (had.prod() ** (1 / 3) - 1)
    episode = [0.125, np.log(problem.p_max_w) / 10, (capacity.mean() - 9) / 20, exclusivity.mean() - 0.4]
    episode += [re / 8 - 0.15, 7.5 * (re - fair_re) - 0.15]
    assert_allclose(outcomes[-1][0], np.append(users - users.mean(axis=0), episode).clip(-4, 4), atol=1e-5)


@pytest.mark.parametrize("inner", [wrappers.Autoreset, lambda env: env], ids=["further in", "by hand"])
def test_the_allocator_is_reset_once_before_each_episode(inner):
    env = Scheduler(inner(mobile(steps=1)), recording := Recording())
    env.reset(seed=0)
    env.step(ACTION)
    env.step(ACTION) if inner is wrappers.Autoreset else env.reset()
    assert recording.calls[0] == recording.calls[-1] == "reset"
    assert recording.calls.count("reset") == 2


def test_the_panel_reaches_the_allocator_in_training_and_in_a_benchmark():
    task = {"channels": 1e-12 * np.random.default_rng(0).random((1, 4, 3, 2, 8)), "panel": Panel(2, 2, 2)}

    def on_the_panel(problem):
        assert problem.panel == task["panel"]
        return np.zeros((3, 8))

    for inner in gymnasium.Wrapper, lambda env: env:
        env = Scheduler(inner(mobile(**task)), make_allocator("look-ahead", allocator=on_the_panel))
        env.reset(seed=0)
        env.step(ACTION)
        assert not policy_allocator(policy, env).first_decision(env.unwrapped.problem).any()


def test_environments_that_are_given_one_tracker_do_not_share_its_memory():
    def rewards(allocator):
        envs = gymnasium.make_vec("ReMimoMobile-v0", 2, wrappers=[partial(Scheduler, allocator=allocator)], **SMALL)
        envs.reset(seed=0)
        return [envs.step(np.array([ACTION] * 2))[1] for _ in range(9)]

    assert_array_equal(rewards(make_allocator("tracking-filter")), rewards("tracking-filter"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    env = Scheduler(mobile())
    env.reset(seed=0)
    env.step(ACTION)
    env.step(ACTION)
    first, second = ([np.append(*each.step(ACTION)[:2]) for _ in range(2)] for each in (clone(env), env))
    assert_array_equal(first, second)


def test_what_it_cannot_wrap_is_refused_with_the_reason():
    for env, reason in [
        (gymnasium.make("ReMimo-v0"), "nothing to schedule"),
        (gymnasium.make("ReMimoSounded-v0"), "nothing to schedule"),
        (CompactForm(mobile()), "outside it"),
    ]:
        with pytest.raises(ValueError, match=reason):
            Scheduler(env)
    env = Scheduler(mobile())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(ACTION)
    env.reset()
    with pytest.raises(ValueError, match=r"shape \(3,\)"):
        env.step(np.zeros(4))


def test_a_function_with_a_memory_in_its_closure_is_not_shared_either():
    calls = []

    def remembering(problem):
        calls.append(problem)
        return np.zeros((3, 8))

    remembering.reset = lambda: calls.clear()
    envs = [Scheduler(mobile(), remembering) for _ in range(2)]
    for env in envs:
        env.reset(seed=0)
    for env in envs:
        env.step(ACTION)
    assert len(calls) == 1


def test_a_benchmark_in_mid_episode_leaves_the_training_alone():
    watched, alone = Scheduler(mobile()), Scheduler(mobile())
    for env in watched, alone:
        env.reset(seed=0)
        env.step(ACTION)
    benchmark(policy_allocator(policy, watched), problem_set(drops=1, p_max_dbm=30, pilot_dbm=20, **SMALL))
    assert watched.step(ACTION)[1] == alone.step(ACTION)[1]


def test_a_policy_fits_other_arrays_but_no_other_number_of_users_and_no_single_problem(pose):
    allocator = policy_allocator(policy, Scheduler(mobile()))
    allocator.check_problem(problem_set(users=3, beams=16, steps=2)[0].problem)
    for problem in problem_set(users=4, steps=2)[0].problem, pose(sizes=(3, 2, 8)):
        with pytest.raises(ValueError, match=r"problem_set\(users=3, steps=50\)"):
            allocator.check_problem(problem)


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_model_scores_the_same_from_processes_and_once_saved(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    envs = sb3.common.vec_env.SubprocVecEnv([lambda: Scheduler(mobile(), "greedy")], start_method="fork")
    model = sb3.PPO("MlpPolicy", envs, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100
    model.save(tmp_path / "model")
    entries = {"processes": model, "saved": sb3.PPO.load(tmp_path / "model", Scheduler(mobile(), "greedy"))}
    results = benchmark(entries, problem_set(drops=2, p_max_dbm=30, pilot_dbm=20, **SMALL))
    envs.close()
    assert results.summary["saved"]["failures"] == 0
    assert results.summary["saved"]["share_of_mm"] == results.summary["processes"]["share_of_mm"]
    with pytest.raises(ValueError, match="load it with that wrapper"):
        benchmark(sb3.PPO.load(tmp_path / "model"))


def test_stock_ppo_learns_fairness():
    sb3, task = pytest.importorskip("stable_baselines3"), SMALL | {"users": 4, "steps": 10, "pilot_dbm": None}
    settings = {"n_steps": 250, "batch_size": 125, "learning_rate": 2e-3, "gamma": 0.5, "gae_lambda": 0.3}
    model = sb3.PPO("MlpPolicy", Scheduler(mobile(**task), "fast"), seed=0, device="cpu", **settings)
    entries = {"untrained": copy.deepcopy(model), "trained": model.learn(3000)}
    assert benchmark(entries, problem_set(drops=12, p_max_dbm=30, **task)).compare("trained", "untrained")["low"] > 0.05
