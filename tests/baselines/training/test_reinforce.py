import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_env import Problem, evaluate
from remimo_env.envs.actions import decode_action
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings

pytest.importorskip("stable_baselines3")
from remimo_baselines.training import training_mix
from remimo_baselines.training.episodes import discounted_returns
from remimo_baselines.training.learners.reinforce import policy_gradient
from remimo_baselines.training.tasks import environment_task


def test_the_policy_gradient_points_along_the_gradient_of_the_reward():
    rng = np.random.default_rng(0)
    (decision,) = environment_task(users=2, user_antennas=2, beams=4, p_max_dbm=40).draw(rng, 1)
    mean = np.float32([-0.8, -0.7, -0.85, -3, -0.75, -0.8, -0.6, -0.7, 0])

    def reward(action):
        return evaluate(decision.problem, decode_action(action, (2, 4), decision.problem.p_max_w)).re

    exact = np.array([reward(mean + step) - reward(mean - step) for step in 1e-4 * np.eye(9)])
    estimate = np.mean([policy_gradient(decision, mean, rng) for _ in range(300)], axis=0)
    assert estimate[3] == 0
    assert_allclose(estimate / np.linalg.norm(estimate), exact / np.linalg.norm(exact), atol=0.06)


@pytest.mark.parametrize("step", [0, 2, 4])
@pytest.mark.parametrize("discount", [0, 0.8, 1])
def test_a_trys_return_is_that_of_the_episode_replayed_with_it(discount, step):
    settings, powers = (
        MobileSettings(users=3, beams=8, steps=5),
        np.random.default_rng(0).random((6, 3, 8)) / 300,
    )

    def play(sent):
        episode = Episode(settings, np.random.default_rng(0))
        rewards, metrics = zip(*map(episode.step, sent), strict=True)
        return episode, np.array(rewards), np.array([each.rates for each in metrics]), np.sum(sent, axis=(1, 2))

    episode, _, rates, total_w = play(powers[:5])
    _, rewards, tried_rates, tried_w = play([*powers[:step], powers[5], *powers[step + 1 : 5]])
    found = discounted_returns(episode.objective, rates, total_w, step, discount, tried_rates[[step]], tried_w[[step]])
    assert_allclose(found, rewards[step:] @ discount ** np.arange(5 - step))


def test_the_wide_mix_is_wide():
    rng = np.random.default_rng(0)
    problems: list[Problem] = [training_mix.draw_batch(rng, 1)[0] for _ in range(200)]
    gains_db = [10 * np.log10(problem.omega.mean(axis=(1, 2))) for problem in problems]
    peaks = [problem.omega.max() / problem.omega.mean() for problem in problems]
    assert min(map(max, gains_db)) < -165 and max(map(min, gains_db)) > -85 and max(map(np.ptp, gains_db)) > 50
    assert min(peaks) < 1.5 and max(peaks) > 500
    assert any(problem.users > problem.beams for problem in problems)
    assert any(np.ptp(problem.user_weights) > 0 for problem in problems)
