import pickle

import cloudpickle
import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from remimo_baselines import (
    AllocatorPolicy,
    CompactForm,
    StructuredObservation,
    benchmark,
    policy_allocator,
    problem_set,
)
from remimo_baselines.policies.models import load_model
from remimo_env import evaluate
from remimo_env.envs.actions import decode_action
from remimo_env.sb3 import ReMimoVecEnv

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


def make(task="ReMimo-v0"):
    return gymnasium.make(task, **SMALL)


def ppo(env):
    policy = "MlpPolicy" if env.observation_space.shape else "MultiInputPolicy"
    model = PPO(policy, env, n_steps=4, batch_size=4, n_epochs=1, seed=0, device="cpu").learn(4)
    model.policy.action_net.weight.data *= 50  # So that the action depends on the observation.
    return model


STACKS = {
    "normalised": lambda: VecNormalize(VecMonitor(ReMimoVecEnv(2, **SMALL)), norm_reward=False),
    "frames": lambda: VecFrameStack(VecNormalize(ReMimoVecEnv(2, **SMALL), norm_reward=False), 3),
    "compact": lambda: VecNormalize(DummyVecEnv([lambda: CompactForm(make())] * 2), norm_reward=False),
    "structured": lambda: VecFrameStack(DummyVecEnv([lambda: StructuredObservation(make())]), 2, "first"),
    "processes": lambda: VecNormalize(SubprocVecEnv([lambda: CompactForm(make())], "fork"), norm_reward=False),
}


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("stack", STACKS)
def test_a_model_earns_as_an_allocator_what_it_earns_in_its_stack(stack):
    envs = STACKS[stack]()
    model = ppo(envs)
    by_hand = policy_allocator(lambda seen: model.predict(seen, deterministic=True)[0], envs)
    allocators = by_hand, policy_allocator(model)
    if normaliser := model.get_vec_normalize_env():
        assert normaliser.training
        normaliser.training = False
    observations = envs.reset()
    for _ in range(3):
        problem = envs.get_attr("problem")[0]
        observations, rewards, _, _ = envs.step(model.predict(observations, deterministic=True)[0])
        assert_allclose([evaluate(problem, each(problem)).re for each in allocators], rewards[0], rtol=1e-4)
    envs.close()


def test_a_saved_model_needs_the_normaliser_that_it_was_trained_with(tmp_path, pose):
    def plain():
        return ReMimoVecEnv(2, **SMALL)

    model, path, problem = ppo(VecNormalize(plain())), tmp_path / "model", pose(sizes=(3, 2, 8))
    model.save(path)
    model.env.save(tmp_path / "statistics")
    restored = VecNormalize.load(tmp_path / "statistics", plain())
    assert_allclose(policy_allocator(PPO.load(path, restored))(problem), policy_allocator(model)(problem))
    for env in None, plain(), make(), VecNormalize(plain()):
        with pytest.raises(ValueError, match="VecNormalize"):
            benchmark(PPO.load(path, env), problem_set(drops=1, **SMALL))
    ppo(plain()).save(path)
    with pytest.raises(ValueError, match="trained without VecNormalize"):
        benchmark(PPO.load(path, restored))


def test_a_saved_model_whose_rewards_alone_were_normalised_needs_no_statistics(tmp_path, pose):
    def stack():
        return VecNormalize(DummyVecEnv([lambda: CompactForm(make())]), norm_obs=False)

    model, problem = ppo(stack()), pose(sizes=(3, 2, 8))
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match="norm_obs=False"):
        benchmark(PPO.load(tmp_path / "model", CompactForm(make())))
    assert_allclose(policy_allocator(PPO.load(tmp_path / "model", stack()))(problem), policy_allocator(model)(problem))


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_model_whose_processes_have_ended_is_refused_in_one_line():
    model = ppo(SubprocVecEnv([make], start_method="fork"))
    model.env.close()
    with pytest.raises(ValueError, match="SubprocVecEnv is closed"):
        benchmark(model)


@pytest.mark.parametrize("form", [CompactForm, lambda env: env], ids=["compact", "full"])
def test_a_saved_off_policy_model_is_told_by_its_last_observations(tmp_path, pose, form):
    def reloaded(wrap):
        envs = wrap(DummyVecEnv([lambda: form(gymnasium.make("ReMimo-v0", beta=(0, 2), **SMALL))] * 8))
        SAC("MlpPolicy", envs, buffer_size=99, policy_kwargs={"net_arch": [4]}, seed=0).learn(32).save(tmp_path / "sac")
        return SAC.load(tmp_path / "sac")

    assert policy_allocator(reloaded(lambda envs: envs))(pose(sizes=(3, 2, 8))).sum() > 0
    with pytest.raises(ValueError, match="VecNormalize"):
        benchmark(reloaded(VecNormalize))


def rescaled(env):
    return gymnasium.wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def test_a_saved_model_without_the_wrapper_that_changed_its_spaces_is_refused(tmp_path):
    ppo(rescaled(make())).save(tmp_path / "model")
    model, problems = PPO.load(tmp_path / "model"), problem_set(drops=1, **SMALL)
    with pytest.raises(ValueError, match="load it with that wrapper"):
        benchmark(model, problems)
    with pytest.raises(ValueError, match=r"action_space is a Box of shape .* from 0 to 1, but .* from -1 to 1"):
        benchmark(policy_allocator(model, wrap=lambda env: env), problems)


@pytest.mark.parametrize("task", ["ReMimo-v0", "ReMimoSounded-v0", "ReMimoMobile-v0"])
def test_a_saved_model_in_its_own_wrappers_scores_as_in_a_plain_loop(tmp_path, score, plain_loop, task):
    def batch(env):
        return DummyVecEnv([lambda: rescaled(env)])

    def wrap(env):
        return VecFrameStack(VecNormalize.load(tmp_path / "statistics", batch(env)), 2)

    def frozen(env):
        envs = wrap(env)
        envs.venv.training = False
        return envs

    trained = ppo(VecFrameStack(VecNormalize(batch(make(task))), 2))
    trained.save(tmp_path / "model")
    trained.get_vec_normalize_env().save(tmp_path / "statistics")
    expected = plain_loop(lambda seen: trained.predict(seen, deterministic=True)[0], frozen, task, 0)
    for model in trained, PPO.load(tmp_path / "model"):
        assert_allclose(score(policy_allocator(model, wrap=wrap), task, 0), expected, rtol=1e-6)
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            score(policy_allocator(model, wrap=lambda env: VecFrameStack(batch(env), 2)), task, 0)
        # The first of these has as many entries as the right problems.
        for wrong, message in ({"user_antennas": 1, "beams": 16}, "sizes"), ({"noise_w": 1e-13}, "noise_w"):
            steps = {"pilot_dbm": 20} if task == "ReMimoSounded-v0" else {"steps": 2} if "Mobile" in task else {}
            with pytest.raises(ValueError, match=message):
                benchmark(policy_allocator(model, wrap=wrap), problem_set(drops=1, **SMALL | wrong | steps))


@pytest.mark.parametrize(
    "build",
    [
        lambda: ppo(make()),
        lambda: PPO("MlpPolicy", CompactForm(make()), use_sde=True),
        lambda: SAC("MlpPolicy", CompactForm(make()), buffer_size=9, policy_kwargs={"net_arch": [4]}).learn(2),
        lambda: TD3("MlpPolicy", make(), buffer_size=9, policy_kwargs={"net_arch": [4]}),
    ],
    ids=["PPO", "gSDE", "SAC", "TD3"],
)
def test_a_saved_model_is_read_without_knowing_its_algorithm(tmp_path, pose, build):
    model, problem = build(), pose(sizes=(3, 2, 8))
    model.save(tmp_path / "model.zip")
    in_a_worker = pickle.loads(cloudpickle.dumps(policy_allocator(load_model(tmp_path / "model.zip"))))
    assert_allclose(in_a_worker(problem), policy_allocator(model)(problem))


def test_a_file_is_refused_if_it_is_no_model_or_has_lost_its_normaliser(tmp_path):
    ppo(STACKS["normalised"]()).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        policy_allocator(load_model(tmp_path / "model.zip"))
    (tmp_path / "model.zip").write_text("text")
    with pytest.raises(ValueError, match=r"cannot read .*model\.zip as a model"):
        load_model(tmp_path / "model.zip")


def test_a_recurrent_model_carries_its_state_through_each_episode_of_a_benchmark():
    recurrent_ppo = pytest.importorskip("sb3_contrib").RecurrentPPO
    env = gymnasium.make("ReMimoMobile-v0", **SMALL)
    model = recurrent_ppo("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.policy.action_net.weight.data *= 200
    episodes = problem_set(drops=2, steps=6, p_max_dbm=30, pilot_dbm=20, **SMALL)

    def by_hand(case, remembers):
        episode, state = case.start(), None
        while not episode.done:
            seen = env.observation_space.encode(episode.problem)
            action, state = model.predict(seen, state if remembers else None, deterministic=True)
            episode.step(decode_action(action, (3, 8), episode.problem.p_max_w))
        return episode.fair_re

    scores = [row.re for row in benchmark({"mine": model}, episodes).by_allocator["mine"]]
    assert_allclose(scores, [by_hand(case, True) for case in episodes], rtol=1e-5)
    assert not np.allclose(scores, [by_hand(case, False) for case in episodes], rtol=1e-2)


def test_a_model_that_needs_action_masks_is_refused():
    maskable = pytest.importorskip("sb3_contrib").MaskablePPO
    knobs = np.linspace(-1, 1, 15, dtype=np.float32).reshape(3, 5)

    def wrap(env):
        return gymnasium.wrappers.TransformAction(CompactForm(env), knobs.__getitem__, gymnasium.spaces.Discrete(3))

    model, allowed = maskable("MlpPolicy", wrap(make()), device="cpu"), np.array([False, True, False])
    with pytest.raises(ValueError, match="action masks"):
        policy_allocator(model, wrap=wrap)
    masked = policy_allocator(lambda seen: model.predict(seen, action_masks=allowed)[0], wrap=wrap)
    entries = {"masked": masked, "fixed": policy_allocator(lambda seen: 1, wrap=wrap)}
    results = benchmark(entries, problem_set(drops=1, **SMALL))
    assert results.compare("masked", "fixed")["ties"] == 1 and results.summary["masked"]["failures"] == 0


def test_an_allocator_refuses_normalised_observations_but_not_normalised_rewards():
    with pytest.raises(ValueError, match="VecNormalize"):
        AllocatorPolicy("fast", VecMonitor(VecNormalize(ReMimoVecEnv(2, **SMALL))))
    envs = VecNormalize(ReMimoVecEnv(2, **SMALL), norm_obs=False)
    assert AllocatorPolicy("uniform", envs).predict(envs.reset())[0].shape == (2, 25)


@pytest.mark.parametrize(("task", "settings"), [("ReMimoSounded-v0", {}), ("ReMimoMobile-v0", {"steps": 3})])
def test_a_model_of_a_measured_task_enters_a_benchmark(task, settings):
    models = {
        "frames": ppo(VecFrameStack(DummyVecEnv([lambda: make(task)]), 2)),
        "compact": ppo(CompactForm(make(task))),
    }
    summary = benchmark(models, problem_set(drops=2, p_max_dbm=30, pilot_dbm=20, **settings, **SMALL)).summary
    assert all(entry["failures"] == 0 and entry["share_of_mm"]["mean"] > 0 for entry in summary.values())
