import io
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_env import estimate_omega, load_omega
from remimo_env.channels.files.save import save_channels
from tests.env.channels.files.writing import MATLAB, WRITERS, cells, refusal, write

OMEGA = np.random.default_rng(0).random((2, 3, 4, 7)) * 1e-12
SAMPLES = np.random.default_rng(1).normal(size=(3, 5, 2, 6, 2)) @ [1, 1j]


@pytest.mark.parametrize("name", WRITERS)
def test_axes_of_length_one_may_go_unnamed(tmp_path, name):
    path = write(tmp_path, name, gains=OMEGA.T[:, None, :, :, None])
    assert_array_equal(load_omega(path, axes="mnkd"), OMEGA)


@pytest.mark.parametrize("stored", [OMEGA, OMEGA[:1], np.asfortranarray(OMEGA), OMEGA.astype(">f4")])
def test_numpys_gains_with_four_axes_are_read_as_an_array_is(tmp_path, stored):
    np.save(tmp_path / "omega.npy", stored)
    assert_array_equal(load_omega(tmp_path / "omega.npy"), stored.reshape(-1, 3, 4, 7))


@pytest.mark.parametrize("name", MATLAB)
def test_the_usual_matlab_layout_is_not_guessed(tmp_path, name):
    stored = np.random.default_rng(0).random((4, 128, 1, 9))
    path = write(tmp_path, name, Omega=stored, K=9.0)
    assert "(4, 128, 1, 9)" in refusal(path)
    assert_array_equal(load_omega(path, axes="nmdk")[0, 5], stored[:, :, 0, 5])
    assert_array_equal(
        load_omega(write(tmp_path, name, Omega=stored[:, :, 0, 0]), axes="nmdk")[0, 0], stored[:, :, 0, 0]
    )


@pytest.mark.parametrize("name", MATLAB)
def test_cell_arrays_load_in_each_layout(tmp_path, name):
    by_user = OMEGA.swapaxes(0, 1).reshape(6, 4, 7)
    for stored, axes, expected in [
        (cells(OMEGA[0], (1, 3)), "dknm", OMEGA[:1]),
        (cells(OMEGA[0], (1, 3)), "nm", OMEGA[:1]),
        (cells(OMEGA[0, :1], (1, 1)), "knm", OMEGA[:1, :1]),
        (cells([OMEGA], (1, 1)), "dknm", OMEGA),
        (cells(OMEGA[0], (3, 1)), "knm", OMEGA[:1]),
        (cells(OMEGA[0].swapaxes(1, 2), (1, 3)), "mnk", OMEGA[:1]),
        (cells(OMEGA.reshape(6, 4, 7), (2, 3)), "dknm", OMEGA),
        (cells(OMEGA[0, :, 0], (1, 3)), "dkm", OMEGA[:1, :, :1]),
        (cells(OMEGA[0, :, 0], (1, 3)), "dmk", OMEGA[:1, :, :1]),
        (cells(by_user, (3, 2)), "kdnm", OMEGA),
    ]:
        assert_array_equal(load_omega(write(tmp_path, name, omega=stored), axes=axes), expected)
    assert "a letter for each of [3, 2], a colon" in refusal(tmp_path / name)
    assert "which axis is which" in refusal(write(tmp_path, name, omega=cells(OMEGA[0], (1, 3))))
    assert "numeric matrix" in refusal(write(tmp_path, name, omega=cells([OMEGA[0, 0], "text"], (1, 2))))


@pytest.mark.parametrize("name", MATLAB)
def test_ragged_users_are_padded_and_rescaled_over_their_own_rows(tmp_path, name):
    path = write(tmp_path, name, omega=cells([OMEGA[0, 0, :2], OMEGA[0, 1], 0 * OMEGA[0, 2, :1]], (1, 3)))
    assert_array_equal(load_omega(path, axes="knm")[0, 0], OMEGA[0, 0] * [[1], [1], [0], [0]])
    assert_allclose(load_omega(path, axes="knm", gain_db=-100)[0].mean(axis=(1, 2)), [0.5e-10, 1e-10, 0])


@pytest.mark.parametrize("name", WRITERS)
def test_complex_samples_are_estimated_only_on_request(tmp_path, name):
    path = write(tmp_path, name, h=SAMPLES)
    assert_allclose(load_omega(path, axes="ksnm")[0], estimate_omega(SAMPLES))
    assert "complex values of shape (3, 5, 2, 6) do not show" in refusal(path)
    if name in MATLAB:
        path = write(tmp_path, name, h=cells(SAMPLES.transpose(0, 2, 3, 1), (1, 3)))
        assert_allclose(load_omega(path, axes="knms")[0], estimate_omega(SAMPLES))


def test_data_in_beams_is_not_transformed_again(tmp_path):
    amplitudes = 2j * np.eye(32)[[5, 9, 20]]
    for stored, axes in (amplitudes, "kb"), (cells(amplitudes), "k:b"), (cells(amplitudes), "KB"):
        path = write(tmp_path, "v5.mat", H=stored)
        assert_array_equal(load_omega(path, axes=axes)[0, :, 0], 4 * np.eye(32)[[5, 9, 20]])
        assert "in beams already" in refusal(path, axes=axes, basis=np.eye(32))


@pytest.mark.parametrize("name", WRITERS)
def test_variables_are_chosen_only_when_that_is_no_guess(tmp_path, name):
    assert_array_equal(load_omega(write(tmp_path, name, other=2 * OMEGA, omega=OMEGA), axes="dknm"), OMEGA)
    path = write(tmp_path, name, first=OMEGA, second=2 * OMEGA, budgets=np.arange(3.0))
    assert "'first' (2, 3, 4, 7), 'second' (2, 3, 4, 7)" in refusal(path)
    assert "no variable 'third'" in refusal(path, variable="third")
    assert_array_equal(load_omega(path, "second", "dknm"), 2 * OMEGA)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_our_own_files_need_no_axes_at_any_shape(tmp_path, suffix):
    for omega in OMEGA.swapaxes(1, 3), OMEGA[:1, :, :1, :1]:
        save_channels(tmp_path / f"own{suffix}", omega)
        assert_array_equal(load_omega(tmp_path / f"own{suffix}"), omega)


@pytest.mark.parametrize("name", [*WRITERS, "plain.npy"])
@pytest.mark.parametrize("kept", [0, 0.01, 0.3, 0.95])
def test_empty_and_truncated_files_say_so(tmp_path, name, kept):
    path = tmp_path / name
    np.save(path, OMEGA) if name.endswith("npy") else write(tmp_path, name, omega=OMEGA)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert ("truncated" if kept else "empty") in refusal(path)


def test_pickles_and_wrong_names_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", cells(OMEGA[0], 3))
    np.savez(tmp_path / "objects.npz", omega=cells(OMEGA[0], 3))
    (tmp_path / "pickled.npy").write_bytes(pickle.dumps(OMEGA))
    for name in "objects.npy", "objects.npz", "pickled.npy":
        assert "never loaded" in refusal(tmp_path / name)
    assert "it is a .mat file" in refusal(write(tmp_path, "v5.mat", omega=OMEGA).rename(tmp_path / "renamed.npz"))
    assert "cannot read the file type" in refusal((tmp_path / "renamed.npz").rename(tmp_path / "omega.dat"))
    for factor in 10, -10:
        assert "look like dB" in refusal(write(tmp_path, "plain.npz", omega=factor * np.log10(OMEGA)), gain_db=-120)


def test_headers_past_the_limit_are_refused_without_reading(tmp_path):
    header, shape = io.BytesIO(), (10**6, 8, 4, 128)
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("omega.npy", header.getvalue())
    v5 = write(tmp_path, "v5.mat", omega=OMEGA)
    v5.write_bytes(v5.read_bytes().replace(struct.pack("4i", *OMEGA.shape), struct.pack("4i", *shape)))
    with h5py.File(write(tmp_path, "v73.mat", K=8.0), "a") as file:
        file.create_dataset("omega", shape[::-1], float, chunks=True)
    for name in "huge.npy", "huge.npz", "v5.mat", "v73.mat":
        assert "past the limit" in refusal(tmp_path / name)
