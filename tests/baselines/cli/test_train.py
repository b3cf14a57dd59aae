import json

import pytest

from remimo_baselines.allocators.agents.files import read_agent
from remimo_baselines.cli.app import main

pytest.importorskip("stable_baselines3")

SMALL = "--users 2 --user-antennas 1 --beams 8"


@pytest.mark.parametrize(
    ("line", "kind", "task"),
    [
        (f"denoiser {SMALL} --sounding-samples 2", "denoiser", {"pilot_dbm": [5, 25], "sounding_samples": 2}),
        (f"ppo-sounded {SMALL} --episode-steps 2 --memory", "ppo-tracking", {"steps": 2, "memory": True}),
        ("ppo --wide --start ppo", "ppo-2", {"wide": True}),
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
        ("neural --pilot-dbm 10", "train denoiser or ppo-sounded"),
        ("denoiser --pilot-dbm none", "noisy measurements"),
        ("denoiser --episode-steps 5", "only planner and ppo-sounded"),
        ("ppo-sounded --episode-steps 0", "--episode-steps"),
        ("ppo-sounded --discount 2", "from 0 to 1"),
        ("ppo --wide --users 4", "--users does not go with it"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, capsys, line, cause):
    assert main([*f"train {line} --out".split(), str(tmp_path)]) == 1
    assert cause in capsys.readouterr().err
