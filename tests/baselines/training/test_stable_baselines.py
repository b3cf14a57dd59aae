import pytest
from numpy.testing import assert_allclose

from remimo_baselines import make_allocator, policy_allocator
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent
from remimo_baselines.allocators.agents.kinds import KINDS

pytest.importorskip("stable_baselines3")
from stable_baselines3 import PPO, SAC

from remimo_baselines.training.learners import make_learner
from remimo_baselines.training.tasks import WideMix, environment_task

ALGORITHMS = {"sb3-ppo": PPO, "compact-ppo": PPO, "compact-sac": SAC}


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_an_exported_agent_decides_as_its_model_does(pose, kind):
    learner = make_learner(kind, environment_task(users=3, user_antennas=2, beams=8), 0, 0)
    problem = pose(sizes=(3, 2, 8))
    for _ in range(1 if kind == "compact-ppo" else 4):
        learner.update(0.5)
    agent = KINDS[kind].network.build(learner.weights())
    assert type(learner.model) is ALGORITHMS[kind]
    assert_allclose(agent(problem), policy_allocator(learner.model)(problem), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_shipped_agent_answers_as_the_model_with_its_weights(pose, name):
    learner = make_learner(name, environment_task(), 0, 0)
    learner.start_from(read_agent(SHIPPED / f"{name}.npz")[1])
    for problem in pose(0, 20), pose(1, 45):
        expected = policy_allocator(learner.model)(problem)
        assert_allclose(make_allocator(name)(problem), expected, atol=2e-3 * expected.max())


def test_one_optimiser_goes_through_all_sizes_of_the_wide_mix():
    learner, sizes = make_learner("sb3-ppo", WideMix(), 0, 0), set()
    for _ in range(6):
        learner.update(0.5)
        sizes.add(learner.model.observation_space.sizes)
    policy = learner.model.policy
    assert len(sizes) > 1
    assert policy.optimizer.state[policy.weights["out_entry"]]["step"] == 6
