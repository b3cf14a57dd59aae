import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from remimo_baselines.cli.app import main
from remimo_env import load_omega
from tests.env.channels.files.writing import cells, fading


@pytest.fixture
def remimo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    savemat("nested.mat", {"dataset": cells([{"user": cells({"channel": h} for h in fading(6, 2, 32, 8))}]), "by": "x"})
    savemat("cell_per_drop.mat", {"H": cells(fading(20, 32, 4))})
    np.save("pool.npy", fading(300, 1, 32, 8))

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def follow_the_messages(remimo, line):
    """Add the first variable or axes that each refusal names, and return what the command prints in the end."""
    for _ in range(3):
        status, out, err = remimo(line)
        if status == 0:
            return out, err
        axes = re.search(r"axes='(.+?)'", err)
        line += f" --axes {axes[1]}" if axes else " --variable " + re.search(r"--variable\): '(.+?)'", err)[1]
    raise AssertionError(err)


@pytest.mark.parametrize(
    ("channels", "sizes"),
    [
        ("nested.mat", "drops 1, users 6, user antennas 2, beams 32"),
        ("cell_per_drop.mat", "drops 20, users 4, user antennas 1, beams 32"),
        ("pool.npy --users 8", "a pool of 300"),
    ],
)
def test_the_messages_lead_to_a_benchmark(remimo, channels, sizes):
    out, err = follow_the_messages(remimo, f"bench --channels {channels} -a mm --p-max-dbm 20 --json")
    assert sizes in err
    assert json.loads(out)["allocators"]["mm"]["failures"] == 0


def test_the_messages_lead_to_training_on_a_pool(remimo, tmp_path):
    pytest.importorskip("stable_baselines3")
    follow_the_messages(remimo, "train neural --channels pool.npy --users 8 --steps 16 --out run")
    assert (tmp_path / "run" / "agent.npz").exists()


def test_inspect_shows_the_tree_of_a_file_that_it_cannot_read_yet(remimo):
    status, out, err = remimo("channels inspect nested.mat")
    assert status == 1 and "--variable" in err
    assert re.search(r"dataset\.user\.channel +complex +cells \(1, 1\) of cells \(1, 6\) of \(2, 32, 8\)", out)
    variables = json.loads(remimo("channels inspect nested.mat --json")[1])["variables"]
    assert [(each["variable"], each["type"]) for each in variables] == [
        ("dataset", "struct"),
        ("dataset.user", "struct"),
        ("dataset.user.channel", "complex"),
        ("by", "char"),
    ]


def test_inspect_compares_a_pools_users_with_each_other(remimo, tmp_path):
    np.save("gains.npy", 1e-12 * np.array([[0, 0], [1, 0], [1, 0], [0, 1]]))
    statistics = json.loads(remimo("channels inspect gains.npy --axes dm --json --picture pool.png")[1])
    assert statistics["silent_users"] == 1
    assert_allclose(statistics["similarity"], 1 / 3)
    assert (tmp_path / "pool.png").exists()


def test_tracks_are_converted_and_inspected(remimo):
    track = 1e-12 * np.array([[1, 0], [1, 0], [0, 1]])
    np.save("track.npy", track)
    assert "episodes 1, steps 3, users 1" in remimo("channels convert track.npy own.mat --axes tm")[2]
    assert_array_equal(load_omega("own.mat"), track.reshape(1, 3, 1, 1, 2), strict=True)
    assert re.search(r"its next step +0\.50", remimo("channels inspect own.mat")[1])


def test_generated_tracks_move_at_the_given_speed(remimo):
    line = "channels generate tracks.npz --drops 2 --users 3 --user-antennas 1 --beams 16 --steps 4 --force"
    for motion, moves in ("--speed-kmh 0", False), ("--speed-kmh 30,60 --step-s 1", True):
        assert "as axes 'dtknm'" in remimo(f"{line} {motion}")[2]
        tracks = load_omega("tracks.npz")
        assert tracks.shape == (2, 4, 3, 1, 16)
        assert np.allclose(tracks[:, 0], tracks[:, -1], atol=0) != moves
    for mistake, cause in ("--speed-kmh -1", "negative"), ("--steps 0", "steps"), ("--scenario uma", "cannot move"):
        status, _, err = remimo(f"{line} {mistake}")
        assert status == 1 and cause in err
