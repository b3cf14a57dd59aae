import inspect

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from remimo_baselines import AllocatorPolicy, CompactForm, benchmark, problem_set
from remimo_baselines.allocators.agents.kinds import KINDS
from remimo_env import evaluate

pytest.importorskip("stable_baselines3")
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from remimo_baselines.rl import EquivariantPolicy, differentiable_re
from remimo_baselines.training import policy as stored
from remimo_env.sb3 import ReMimoVecEnv

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


def test_the_differentiable_re_passes_gradcheck(pose):
    problems = [pose(seed, 30, sizes=(2, 2, 4)) for seed in range(3)]
    power = torch.tensor(np.random.default_rng(0).uniform(0.01, 0.1, (3, 2, 4)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda watts: differentiable_re(problems, watts), power)
    single = differentiable_re(problems[1], power[1].float())
    assert single.dtype == torch.float32
    assert_allclose(single.item(), evaluate(problems[1], power[1].detach()).re, rtol=1e-6)


def test_log_probabilities_are_those_of_a_clipped_gaussian():
    envs = ReMimoVecEnv(4, copies=2, p_max_dbm=30, **SMALL)
    envs.seed(0)
    policy = PPO(EquivariantPolicy, envs, seed=0).policy
    with torch.no_grad():
        observations = torch.from_numpy(envs.reset())
        actions, _, log_probability = policy(observations)
        mean = policy(observations, deterministic=True)[0]
    gaussian = norm(mean, np.exp(policy.log_std.numpy()).repeat([24, 1]))
    expected = np.select(
        [actions <= -1, actions >= 1], [gaussian.logcdf(-1), gaussian.logsf(1)], gaussian.logpdf(actions)
    )
    assert_allclose(log_probability, expected.sum(axis=1), rtol=1e-3, atol=1e-3)


def test_copies_of_a_problem_get_mirrored_noise_and_others_their_own():
    envs = ReMimoVecEnv(400, copies=200, **SMALL)
    policy, observations = PPO(EquivariantPolicy, envs, n_steps=1, batch_size=400, seed=0).policy, envs.reset()

    def noise(rows):
        with torch.no_grad():
            tried, mean = (policy(torch.from_numpy(observations[rows]), each)[0] for each in (False, True))
        return (tried - mean).numpy() / np.exp(policy.log_std.numpy()).repeat([24, 1])

    paired, unpaired = noise(np.arange(400)), noise(np.tile([0, 200], 200))
    assert_allclose(paired[0::2], -paired[1::2], atol=1e-3)
    assert_allclose([paired.std(), unpaired.std(), np.mean(unpaired[0::2] * unpaired[1::2])], [1, 1, 0], atol=0.05)


def test_the_policy_works_in_a_users_own_ppo_and_survives_saving(tmp_path):
    env = gymnasium.make("ReMimo-v0", **SMALL)
    model = PPO(EquivariantPolicy, env, n_steps=32, batch_size=16, seed=0).learn(64)
    model.save(tmp_path / "model")
    observation, _ = env.reset(seed=0)
    assert model.policy.weights["out_entry"].abs().sum() > 0
    assert_allclose(
        *(each.predict(observation, deterministic=True)[0] for each in (model, PPO.load(tmp_path / "model")))
    )


def test_models_enter_a_benchmark_and_allocators_enter_evaluate_policy():
    env = gymnasium.make("ReMimo-v0", **SMALL)
    models = {"full": PPO("MlpPolicy", env, seed=0), "compact": PPO("MlpPolicy", CompactForm(env), seed=0)}
    summary = benchmark(models, problem_set(drops=2, **SMALL)).summary
    assert all(entry["failures"] == 0 and 0 < entry["share_of_mm"]["mean"] < 1 for entry in summary.values())
    envs = VecMonitor(ReMimoVecEnv(2, p_max_dbm=30, **SMALL))
    rewards = []
    for name in "uniform", "mm":
        envs.seed(0)
        rewards.append(evaluate_policy(AllocatorPolicy(name, envs), envs, 6)[0])
    assert rewards[0] < rewards[1]


@pytest.mark.parametrize(
    ("task", "kind"), [("ReMimo", "sb3-ppo"), ("ReMimoSounded", "ppo-sounded"), ("ReMimoMobile", "ppo-sounded")]
)
def test_the_policy_is_the_network_of_an_agent_in_every_task(task, kind):
    env = gymnasium.make(f"{task}-v0", **SMALL)
    model = PPO(EquivariantPolicy, env, n_steps=16, batch_size=16, n_epochs=2, learning_rate=0.01, seed=0).learn(16)
    env.reset(seed=0)
    action, _ = model.predict(env.step(np.zeros(25, np.float32))[0], deterministic=True)
    agent = KINDS[kind].network.build({name: weight.detach().numpy() for name, weight in model.policy.weights.items()})
    assert model.policy.weights["out_entry"].abs().sum() > 0
    assert_allclose(agent(env.unwrapped.problem), env.unwrapped.decode_action(action), rtol=1e-2, atol=1e-5)


@pytest.mark.parametrize("task", ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"])
@pytest.mark.parametrize("count", [1, 4])
def test_the_policy_refuses_normalised_observations_before_its_first_step(task, count):
    def model(**normalising):
        envs = VecNormalize(DummyVecEnv([lambda: gymnasium.make(task, beta=(0, 2), **SMALL)] * count), **normalising)
        return PPO(EquivariantPolicy, envs, n_steps=2, batch_size=2, n_epochs=1, seed=0)

    refused = model()
    with pytest.raises(ValueError, match="VecNormalize"):
        refused.learn(2)
    assert refused.num_timesteps == 0 < model(norm_obs=False).learn(2).num_timesteps


@pytest.mark.parametrize(
    ("algorithm", "remedy"),
    [("RecurrentPPO", "MlpLstmPolicy"), ("SAC", "no Q-function"), ("TD3", "no Q-function"), ("TRPO", "KL divergence")],
)
def test_the_policy_tells_another_algorithm_what_to_use(algorithm, remedy):
    is_core = algorithm in ("SAC", "TD3")
    library = pytest.importorskip("stable_baselines3" if is_core else "sb3_contrib")
    sizes = {"buffer_size": 9} if is_core else {"n_steps": 2, "batch_size": 4}
    with pytest.raises(ValueError, match=remedy):
        getattr(library, algorithm)(EquivariantPolicy, ReMimoVecEnv(2, **SMALL), **sizes).learn(4)


@pytest.mark.filterwarnings("ignore:.*torch.jit.trace.* is deprecated")
def test_the_policy_can_be_inspected_but_not_traced():
    envs = ReMimoVecEnv(2, **SMALL)
    policy, observations = PPO(EquivariantPolicy, envs).policy.requires_grad_(False), torch.from_numpy(envs.reset())
    assert "weights" in dict(inspect.getmembers(policy))
    for traced in policy, lambda seen: policy.get_distribution(seen).mode():
        with pytest.raises(ValueError, match="cannot be traced"):
            torch.jit.trace(traced, observations)


@pytest.mark.parametrize(
    "option", [{"net_arch": [8]}, {"activation_fn": torch.nn.ReLU}, {"features_extractor_class": FlattenExtractor}]
)
def test_an_option_that_would_change_nothing_is_refused_unless_a_stored_model_holds_it(tmp_path, option):
    envs = ReMimoVecEnv(2, **SMALL)
    with pytest.raises(ValueError, match=f"{next(iter(option))} would change nothing"):
        PPO(EquivariantPolicy, envs, policy_kwargs=option)
    PPO(stored.EquivariantPolicy, envs, policy_kwargs=option).save(tmp_path / "model")
    assert PPO.load(tmp_path / "model").predict(envs.reset())[0].shape == (2, 25)


def test_the_policy_alone_survives_saving(tmp_path):
    policy = PPO(EquivariantPolicy, ReMimoVecEnv(2, **SMALL), policy_kwargs={"log_std_init": -1}).policy
    policy.save(tmp_path / "policy")
    assert torch.equal(EquivariantPolicy.load(tmp_path / "policy").log_std, policy.log_std)
