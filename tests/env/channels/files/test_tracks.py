import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_env import load_omega
from remimo_env.channels.arrays import as_drops, as_tracks
from remimo_env.channels.files.save import save_channels
from tests.env.channels.files.writing import by_definition, cells, fading, refusal, write

TRACKS = np.random.default_rng(0).random((2, 5, 3, 2, 8)) * 1e-12


def test_a_t_gives_five_axes(tmp_path):
    assert_array_equal(load_omega(write(tmp_path, "v5.mat", G=TRACKS.T), axes="mnktd"), TRACKS)
    assert_array_equal(load_omega(write(tmp_path, "plain.h5", G=TRACKS[0]), axes="tknm"), TRACKS[:1])
    by_step = cells(TRACKS.swapaxes(0, 1).reshape(10, 3, 2, 8), (5, 2))
    assert_array_equal(load_omega(write(tmp_path, "v73.mat", G=by_step), axes="td:knm"), TRACKS)


def test_a_cell_per_moving_user_is_estimated_step_by_step(tmp_path):
    users = fading(3, 2, 8, 6, 5)
    expected = [[[by_definition(user[..., step]) for user in users] for step in range(5)]]
    assert_allclose(load_omega(write(tmp_path, "v7.mat", H=cells(users)), axes="k:nmst"), expected)


def test_a_track_is_rescaled_as_a_whole(tmp_path):
    path = write(tmp_path, "plain.npz", G=TRACKS)
    expected = 1e-10 * TRACKS / TRACKS.mean(axis=(1, 3, 4), keepdims=True)
    assert_allclose(load_omega(path, axes="dtknm", gain_db=-100), expected)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_our_own_tracks_need_no_axes(tmp_path, suffix):
    for tracks in TRACKS, TRACKS[:1, :1, :, :1, :1]:
        save_channels(tmp_path / f"own{suffix}", tracks)
        assert_array_equal(load_omega(tmp_path / f"own{suffix}"), tracks, strict=True)


def test_tracks_do_not_carry_the_marker_of_drops(tmp_path):
    save_channels(tmp_path / "own.npz", TRACKS)
    with np.load(tmp_path / "own.npz") as file:
        assert set(file) == {"omega", "remimo_tracks"}


def test_a_tables_step_column_makes_tracks_only_beside_an_episode(tmp_path):
    path = tmp_path / "tracks.csv"
    rows = "1,1,0,0,0,3\n1,2,0,0,0,4\n"
    path.write_text("episode,step,user,antenna,beam,gain\n" + rows)
    assert_array_equal(load_omega(path), np.reshape([3.0, 4.0], (1, 2, 1, 1, 1)), strict=True)
    path.write_text("drop,step,user,antenna,beam,gain\n" + rows)
    assert "episode and step" in refusal(path)


def test_arrays_of_tracks_are_checked_and_copied():
    assert_array_equal(as_tracks(TRACKS.tolist()), TRACKS)
    assert not np.shares_memory(as_tracks(TRACKS), TRACKS)
    for values, cause in [
        (TRACKS[0], r"omega\[None\]"),
        (TRACKS[0, 0], "episodes, steps"),
        (TRACKS[:, :0], "empty"),
        (-TRACKS, "negative"),
        (np.broadcast_to(1.0, (10**4, 50, 8, 4, 128)), "past the limit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            as_tracks(values)
    with pytest.raises(ValueError, match="five axes are tracks"):
        as_drops(TRACKS)
