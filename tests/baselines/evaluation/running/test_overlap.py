"""An agent is not scored on what it has learned from."""

import numpy as np
import pytest

from remimo_baselines import benchmark, load_agent, make_allocator, problem_set, sweep
from remimo_baselines.cli.app import main
from remimo_env import Panel, draw_omega

pytest.importorskip("stable_baselines3")
pytestmark = pytest.mark.usefixtures("write")


def test_the_file_that_an_agent_trained_on_is_refused():
    for seed, name in enumerate(("train", "test")):
        np.save(f"{name}.npy", [draw_omega("suburban-macro", 2, 2, 8, seed=4 * seed + drop) for drop in range(4)])
    assert main(["train", "neural", "--channels", "train.npy", "--steps", "4", "--out", "mine"]) == 0
    for entry in "mine", make_allocator("look-ahead", allocator=load_agent("mine")):
        with pytest.raises(ValueError, match=r"^x: it was trained on these very channels"):
            benchmark({"x": entry}, problem_set(np.load("train.npy"), drops=2))
    study = sweep(["mine", "uniform"], "channels", ["train.npy", "test.npy"], {"p_max_dbm": 30})
    assert ["mine" in results.summary for results in study.values()] == [False, True]


def test_users_in_an_agents_memory_are_refused_but_routes_are_not():
    panel, posed = Panel(2, 4, 2), {"p_max_dbm": 30, "pilot_dbm": 10}
    for name, seed, ground in ("one", 0, "training"), ("two", 1, "training"), ("clean", 0, "held-out"):
        drawn = f"--scenario munich --planar 2x4x2 --drops 99 --seed {seed} --ground {ground}"
        assert main(f"channels generate {name}.npz {drawn}".split()) == 0
    assert main(["train", "denoiser", "--channels", "one.npz", "--steps", "4", "--out", "mine"]) == 0
    for problems in problem_set("two.npz", **posed), problem_set("munich", panel=panel, ground="training", **posed):
        with pytest.raises(ValueError, match=r"^mine: about [23].% of these users are in its memory.* held-out"):
            benchmark("mine", problems)
    assert benchmark("mine", problem_set("clean.npz", drops=8, **posed)).rows
    assert benchmark("mine", problem_set("munich", panel=panel, steps=2, speed_kmh=0, drops=2, **posed)).rows


def test_an_agent_of_a_site_is_scored_on_its_held_out_ground():
    site = "--channels munich --planar 2x4x2 --users 2"
    assert main(f"train neural {site} --steps 4 --out mine".split()) == 0
    assert main(f"bench -a mine {site} --drops 1".split()) == 0
    for ground in "training", "all":
        with pytest.raises(ValueError, match="trained on these very channels"):
            benchmark("mine", problem_set("munich", panel=Panel(2, 4, 2), users=2, drops=1, ground=ground))
