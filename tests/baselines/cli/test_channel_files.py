import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from remimo_baselines.cli.app import main
from remimo_env import Panel, load_omega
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


@pytest.mark.parametrize(
    ("channels", "sizes"),
    [
        ("nested.mat --variable dataset.user.channel --axes k:nms", "drops 1, users 6, user antennas 2, beams 32"),
        ("cell_per_drop.mat --axes d:bk", "drops 20, users 4, user antennas 1, beams 32"),
        ("pool.npy --users 8 --axes dnms", "a pool of 300"),
    ],
)
def test_a_file_is_benchmarked(remimo, channels, sizes):
    _, out, err = remimo(f"bench --channels {channels} -a mm --p-max-dbm 20 --json")
    assert sizes in err
    assert json.loads(out)["allocators"]["mm"]["failures"] == 0


def test_a_pool_is_trained_on(remimo, tmp_path):
    pytest.importorskip("stable_baselines3")
    remimo("train neural --channels pool.npy --axes dnms --users 8 --steps 16 --out run")
    assert (tmp_path / "run" / "agent.npz").exists()


def test_users_without_a_channel_do_not_count_in_the_mean_gain(remimo):
    np.save("sparse.npy", fading(10, 32) * np.eye(10, 1))
    assert "mean gain -120.0 dB" in remimo("channels convert sparse.npy own.npz --axes dm --gain-db -120")[2]


@pytest.mark.parametrize("channels", ["panel.npy --axes dnms", "panel.npy --axes dnbs", "own.npz", "own.csv"])
def test_a_grid_of_another_size_names_the_files_antennas(remimo, channels):
    np.save("panel.npy", fading(3, 2, 64, 2))
    for name in "own.npz", "own.csv":
        remimo(f"channels convert panel.npy {name} --axes dnms")
    status, _, err = remimo(f"channels convert {channels} out.npz --planar 8x4")
    assert status == 1
    assert all(words in err for words in ("--planar", "64 base-station antennas", "ROWSxCOLUMNSxPOLARISATIONS"))


def test_a_grid_only_names_the_beams_of_data_that_is_in_beams(remimo):
    in_beams = fading(3, 32)
    np.save("beams.npy", in_beams)
    remimo("channels convert beams.npy own.npz --axes kb --planar 4x8")
    with np.load("own.npz") as file:
        assert_allclose(file["omega"][0, :, 0], abs(in_beams) ** 2)
        assert_array_equal(file["basis"], Panel(4, 8).basis)


def test_inspect_shows_the_tree_of_a_file_that_it_cannot_read_yet(remimo):
    status, out, err = remimo("channels inspect nested.mat")
    assert status == 1 and "--axes" in err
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


def test_a_bare_matrix_is_solved_once_its_axes_are_named(remimo):
    gains = np.abs(fading(3, 16)) ** 2
    np.savetxt("gains.txt", gains)
    np.save("gains.npy", gains[None, :, None])
    status, _, err = remimo("solve --channels gains.txt")
    assert status == 1 and "--axes" in err
    of_text, of_array = (
        remimo(f"solve -a greedy --channels {each}")[1] for each in ("gains.txt --axes km", "gains.npy")
    )
    assert of_text == of_array != ""
