"""Files from Octave, files that only bear the name of data, and sound files that the machine cannot read."""

import errno
import gzip
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from remimo_env import load_omega
from remimo_env.channels.files import spans
from tests.env.channels.files.writing import by_hand, element, matrix, refusal, write

OMEGA = np.random.default_rng(0).random((3, 2, 8)) * 1e-12


def octave_variables(chars):
    """Return a struct and a cell array with char matrices before and after the gains, and then the gains alone."""

    def overstated(data, char_matrices):
        return data[:4] + struct.pack("<I", len(data) - 8 + 4 * char_matrices) + data[8:]

    def gains(name=b""):
        return matrix(6, OMEGA.shape, element(9, OMEGA.tobytes("F")), name)

    pol = overstated(matrix(4, (2, 2), struct.pack("<HH", 16, 4) + b"acbd"), 1)
    inner = overstated(matrix(1, (1, chars), pol * chars), chars)
    fields = element(5, struct.pack("<i", 4)) + element(1, b"pol\0H\0\0\0end\0")
    return [
        overstated(matrix(2, (1, 1), fields + inner + gains() + pol, b"s"), chars + 1),
        overstated(matrix(1, (1, 2), pol + gains(), b"c"), 1),
        gains(b"G"),
    ]


@pytest.mark.parametrize("chars", [1, 2, 16])
@pytest.mark.parametrize("compressed", [False, True])
def test_octaves_char_matrices_do_not_stand_in_the_way(tmp_path, chars, compressed):
    variables = octave_variables(chars)
    if compressed:
        variables = [struct.pack("<II", 15, len(packed)) + packed for packed in map(zlib.compress, variables)]
    path = by_hand(tmp_path, b"".join(variables), title=b"MATLAB 5.0 MAT-file, written by Octave 7.3.0")
    for variable in "s.H", "c{2}", "G":
        assert_array_equal(load_omega(path, variable, "knm")[0], OMEGA)


@pytest.mark.parametrize("name", ["octave.mat", "octave.h5"])
def test_octaves_hdf5_is_refused_with_its_remedy(tmp_path, name):
    with h5py.File(tmp_path / name, "w") as file:
        for group in file.create_group("H"), file.create_group("G"):
            group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
            group["type"], group["value"] = np.bytes_("matrix"), OMEGA.T
    for variable in None, "H", "H.value":
        assert "in Octave, and save it again with save -v7" in refusal(tmp_path / name, variable=variable, axes="knm")


@pytest.mark.parametrize("suffix", [".mat", ".h5", ".npz", ".csv"])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"# Created by Octave 7.3.0\n# name: H\n# type: matrix\n", ("Octave's text", "-v7")),
        (b"Octave-1-L\0\1\0\0\0H", ("Octave's binary", "-v7")),
        (gzip.compress(b"# Created by Octave", mtime=0), ("gzip", "unpack")),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", ("LFS pointer", "git lfs pull")),
        (b"\n\n<!DOCTYPE html>\n<html lang='en'>", ("HTML page", "download")),
        (b"<HTML><body>404", ("HTML page", "download")),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_other_content_is_named_with_its_own_remedy(tmp_path, suffix, content, words):
    (tmp_path / f"data{suffix}").write_bytes(content)
    message = refusal(tmp_path / f"data{suffix}")
    assert all(word in message for word in words)


def test_a_table_may_bear_octaves_title(tmp_path):
    (tmp_path / "table.csv").write_text("# Created by Octave\nuser,antenna,beam,gain\n0,0,0,1e-12\n")
    assert load_omega(tmp_path / "table.csv").item() == 1e-12


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate")])
def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, error):
    def fail(*_, **__):
        raise error

    path = write(tmp_path, "plain.npz", G=OMEGA)
    monkeypatch.setattr(np.lib.format, "read_array", fail)
    assert "not enough free memory" in refusal(path, axes="knm")


def test_a_file_that_another_process_writes_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    path = write(tmp_path, "plain.h5", G=OMEGA)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert "another process holds it open" in refusal(path, axes="knm")
    assert_array_equal(load_omega(path, axes="knm")[0], OMEGA)


def test_a_compressed_struct_is_not_unpacked_again_for_each_field(tmp_path, monkeypatch):
    path = write(tmp_path, "v7.mat", omega=OMEGA[0], log={f"field{i}": np.zeros((16, 16)) for i in range(100)})
    unpack, blocks = spans.PackedSpan._unpack, []
    monkeypatch.setattr(spans, "_BLOCK_BYTES", 8192)
    monkeypatch.setattr(spans.PackedSpan, "_unpack", lambda span, number: blocks.append(number) or unpack(span, number))
    assert_array_equal(load_omega(path, axes="nm")[0, 0], OMEGA[0])
    assert len(blocks) <= 2 * (max(blocks) + 2)


@pytest.mark.parametrize(
    ("name", "save"),
    [("g.npy", np.save), ("g.npz", np.savez), ("g.mat", lambda file, drop: savemat(file, {"G": drop}))],
)
def test_drops_that_were_saved_one_by_one_into_an_open_file_are_refused(tmp_path, name, save):
    with (tmp_path / name).open("wb") as file:
        for _ in range(20):
            save(file, OMEGA)
    assert "stack them" in refusal(tmp_path / name, axes="knm")
