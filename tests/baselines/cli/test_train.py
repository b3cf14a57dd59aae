import json
import shutil

import pytest

from remimo_baselines.allocators.agents.files import read_agent
from remimo_baselines.cli.app import main

pytest.importorskip("stable_baselines3")

SMALL = "--users 2 --user-antennas 1 --beams 8"


@pytest.mark.parametrize(
    ("line", "kind", "task"),
    [
        (f"denoiser {SMALL} --sounding-samples 2", "denoiser", {"pilot_dbm": [5, 25], "sounding_samples": 2}),
        (f"reinforce-sounded {SMALL} --episode-steps 2 --memory", "ppo-tracking", {"steps": 2, "memory": True}),
        ("reinforce --wide --start reinforce", "ppo-2", {"wide": True}),
    ],
)
def test_the_options_reach_the_agents_header(tmp_path, capsys, line, kind, task):
    assert main([*f"train {line} --steps 1 --json --out".split(), str(tmp_path)]) == 0
    header, _ = read_agent(tmp_path / "agent.npz")
    assert header["kind"] == kind
    assert task.items() <= header["task"].items()
    assert 0.3 < json.loads(capsys.readouterr().out)["curve"][0]["share_of_mm"] < 1.01


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("neural --pilot-dbm 10", "train denoiser or reinforce-sounded"),
        ("denoiser --pilot-dbm none", "noisy measurements"),
        ("denoiser --episode-steps 5", "only planner and reinforce-sounded"),
        ("reinforce-sounded --episode-steps 0", "--episode-steps"),
        ("reinforce-sounded --discount 2", "from 0 to 1"),
        ("reinforce --wide --users 4", "--users does not go with it"),
        ("ppo", "use reinforce for the plain policy gradient that had this name, or sb3-ppo"),
        ("ppo-sounded", "use reinforce-sounded"),
        ("reinforce --start ppo", "use reinforce"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, capsys, line, cause):
    assert main([*f"train {line} --out".split(), str(tmp_path)]) == 1
    assert cause in capsys.readouterr().err


def test_reinforce_carries_on_a_checkpoint_of_ppo(tmp_path, data):
    out = shutil.copytree(data / "release-1.0.0" / "ppo", tmp_path / "ppo")
    before, _ = read_agent(out / "checkpoint.npz")
    sizes = "--users {} --user-antennas {} --beams {}".format(*before["task"]["sizes"])
    assert main([*f"train reinforce {sizes} --steps 4096 --resume --out".split(), str(out)]) == 0
    after, _ = read_agent(out / "checkpoint.npz")
    assert after["kind"] == before["kind"] == "ppo"
    assert after["progress"]["steps"] == 4096 > before["progress"]["steps"]
    assert after["progress"]["curve"][: len(before["progress"]["curve"])] == before["progress"]["curve"]
