import struct
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_env import load_omega
from remimo_env.channels.files import spans
from tests.env.channels.files.writing import (
    MATLAB,
    by_definition,
    by_hand,
    cells,
    element,
    fading,
    matrix,
    refusal,
    structs,
    write,
)

USERS = fading(6, 2, 32, 8)
OMEGA = np.array([by_definition(user) for user in USERS])
NOTHING = np.zeros((0, 0))


def deepmimo(*stations):
    return cells({"loc": np.ones(3), "user": cells({"loc": np.ones(3), "channel": h} for h in s)} for s in stations)


@pytest.mark.parametrize("name", [*MATLAB, "plain.h5"])
def test_a_path_leads_through_structs_and_groups(tmp_path, name):
    path = write(tmp_path, name, data={"H": USERS, "carrier": 3.5e9, "site": {"positions": np.ones((6, 3))}})
    assert_allclose(load_omega(path, "data.H", "knms")[0], OMEGA)
    for variable in None, "data", "data.G", "data.H.real":
        assert "'data.H' (6, 2, 32, 8), 'data.site.positions' (6, 3)" in refusal(path, variable=variable, axes="knms")
    assert "struct" in refusal(path)


@pytest.mark.parametrize("name", MATLAB)
def test_deepmimos_nesting_loads_as_a_drop_or_a_pool(tmp_path, name):
    path = write(tmp_path, name, dataset=deepmimo(USERS))
    assert "'dataset.user.channel' cells (1, 1) of cells (1, 6) of (2, 32, 8)" in refusal(path)
    assert "a letter for each of [6], a colon, and a letter for each of [2, 32, 8]" in refusal(
        path, variable="dataset.user.channel"
    )
    for axes in "k:nms", "dk:nms", "knms":
        assert_allclose(load_omega(path, "dataset.user.channel", axes), OMEGA[None])
    assert_allclose(load_omega(path, "dataset.user.channel", "d:nms"), OMEGA[:, None])


@pytest.mark.parametrize("name", MATLAB)
def test_one_of_several_base_stations_can_be_picked(tmp_path, name):
    path = write(tmp_path, name, dataset=deepmimo(USERS[:3], USERS[3:]), sites=structs("H", USERS))
    assert_allclose(load_omega(path, "dataset.user.channel", "dk:nms"), OMEGA.reshape(2, 3, 2, 32))
    assert_allclose(load_omega(path, "dataset{2}.user.channel", "k:nms")[0], OMEGA[3:])
    assert_allclose(load_omega(path, "sites{5}.H", "nms")[0, 0], OMEGA[4])
    assert "numbered from 1 to 2" in refusal(path, variable="dataset{0}.user.channel")
    uneven = write(tmp_path, name, dataset=deepmimo(USERS[:2], USERS[2:]))
    assert "differ in shape, (1, 2) and (1, 4)" in refusal(uneven, variable="dataset.user.channel", axes="dk:nms")


@pytest.mark.parametrize("name", MATLAB)
def test_users_may_lack_paths_antennas_samples_or_imaginary_parts(tmp_path, name):
    users = [NOTHING, USERS[0], np.zeros((2, 32, 8)), USERS[1, :1, :, :3], USERS[2, :, :, 0], USERS[3].real[:, :, 0]]
    expected = np.zeros((6, 2, 32))
    expected[1], expected[3, :1] = OMEGA[0], by_definition(users[3])
    expected[4], expected[5] = by_definition(users[4][..., None]), by_definition(users[5][..., None])
    path = write(tmp_path, name, H=cells(users), user=structs("H", users))
    for variable in "H", "user.H":
        assert_allclose(load_omega(path, variable, "k:nms")[0], expected, atol=1e-22)


@pytest.mark.parametrize("name", MATLAB)
def test_a_cell_per_drop_needs_the_colon(tmp_path, name):
    drops = fading(20, 32, 4)
    path = write(tmp_path, name, H=cells(drops))
    for axes in "dmks", "dmk":
        assert "for 'd:mk" in refusal(path, axes=axes)
    expected = [[by_definition(user[None, :, None]) for user in drop.T] for drop in drops]
    assert_allclose(load_omega(path, axes="d:mk"), expected)
    with pytest.raises(ValueError, match=r"may mean 'dk:ms' .* for 'd:km"):
        load_omega(write(tmp_path, name, H=cells(fading(10, 8, 64))), axes="dkms")


@pytest.mark.parametrize(
    ("items", "axes", "cause"),
    [
        ([USERS[0], NOTHING], "d:kms", "cell 1 (counted from 0) is empty"),
        ([NOTHING, NOTHING], "k:nms", "empty"),
        ([USERS[0], USERS[1, :, :16]], "k:nms", "number of beams: cell 1 (counted from 0) has 16"),
        ([USERS[0], USERS[1, :1]], "d:kms", "number of users"),
        ([USERS[0], USERS[1, :1]], "s:nmk", "one shape"),
        ([USERS[0], USERS[1] * np.nan], "k:nms", "cell 1 (counted from 0): the samples hold NaN"),
        ([OMEGA[0], -OMEGA[1]], "k:nm", "cell 1 (counted from 0): omega must be finite and non-negative"),
        ([USERS[0], cells(USERS)], "k:nms", "others hold further cells"),
        ([cells(USERS), USERS[0]], "dk:nms", "others hold further cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_cells_that_do_not_go_together_are_named(tmp_path, items, axes, cause):
    assert cause in refusal(write(tmp_path, "v7.mat", H=cells(items)), axes=axes)


def test_objects_do_not_stand_in_the_way(tmp_path):
    def string(name):
        labels = b"".join(element(1, label) for label in (name, b"MCOS", b"string"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + labels + matrix(13, (1, 1), element(6, bytes(4))))

    numbers = element(9, OMEGA.tobytes("F"))
    fields = element(5, struct.pack("<i", 8)) + element(1, b"label\0\0\0G\0\0\0\0\0\0\0")
    beside = string(b"scenario") + matrix(6, OMEGA.shape, numbers, b"Omega")
    within = matrix(2, (1, 1), fields + string(b"") + matrix(6, OMEGA.shape, numbers), b"data")
    path = by_hand(tmp_path, beside + within + matrix(9, (1, 8), element(2, bytes(8))))
    for variable in None, "data.G":
        assert_array_equal(load_omega(path, variable, "knm")[0], OMEGA)
    assert "of type object" in refusal(path, variable="scenario")

    with h5py.File(write(tmp_path, "v73.mat", G=OMEGA), "a") as file:
        file.create_dataset("scenario", data=np.ones((6, 2), "u4")).attrs["MATLAB_class"] = "string"
    assert_array_equal(load_omega(tmp_path / "v73.mat", axes="knm")[0], OMEGA)


def test_big_endian_doubles_that_are_stored_as_short_integers_load(tmp_path):
    numbers = element(4, struct.pack(">4H", 1, 2, 3, 400), ">")
    path = by_hand(tmp_path, matrix(6, (2, 2), numbers, b"G", ">"), ">")
    assert_array_equal(load_omega(path, axes="nm")[0, 0], [[1, 3], [2, 400]])


def test_compressed_data_is_read_across_blocks_and_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(spans, "_BLOCK_BYTES", 1000)
    path = write(tmp_path, "v7.mat", data={"H": cells(USERS), "more": fading(500)})
    assert_allclose(load_omega(path, "data.H", "k:nms")[0], OMEGA)
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    assert "damaged" in refusal(path, variable="data.H", axes="k:nms")


def test_nested_headers_past_the_limits_are_refused_without_reading(tmp_path):
    deep = matrix(6, (2, 4), element(9, bytes(64)))
    for _ in range(2000):
        deep = matrix(1, (1, 1), deep)
    for shape, contents in [
        ((1, 1), deep),
        ((1, 1), matrix(6, (2**15, 2**15), b"")),
        ((1, 1), matrix(6, (1,) * 100, b"")),
        ((1, 2000), matrix(1, (1, 2000), b"")),
        ((1, 2**30), b""),
        ((1, 3), matrix(6, (4, 2**25), b"") * 3),
    ]:
        packed = zlib.compress(matrix(1, shape, contents, b"H"))
        path = by_hand(tmp_path, struct.pack("<II", 15, len(packed)) + packed)
        assert "past the limit" in refusal(path, variable="H", axes="k:sm")
        refusal(path)


def test_padding_counts_towards_the_limit(tmp_path):
    path = write(tmp_path, "v7.mat", H=cells([np.ones((32, 4096)), *[NOTHING] * 3000]))
    assert "past the limit" in refusal(path, axes="d:nm")
