import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import policy_allocator, problem_set
from remimo_env import evaluate

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecMonitor

from remimo_baselines.rl import EquivariantPolicy, GroupCentredReward
from remimo_env.sb3 import ReMimoVecEnv

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


class Shifted(VecEnvWrapper):
    def __init__(self, venv, constant):
        super().__init__(venv)
        self.constant = constant

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards + self.constant, dones, infos


def recipe(envs):
    envs = GroupCentredReward(envs)
    return PPO(EquivariantPolicy, envs, 0.01, n_steps=1, batch_size=envs.num_envs, n_epochs=1, seed=0)


def test_the_rewards_are_the_centred_logarithms():
    plain, centred = ReMimoVecEnv(8, 4, **SMALL), GroupCentredReward(ReMimoVecEnv(8, 4, **SMALL))
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 25))
    for envs in plain, centred:
        envs.seed(0)
        envs.reset()
    logs = np.log(plain.step(actions)[1]).reshape(2, 4)
    logs -= logs.mean(axis=1, keepdims=True)
    assert_allclose(centred.step(actions)[1], logs.ravel(), atol=1e-5)
    assert not centred.step(np.zeros((8, 25)))[1].any() and not centred.step(-np.ones((8, 25)))[1].any()


@pytest.mark.parametrize("constant", [-1000, -0.4, 1000])
def test_it_learns_whatever_constant_is_added(constant):
    def mean_re():
        allocator = policy_allocator(model, wrap=lambda env: env)
        return np.mean([evaluate(case.problem, allocator(case.problem)).re for case in problem_set(drops=4, **SMALL)])

    model = recipe(Shifted(ReMimoVecEnv(128, copies=32, **SMALL), constant))
    untrained = mean_re()
    model.learn(128 * 40)
    assert mean_re() > 1.1 * untrained


def test_the_librarys_own_tools_show_the_re(tmp_path):
    def envs():
        return ReMimoVecEnv(4, copies=2, channels=omega[None].repeat(2, axis=0), p_max_dbm=30)

    problem = problem_set(drops=1, p_max_dbm=30, **SMALL)[0].problem
    omega = problem.omega
    model = recipe(envs())
    re = evaluate(problem, policy_allocator(model)(problem)).re
    assert_allclose(evaluate_policy(model, model.get_env())[0], re, rtol=1e-5)
    watch = EvalCallback(GroupCentredReward(envs()), eval_freq=1, verbose=0)
    model.set_logger(logger := configure(str(tmp_path), ["csv"]))
    model.learn(4, watch)
    logger.close()
    assert_allclose(watch.best_mean_reward, re, rtol=1e-5)
    log = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True, deletechars="")
    assert_allclose(log["rollout/ep_rew_mean"][-1], re, rtol=0.3)  # The tries have noise.
    with pytest.warns(UserWarning, match="already wrapped"):
        VecMonitor(model.get_env())


@pytest.mark.parametrize(
    "batch",
    [
        lambda: DummyVecEnv([lambda: gymnasium.make("ReMimo-v0", **SMALL)] * 6),
        lambda: make_vec_env("ReMimo-v0", 6, seed=9, env_kwargs=SMALL),
        lambda: VecMonitor(ReMimoVecEnv(6, **SMALL)),
        lambda: ReMimoVecEnv(6, copies=3, **SMALL),
    ],
    ids=["single environments", "seeded before", "batch", "batch of copies"],
)
def test_an_algorithms_seed_keeps_the_groups(batch):
    envs, single = GroupCentredReward(batch(), copies=3), gymnasium.make("ReMimo-v0", **SMALL)
    PPO(EquivariantPolicy, envs, seed=5)
    assert_allclose(envs.reset(), [single.reset(seed=seed)[0] for seed in (5, 5, 5, 6, 6, 6)], atol=1e-6)


def test_copies_that_pose_different_problems_are_refused():
    with pytest.raises(ValueError, match="must pose the same problems"):
        GroupCentredReward(ReMimoVecEnv(4, copies=2, **SMALL), copies=4).reset()
