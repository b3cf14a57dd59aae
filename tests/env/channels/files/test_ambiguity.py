import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from remimo_env import Panel, load_omega
from remimo_env.channels.files.save import save_channels
from tests.env.channels.files.writing import MATLAB, WRITERS, by_definition, cells, fading, refusal, write

OMEGA = np.random.default_rng(0).random((5, 4, 2, 32)) * 1e-12


def hints(message):
    return re.findall(r"axes='([a-z:]+)'", message)


@pytest.mark.parametrize(("name", "axes"), [("plain.npz", "dkm"), ("v5.mat", "mkd")])
def test_complex_data_without_an_s_is_one_snapshot(tmp_path, name, axes):
    snapshots = fading(100, 8, 16)
    path = write(tmp_path, name, H=np.einsum(f"dkm->{axes}", snapshots))
    expected = [[by_definition(user[None, :, None]) for user in drop] for drop in snapshots]
    assert_allclose(load_omega(path, axes=axes), expected)


def test_gains_of_complex_type_are_not_taken_for_a_snapshot(tmp_path):
    assert "save their real part" in refusal(write(tmp_path, "v5.mat", G=OMEGA * (1 + 1e-16j)), axes="dknm")


@pytest.mark.parametrize("shape", [(1, 100, 8, 36), (50, 4, 32), (4, 32, 32), (10, 4, 2, 1, 32, 23, 14)])
def test_a_shape_gets_a_question_and_no_guess(tmp_path, shape):
    message = refusal(write(tmp_path, "plain.npz", H=np.zeros(shape, np.complex64)))
    assert str(shape) in message and "one letter per axis (d drop, k user" in message
    assert not hints(message)


@pytest.mark.parametrize("scale", [1, 1e8])
@pytest.mark.parametrize("axes", [None, "knms", "knmss", "dknms", "dtkmn"])
def test_real_and_imaginary_parts_on_an_axis_are_pointed_out(tmp_path, axes, scale):
    users = scale * fading(4, 2, 32, 10)
    path = write(tmp_path, "plain.npz", H=np.stack([users.real, users.imag], -1))
    assert "real and imaginary part" in refusal(path, axes=axes)
    assert_allclose(load_omega(path, axes="knmsc")[0], [by_definition(user) for user in users])


@pytest.mark.parametrize(("axes", "in_cells"), [("dcms", False), ("dcbs", False), ("d:cms", True)])
def test_an_offset_that_makes_all_users_alike_is_refused(tmp_path, axes, in_cells):
    parts = np.random.default_rng(0).normal(0, 0.05, (40, 2, 32, 32))
    load_omega(write(tmp_path, "v5.mat", HT=cells(parts) if in_cells else parts), axes=axes)
    path = write(tmp_path, "v5.mat", HT=cells(parts + 0.5) if in_cells else parts + 0.5)
    with pytest.raises(ValueError, match=r"all users are alike.* 0\.5\+0\.5j.*Subtract"):
        load_omega(path, axes=axes)


def test_one_strong_user_or_a_few_entries_show_no_offset(tmp_path):
    load_omega(write(tmp_path, "plain.npz", H=np.array([np.full(8, 1j), fading(8)])), axes="km")
    load_omega(write(tmp_path, "plain.npz", H=1j + fading(2, 2)), axes="km")


@pytest.mark.parametrize("name", MATLAB)
@pytest.mark.parametrize(("count", "empty"), [(100, 41), (20, 1), (300, 290)])
def test_positions_are_not_taken_for_channels_whose_first_cells_are_empty(tmp_path, name, count, empty):
    paths = [np.zeros((0, 0))] * empty + [np.ones((4, 1))] * (count - empty)
    for channels in cells({"p": p} for p in paths), cells({"p": p} if p.size else p for p in paths):
        path = write(tmp_path, name, channels=channels, rx_locs=np.ones((count, 5)))
        assert "say which variable" in refusal(path, axes="dm")


def test_a_field_that_is_empty_throughout_is_no_rival(tmp_path):
    path = write(tmp_path, "v5.mat", G=OMEGA[0, :, 0], users=cells([{"note": np.zeros((0, 0))}] * 40))
    assert_array_equal(load_omega(path, axes="km"), OMEGA[:1, :, :1])


def test_too_many_users_for_a_drop_are_sent_to_a_pool(tmp_path):
    users = fading(2000, 1, 32, 8)
    path = write(tmp_path, "plain.npz", H=users)
    message = refusal(path, axes="knms")
    assert hints(message) == ["dnms"]
    assert "users=" in message and "--users" in message
    pool = load_omega(path, axes="dnms")
    assert pool.shape == (2000, 1, 1, 32)
    assert_allclose(pool[::333, 0], [by_definition(user) for user in users[::333]])


@pytest.mark.parametrize("weights", [np.ones((4, 1)), np.ones(4), np.ones((50, 4))])
def test_weights_named_omega_are_not_taken_for_the_channels(tmp_path, weights):
    path = write(tmp_path, "v5.mat", H=fading(50, 4, 32), omega=weights)
    assert "say which variable" in refusal(path, axes="dkms", gain_db=-120)


def test_one_users_gains_named_omega_are_still_chosen(tmp_path):
    path = write(tmp_path, "v5.mat", H=fading(2, 32, 50), Omega=OMEGA[0, 0, :1], positions=np.ones((4, 3)))
    assert_array_equal(load_omega(path, axes="nm"), OMEGA[:1, :1, :1])


def test_of_two_matrices_none_is_chosen_and_one_more_try_is_enough(tmp_path):
    path = write(tmp_path, "v5.mat", H=fading(4, 8, 20), settings={"positions": np.ones((4, 3))})
    message = refusal(path, basis=Panel(2, 4))
    assert "'H' (4, 8, 20), 'settings.positions' (4, 3)" in message
    assert all(option in message for option in ("--variable", "--axes", "--port-order"))
    assert load_omega(path, "H", "kms", basis=Panel(2, 4), port_order="prc").shape == (1, 4, 1, 8)


def test_the_only_matrix_is_chosen_at_any_depth(tmp_path):
    path = write(tmp_path, "v5.mat", data={"G": OMEGA, "carrier": 3.5e9}, budgets=np.arange(3.0))
    assert_array_equal(load_omega(path, axes="dknm"), OMEGA)


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "plain.h5"])
def test_matlabs_drops_last_need_axes(tmp_path, name):
    drops = np.random.default_rng(0).random((100, 4, 2, 32)) * 1e-12
    path = write(tmp_path, name, Omega=np.einsum("dknm->nmkd", drops))
    assert "(2, 32, 4, 100) do not show which axis is which: give axes" in refusal(path)
    assert_array_equal(load_omega(path, axes="nmkd"), drops)


def test_drops_of_users_with_one_antenna_need_axes(tmp_path):
    drops = np.random.default_rng(0).random((20, 8, 128)) * 1e-12
    np.save(tmp_path / "drops.npy", drops)
    assert "(20, 8, 128) do not show which axis is which: give axes" in refusal(tmp_path / "drops.npy")
    assert_array_equal(load_omega(tmp_path / "drops.npy", axes="dkm"), drops[:, :, None])


@pytest.mark.parametrize("omega", [OMEGA[:1], OMEGA[:, :, :1]])
def test_our_own_file_asks_for_axes_once_it_was_squeezed(tmp_path, omega):
    save_channels(tmp_path / "own.mat", omega)
    saved = loadmat(tmp_path / "own.mat")
    path = write(tmp_path, "v5.mat", omega=saved["omega"].squeeze(), remimo_channels=saved["remimo_channels"])
    assert "changed to the shape" in refusal(path)
    assert_array_equal(load_omega(path, axes="knm" if len(omega) == 1 else "dkm"), omega)


@pytest.mark.parametrize("marker", ["remimo_channels", "remimo_tracks"])
def test_a_later_format_needs_a_newer_remimo_in_every_container(tmp_path, marker):
    for name in WRITERS:
        for variable in "omega", "renamed":
            assert "newer remimo" in refusal(write(tmp_path, name, **{variable: OMEGA, marker: np.array(3)}))
    for text in f"user,antenna,beam,gain,{marker}\n0,0,0,1,1\n0,0,1,1,3\n", f"link;power;{marker}\n0;1;3\n":
        (tmp_path / "later.csv").write_text(text)
        assert "newer remimo" in refusal(tmp_path / "later.csv")


def test_an_earlier_format_is_read_by_a_later_release(tmp_path, monkeypatch):
    for suffix in ".npz", ".csv":
        save_channels(tmp_path / f"own{suffix}", OMEGA)
    monkeypatch.setattr("remimo_env.channels.files.markers.FORMAT_VERSION", 3)
    for suffix in ".npz", ".csv":
        assert_array_equal(load_omega(tmp_path / f"own{suffix}"), OMEGA)


@pytest.mark.parametrize("scale", [1, 1e7])
@pytest.mark.parametrize("axes", ["kmt", "kms", "d:km"])
def test_a_real_part_alone_is_not_taken_for_db(tmp_path, scale, axes):
    part = scale * fading(3, 16, 5).real
    path = write(tmp_path, "v5.mat", H_r=cells(part) if ":" in axes else part)
    message = refusal(path, axes=axes)
    assert "both signs" in message and "H_r,H_i --axes c:" in message and "dB" not in message


@pytest.mark.parametrize("axes", ["mmkss", "mmkdd", "mmkkd", "mmknd"])
def test_covariances_of_several_cells_get_their_cause(tmp_path, axes):
    with pytest.raises(ValueError, match=r"names covariance matrices.*one base station"):
        load_omega(write(tmp_path, "v5.mat", R=fading(8, 8, 5, 4, 4)), axes=axes)
