import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import load_agent, make_allocator
from remimo_baselines.allocators.agents import neural
from remimo_baselines.allocators.agents.files import SHIPPED, read_agent, save_agent
from remimo_env import Problem, evaluate


@pytest.mark.parametrize("name", ["ppo", "neural"])
def test_reordering_users_antennas_and_beams_reorders_the_answer(pose, name):
    problem, rng = pose(sizes=(5, 3, 40)), np.random.default_rng(0)
    users, antennas, beams = map(rng.permutation, problem.omega.shape)
    shuffled = Problem(problem.omega[np.ix_(users, antennas, beams)], problem.p_max_w)
    power = make_allocator(name)(problem)
    assert_allclose(make_allocator(name)(shuffled), power[np.ix_(users, beams)], atol=1e-3 * power.max())


@pytest.mark.parametrize(
    ("name", "sizes", "least"),
    [("neural", (8, 4, 128), 0.98), ("neural", (16, 4, 256), 0.95), ("ppo", (8, 4, 128), 0.86)],
)
def test_shipped_agents_are_near_the_reference(pose, name, sizes, least):
    problems = [pose(seed, 20 + 5 * (seed % 6), sizes=sizes) for seed in range(12)]
    shares = [evaluate(p, make_allocator(name)(p)).re / evaluate(p, make_allocator("mm")(p)).re for p in problems]
    assert np.mean(shares) > least


@pytest.mark.parametrize("name", ["ppo", "neural"])
def test_agents_are_feasible_at_any_budget(pose, name):
    for dbm in range(-40, 101, 10):
        problem = pose(dbm + 40, dbm, scenario="suburban-macro-mixed")
        assert evaluate(problem, make_allocator(name)(problem)).re > 0


def test_neural_evaluates_the_de_four_times(pose, monkeypatch):
    calls, describe = [], neural.describe
    monkeypatch.setattr(neural, "describe", lambda *arguments: calls.append(describe(*arguments)))
    make_allocator("neural")(pose())
    assert len(calls) == 4


@pytest.mark.parametrize("name", ["ppo", "neural"])
def test_shipped_weights_are_small_and_say_how_they_were_made(name):
    header, _ = read_agent(SHIPPED / f"{name}.npz")
    assert (SHIPPED / f"{name}.npz").stat().st_size < 2e6
    assert header["command"].startswith(f"remimo train {name}")
    assert header["progress"]["seconds"] < 3600


def test_damaged_and_foreign_files_are_refused(tmp_path):
    header, arrays = read_agent(SHIPPED / "ppo.npz")
    content = (SHIPPED / "ppo.npz").read_bytes()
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
