import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines.cli.app import main
from remimo_env import load_omega
from tests.env.channels.files.writing import WRITERS, by_definition, cells, fading, refusal, write

GAINS = 1e-12 * np.random.default_rng(0).random((12, 2, 8))


@pytest.mark.parametrize("name", WRITERS)
def test_a_pattern_reads_users_in_the_order_of_their_numbers(tmp_path, name):
    users = [fading(2, 8, 3 + number % 2, seed=number) for number in range(12)]
    variables = {f"user_{number}_H": users[number] for number in np.random.default_rng(0).permutation(12)}
    path = write(tmp_path, name, **variables, user_1_position=np.ones((3, 1)))
    assert_allclose(load_omega(path, "user_*_H", "k:nms")[0], [by_definition(user) for user in users])
    assert load_omega(path, "user_*_H", "d:nms").shape == (12, 1, 2, 8)


@pytest.mark.parametrize("name", WRITERS)
def test_a_list_joins_real_and_imaginary_parts(tmp_path, name):
    tracks = fading(3, 8, 5)
    path = write(tmp_path, name, H_i=tracks.imag, H_r=tracks.real)
    expected = np.abs(np.fft.fft(tracks, axis=1, norm="ortho")) ** 2
    assert_allclose(load_omega(path, "H_r, H_i", "c:kmt")[0, :, :, 0], expected.transpose(2, 0, 1))
    assert "list the real part" in refusal(path, variable="H_*", axes="c:kmt")


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "plain.h5"])
@pytest.mark.parametrize(
    ("variable", "axes", "users"),
    [
        ("ue*.G", "k:nm", [0, 1]),
        ("data/G_*", "k:nm", [2, 3]),
        ("data.G_10,ue*.G,last", "k:nm", [3, 0, 1, 4]),
        ("last,data.G_*", "k:nm", [4, 2, 3]),
        ("drop*.G_*", "dk:nm", [[5, 6], [7, 8]]),
    ],
)
def test_lists_and_patterns_lead_through_structs_and_groups(tmp_path, name, variable, axes, users):
    pairs = {key: {"G_10": GAINS[at + 1], "G_2": GAINS[at]} for key, at in (("data", 2), ("drop1", 5), ("drop2", 7))}
    path = write(tmp_path, name, ue10={"G": GAINS[1]}, ue9={"G": GAINS[0]}, last=GAINS[4], **pairs)
    assert_array_equal(load_omega(path, variable, axes), GAINS[np.atleast_2d(users)])


def test_variables_may_hold_cells_or_nothing(tmp_path):
    path = write(tmp_path, "v5.mat", D1=cells(GAINS[:3]), D2=cells(GAINS[3:6]), G1=np.zeros((0, 0)), G2=GAINS[0])
    assert_array_equal(load_omega(path, "D*", "dk:nm"), GAINS[:6].reshape(2, 3, 2, 8))
    assert_array_equal(load_omega(path, "D2{1},D1{2},D1{3}", "k:nm")[0], GAINS[[3, 1, 2]])
    assert_array_equal(load_omega(path, "G*", "k:nm")[0], [0 * GAINS[0], GAINS[0]])


def test_an_exact_name_wins_and_only_the_star_is_special(tmp_path):
    names = {"G*": GAINS[0], "G1": GAINS[1], "G1,G2": GAINS[2], "G2": GAINS[3], "H[1]": GAINS[4], "H[0]": GAINS[5]}
    path = write(tmp_path, "plain.h5", **names, group=names)
    for prefix in "", "group.":
        for name in "G*", "G1,G2":
            assert_array_equal(load_omega(path, prefix + name, "nm")[0, 0], names[name])
        assert_array_equal(load_omega(path, f"{prefix}H[*]", "k:nm")[0], GAINS[[5, 4]])


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        ("X*", "there is no variable 'X*'; the file holds 'G1'"),
        ("G1,X", "there is no variable 'X'"),
        ("G1,", "empty name"),
        ("G1,G*", "names 'G1' more than once"),
        ("G*", "at 'Gname', every cell must hold a numeric matrix"),
        ("G1,G2", "number of beams: 'G2' has 4"),
        ("G1,G3", "'G3': omega must be finite"),
    ],
)
def test_a_refusal_names_the_variable(tmp_path, variable, cause):
    path = write(tmp_path, "v5.mat", G1=GAINS[0], G2=GAINS[1, :, :4], G3=np.nan * GAINS[2], Gname="x")
    assert cause in refusal(path, variable=variable, axes="k:nm")


def test_variables_are_held_to_the_limits_of_cells(tmp_path, monkeypatch):
    path = write(tmp_path, "plain.npz", **{f"G{number}": gains for number, gains in enumerate(GAINS)})
    monkeypatch.setattr("remimo_env.channels.files.variables.MAX_FILE_ENTRIES", 100)
    assert "limit of 100 entries" in refusal(path, variable="G*", axes="k:nm")
    monkeypatch.setattr("remimo_env.channels.files.selection.MAX_CELLS", 10)
    assert "limit of 10 cells" in refusal(path, variable="G*", axes="k:nm")


def test_the_listing_folds_numbered_names(tmp_path, capsys):
    fields = {"Name": "Tx1_Rx1", "Coeffs": fading(2, 8, 3), "Delays": np.ones((2, 8, 3)), "IndividualDelays": True}
    variables = {f"channel_{number:05}_{key}": value for number in range(1, 51) for key, value in fields.items()}
    others = {f"H{number}": GAINS[0] for number in (1, 2, 3, 10, "mean")}
    path = write(tmp_path, "v5.mat", **variables, **others, data={f"bs1_ue{k}": GAINS[k] for k in range(5)})
    assert main(["channels", "inspect", str(path)]) == 1
    out, err = capsys.readouterr()
    assert len(out.splitlines()) < 15
    assert "'channel_*_Coeffs' cells (50,) of (2, 8, 3)" in " ".join(err.split())
    assert "data.bs1_ue*" in out
    assert "H1 to H10" in out and "H*" not in out  # That pattern would take Hmean for a user.
