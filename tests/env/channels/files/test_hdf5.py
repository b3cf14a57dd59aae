import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_env import load_omega
from tests.env.channels.files.writing import by_definition, fading, refusal, write

USERS = fading(4, 2, 32, 10)
OMEGA = np.array([[by_definition(user) for user in USERS]])


@pytest.mark.parametrize("name", ["plain.h5", "v73.mat"])
@pytest.mark.parametrize("suffix", [".h5", ".hdf5", ".mat"])
def test_the_contents_and_not_the_name_decide_the_order_of_axes(tmp_path, name, suffix):
    path = write(tmp_path, name, H=USERS).rename(tmp_path / f"renamed{suffix}")
    assert_allclose(load_omega(path, axes="knms"), OMEGA)


@pytest.mark.parametrize("parts", [("r", "i"), ("real", "imag"), ("Re", "Im")])
def test_a_compound_of_two_parts_is_complex(tmp_path, parts):
    stored = np.empty(USERS.shape, [(name, ">f8") for name in parts[::-1]])
    stored[parts[0]], stored[parts[1]] = USERS.real, USERS.imag
    with h5py.File(tmp_path / "parts.h5", "w", userblock_size=512) as file:
        file.create_dataset("run/3.5GHz/H", data=stored, compression="gzip")
        file["run/note"] = "text"
    for variable in "run.3.5GHz.H", "/run/3.5GHz/H":
        assert_allclose(load_omega(tmp_path / "parts.h5", variable, "knms"), OMEGA)


def test_other_files_are_never_opened(tmp_path):
    other = write(tmp_path, "plain.h5", H=OMEGA)
    layout = h5py.VirtualLayout(OMEGA.shape, float)
    layout[:] = h5py.VirtualSource(other, "H", OMEGA.shape)
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["outside"] = h5py.ExternalLink(other, "/")
        file["soft"] = h5py.SoftLink("/outside/H")
        file.create_virtual_dataset("virtual", layout)
        raw = file.create_dataset("raw", OMEGA.shape, float, external=[(other, 0, OMEGA.nbytes)])
        file["cells"] = np.array([raw.ref], h5py.ref_dtype)
    for variable in "outside.H", "virtual", "raw", "cells":
        assert "never opened" in refusal(tmp_path / "links.h5", variable=variable, axes="dknm")
    assert "'/outside/H'" in refusal(tmp_path / "links.h5", variable="soft", axes="dknm")


def test_circles_and_huge_declarations_end_quickly(tmp_path):
    with h5py.File(tmp_path / "odd.h5", "w") as file:
        group = file.create_group("group")
        group["left"] = group["right"] = group
        circle = file.create_dataset("circle", (2,), h5py.ref_dtype)
        circle[:] = [circle.ref] * 2
        large = file.create_dataset("large", (4, 32, 2**20), float, chunks=(1, 32, 64))
        file["repeated"] = np.array([large.ref] * 3, h5py.ref_dtype)
        file.create_dataset("many", (2**28,), h5py.ref_dtype, chunks=True)
        file.create_dataset("chunky", (4, 32, 2), float, maxshape=(4, 32, None), chunks=(4, 32, 2**21))
    assert "say which variable" in refusal(tmp_path / "odd.h5")
    for variable in "circle", "repeated", "many", "chunky", "group" + ".left" * 30:
        assert "past the limit" in refusal(tmp_path / "odd.h5", variable=variable, axes="k:nms")


@pytest.mark.parametrize(("number", "name"), [(32001, "blosc"), (32015, "zstd")])
def test_a_missing_filter_is_named_and_not_called_damage(tmp_path, number, name):
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        layout = {"shape": (2, 4), "dtype": float, "chunks": (2, 4), "allow_unknown_filter": True}
        file.create_dataset("G", compression=number, **layout).id.write_direct_chunk((0, 0), bytes(40))
    message = refusal(tmp_path / "packed.h5", axes="km")
    assert f"filter {name} {number}" in message.lower() and "damaged" not in message
