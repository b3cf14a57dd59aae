import pickle
from functools import partial

import cloudpickle
import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

from remimo_baselines import AllocatorPolicy, CompactForm, benchmark, policy_allocator, problem_set
from remimo_baselines.policies.policy import model_allocator
from remimo_env import evaluate
from remimo_env.envs.actions import decode_action
from remimo_env.envs.single import ReMimoEnv
from remimo_env.sb3 import ReMimoVecEnv

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}


def make(task="ReMimo-v0"):
    return gymnasium.make(task, **SMALL)


def ppo(env):
    model = PPO("MlpPolicy", env, n_steps=4, batch_size=4, n_epochs=1, seed=0, device="cpu").learn(4)
    model.policy.action_net.weight.data *= 50  # So that the action depends on the observation.
    return model


STACKS = {
    "normalised": lambda: VecNormalize(VecMonitor(ReMimoVecEnv(2, **SMALL)), norm_reward=False),
    "frames": lambda: VecFrameStack(VecNormalize(ReMimoVecEnv(2, **SMALL), norm_reward=False), 3),
    "compact": lambda: VecNormalize(DummyVecEnv([lambda: CompactForm(make())] * 2), norm_reward=False),
    "rescaled": lambda: DummyVecEnv([lambda: gymnasium.wrappers.RescaleAction(make(), np.float32(0), np.float32(1))]),
    "processes": lambda: VecNormalize(SubprocVecEnv([make], start_method="fork"), norm_reward=False),
}


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("stack", STACKS)
def test_a_model_earns_as_an_allocator_what_it_earns_in_its_stack(stack):
    envs = STACKS[stack]()
    model = ppo(envs)
    by_hand = policy_allocator(lambda seen: model.predict(seen, deterministic=True)[0], envs)
    allocators = by_hand, pickle.loads(cloudpickle.dumps(model_allocator(model)))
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
    assert_allclose(model_allocator(PPO.load(path, restored))(problem), model_allocator(model)(problem))
    for env in None, plain(), make(), VecNormalize(plain()):
        with pytest.raises(ValueError, match="VecNormalize"):
            benchmark(PPO.load(path, env))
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
    assert_allclose(model_allocator(PPO.load(tmp_path / "model", stack()))(problem), model_allocator(model)(problem))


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

    assert model_allocator(reloaded(lambda envs: envs))(pose(sizes=(3, 2, 8))).sum() > 0
    with pytest.raises(ValueError, match="VecNormalize"):
        benchmark(reloaded(VecNormalize))


def test_a_saved_model_without_the_wrapper_that_changed_its_spaces_is_refused(tmp_path):
    ppo(STACKS["rescaled"]()).save(tmp_path / "model")
    with pytest.raises(ValueError, match="load it with that wrapper"):
        benchmark(PPO.load(tmp_path / "model"))


class Logging(gymnasium.Wrapper):
    def __init__(self, env, path):
        super().__init__(env)
        self.file = path.open("a")

    def step(self, action):
        outcome = super().step(action)
        print(outcome[1], file=self.file, flush=True)
        return outcome

    def close(self):
        self.file.close()
        super().close()


class LoggingAndFlipping(Logging):
    def step(self, action):
        return super().step(-action)


class Flipping(gymnasium.ActionWrapper):
    def action(self, action):
        return -action


BATCHES = {"here": DummyVecEnv, "processes": partial(SubprocVecEnv, start_method="fork")}


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize("form", [CompactForm, lambda env: env], ids=["compact", "full"])
def test_a_logger_that_cannot_be_copied_is_left_out_with_a_warning(tmp_path, batch, form):
    log = tmp_path / "log"
    envs = VecNormalize(BATCHES[batch]([lambda: Logging(form(make()), log)]), norm_reward=False)
    model, envs.training, logged = ppo(envs), False, log.read_text()
    with pytest.warns(UserWarning, match="Logging"):
        allocator = model_allocator(model)
    assert log.read_text() == logged
    action, problem = model.predict(envs.reset(), deterministic=True)[0], envs.get_attr("problem")[0]
    assert_allclose(evaluate(problem, allocator(problem)).re, envs.step(action)[1][0], rtol=1e-4)
    envs.close()


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize(
    ("batch", "wrapper"), [("processes", Flipping), ("processes", LoggingAndFlipping), ("here", LoggingAndFlipping)]
)
def test_a_wrapper_that_changes_actions_and_cannot_be_copied_is_refused(tmp_path, batch, wrapper):
    envs = BATCHES[batch]([lambda: wrapper(make(), *[tmp_path / "log"] * (wrapper is not Flipping))])
    for use in lambda: benchmark(ppo(envs)), lambda: AllocatorPolicy("fast", envs):
        with pytest.raises(ValueError, match=wrapper.__name__):
            use()
    envs.close()


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("batch", BATCHES)
def test_an_allocator_acts_under_a_logger(tmp_path, batch):
    envs = BATCHES[batch]([lambda: Logging(make(), tmp_path / "log")])
    assert AllocatorPolicy("uniform", envs).predict(envs.reset())[0].shape == (1, 25)
    envs.close()


class Scaling(gymnasium.Wrapper):
    def reset(self, **arguments):
        return super().reset(**arguments)[0] * 0.2, {}


class Monitor(Scaling):
    """Has the name of a wrapper that changes nothing."""


class FlippedEnv(ReMimoEnv):
    def step(self, action):
        return super().step(-action)


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize(
    ("batch", "build", "name"),
    [
        ("processes", lambda: Scaling(make()), "Scaling"),
        ("processes", lambda: Monitor(make()), "Monitor"),
        ("processes", lambda: FlippedEnv(**SMALL), "FlippedEnv"),
        ("here", lambda: FlippedEnv(**SMALL), "FlippedEnv"),
    ],
)
def test_a_model_is_never_scored_past_what_recodes_behind_its_spaces(batch, build, name):
    envs = BATCHES[batch]([build])
    for use in lambda: benchmark(ppo(envs)), lambda: AllocatorPolicy("fast", envs):
        with pytest.raises(ValueError, match=name):
            use()
    envs.close()


class LoggingAndScalingRewards(Logging):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, 10 * reward, *rest


class ShowingRewards(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation + np.float32(reward), reward, *rest


def test_a_logger_that_changes_the_rewards_is_not_left_out_under_a_wrapper_that_reads_them(tmp_path):
    envs = DummyVecEnv([lambda: ShowingRewards(LoggingAndScalingRewards(make("ReMimoMobile-v0"), tmp_path / "log"))])
    with pytest.raises(ValueError, match="LoggingAndScalingRewards"):
        model_allocator(ppo(envs))
    envs.close()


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
    env = gymnasium.wrappers.TransformAction(CompactForm(make()), knobs.__getitem__, gymnasium.spaces.Discrete(3))
    model, allowed = maskable("MlpPolicy", env, device="cpu"), np.array([False, True, False])
    with pytest.raises(ValueError, match="action masks"):
        benchmark(model)
    masked = policy_allocator(lambda seen: model.predict(seen, action_masks=allowed)[0], env)
    entries = {"masked": masked, "fixed": policy_allocator(lambda seen: 1, env)}
    results = benchmark(entries, problem_set(drops=1, **SMALL))
    assert results.compare("masked", "fixed")["ties"] == 1 and results.summary["masked"]["failures"] == 0


def test_an_allocator_refuses_normalised_observations_but_not_normalised_rewards():
    with pytest.raises(ValueError, match="VecNormalize"):
        AllocatorPolicy("fast", VecMonitor(VecNormalize(ReMimoVecEnv(2, **SMALL))))
    envs = VecNormalize(ReMimoVecEnv(2, **SMALL), norm_obs=False)
    assert AllocatorPolicy("uniform", envs).predict(envs.reset())[0].shape == (2, 25)


@pytest.mark.parametrize(("task", "steps"), [("ReMimoSounded-v0", 1), ("ReMimoMobile-v0", 50)])
def test_a_model_of_a_measured_task_decides_as_in_its_stack_and_once_saved(tmp_path, task, steps):
    envs = VecFrameStack(VecNormalize(DummyVecEnv([lambda: make(task)] * 2)), 2)
    model = ppo(envs)
    allocator = model_allocator(model)
    envs.venv.training = False
    observations = envs.reset()
    for _ in range(min(steps, 4)):
        seen, true = (envs.get_attr(name)[0] for name in ("problem", "true_problem"))
        observations, _, _, infos = envs.step(model.predict(observations, deterministic=True)[0])
        assert_allclose(evaluate(true, allocator(seen)).se, infos[0]["se"], rtol=1e-4)
    plain = ppo(make(task))
    plain.save(tmp_path / "model")
    assert_allclose(model_allocator(PPO.load(tmp_path / "model"))(seen), model_allocator(plain)(seen))


@pytest.mark.parametrize(("task", "settings"), [("ReMimoSounded-v0", {}), ("ReMimoMobile-v0", {"steps": 3})])
def test_a_model_of_a_measured_task_enters_a_benchmark(task, settings):
    models = {
        "frames": ppo(VecFrameStack(DummyVecEnv([lambda: make(task)]), 2)),
        "compact": ppo(CompactForm(make(task))),
    }
    summary = benchmark(models, problem_set(drops=2, p_max_dbm=30, pilot_dbm=20, **settings, **SMALL)).summary
    assert all(entry["failures"] == 0 and entry["share_of_mm"]["mean"] > 0 for entry in summary.values())
