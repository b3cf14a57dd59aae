import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from remimo_baselines import benchmark, load_agent, make_allocator
from remimo_baselines.allocators.agents import neural
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent, save_agent, shipped_commands
from remimo_baselines.allocators.agents.kinds import KINDS
from remimo_env import Problem, draw_omega, estimate_omega, evaluate, sound


@pytest.mark.parametrize("name", ["reinforce", "neural"])
def test_reordering_users_antennas_and_beams_reorders_the_answer(pose, name):
    problem, rng = pose(sizes=(5, 3, 40)), np.random.default_rng(0)
    users, antennas, beams = map(rng.permutation, problem.omega.shape)
    shuffled = Problem(problem.omega[np.ix_(users, antennas, beams)], problem.p_max_w)
    power = make_allocator(name)(problem)
    assert_allclose(make_allocator(name)(shuffled), power[np.ix_(users, beams)], atol=1e-3 * power.max())


def rayleigh(rng, users, antennas, beams, correlation=0.0):
    fading = rng.normal(size=(users, 100, antennas, beams, 2)) @ [1e-6, 1e-6j] / np.sqrt(2)
    return estimate_omega(fading @ np.linalg.cholesky(toeplitz(correlation ** np.arange(beams))).T)


CHANNELS = {
    "the paper's": lambda rng: draw_omega(seed=rng),
    "large": lambda rng: draw_omega(users=16, beams=256, seed=rng),
    "uncorrelated": lambda rng: rayleigh(rng, 4, 2, 32),
    "correlated": lambda rng: rayleigh(rng, 8, 1, 64, 0.5),
    "equal": lambda rng: np.full((4, 2, 32), 1e-12),
    "-170 dB": lambda rng: 1e-5 * draw_omega(seed=rng),
    "-80 dB": lambda rng: 1e4 * draw_omega(seed=rng),
    "60 dB apart": lambda rng: np.logspace(-3, 3, 8)[:, None, None] * draw_omega(seed=rng),
    "more users than beams": lambda rng: draw_omega(users=16, beams=8, seed=rng),
}


@pytest.mark.parametrize("channels", CHANNELS)
@pytest.mark.parametrize(("name", "least"), [("neural", 0.98), ("reinforce", 0.85), ("sb3-ppo", 0.85)])
def test_shipped_agents_are_near_a_solver_on_any_ordinary_channel(name, least, channels):
    rng, agent, fast = np.random.default_rng(0), make_allocator(name), make_allocator("fast")
    problems = [Problem(CHANNELS[channels](rng), p_max_w) for p_max_w in np.logspace(-1, 1.5, 6)]
    assert np.mean([evaluate(each, agent(each)).re / evaluate(each, fast(each)).re for each in problems]) > least


def test_the_agents_of_stable_baselines_keep_their_scores_on_the_papers_task():
    least = {"sb3-ppo": 0.965, "compact-ppo": 0.85, "compact-sac": 0.85}
    summary = benchmark(list(least), "paper-v1").summary
    assert [name for name in least if summary[name]["share_of_mm"]["mean"] < least[name]] == []


def test_no_weights_make_neural_switch_off(pose):
    rng, problem = np.random.default_rng(0), pose()
    for _ in range(5):
        wild = {name: 3 * rng.standard_normal(shape, np.float32) for name, shape in neural.LAYOUT.items()}
        assert evaluate(problem, neural.NeuralAgent(wild)(problem)).transmit_power_w > 1e-3 * problem.p_max_w


@pytest.mark.parametrize("name", ["reinforce", "neural", "sb3-ppo", "compact-ppo", "compact-sac"])
def test_agents_are_feasible_at_any_budget(pose, name):
    for dbm in range(-40, 101, 10):
        problem = pose(dbm + 40, dbm, scenario="suburban-macro-mixed")
        assert evaluate(problem, make_allocator(name)(problem)).re > 0


@pytest.mark.parametrize("name", ["reinforce", "reinforce-sounded", "sb3-ppo"])
def test_a_policy_decides_without_a_solver(pose, name):
    seen, agent, called = sound(pose(), 0.01, seed=0), make_allocator(name), set()
    sys.setprofile(lambda frame, event, argument: called.add(Path(frame.f_code.co_filename).parent.name))
    try:
        agent(seen)
    finally:
        sys.setprofile(None)
    assert "agents" in called and "solvers" not in called


@pytest.mark.parametrize("name", shipped_commands())
def test_shipped_weights_are_small_and_say_how_they_were_made(name):
    header, _ = read_agent(SHIPPED / f"{name}.npz")
    assert (SHIPPED / f"{name}.npz").stat().st_size < 2e6
    assert KINDS[header["kind"]].command == name
    assert header["command"].startswith("remimo train ")
    assert header["progress"]["seconds"] < 3600


def test_damaged_and_foreign_files_are_refused(tmp_path):
    header, arrays = read_agent(SHIPPED / "reinforce.npz")
    content = (SHIPPED / "reinforce.npz").read_bytes()
    (tmp_path / "cut").write_bytes(content[:-200])
    (tmp_path / "flipped").write_bytes(content[:9000] + bytes([content[9000] ^ 1]) + content[9001:])
    (tmp_path / "pickled").write_bytes(pickle.dumps(arrays))
    np.savez(tmp_path / "foreign.npz", **arrays)
    save_agent(tmp_path / "later", header | {"format_version": 2}, arrays)
    save_agent(tmp_path / "poisoned", header, arrays | {"bias0": arrays["bias0"] * np.nan})
    causes = {"cut": "damaged", "flipped": "damaged", "pickled": "pickle", "foreign.npz": "not a remimo agent"}
    for name, cause in (causes | {"later": "newer remimo", "poisoned": "not finite"}).items():
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            load_agent(tmp_path / name)
