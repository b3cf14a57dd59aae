import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from remimo_baselines.cli.app import main
from remimo_env import Panel, load_site

NAN = np.nan
# One path leaves on the third of eight columns' beams and on the first row's. The second position has none.
TWO_USERS = {
    "power": [[-100, NAN], [NAN, NAN]],
    "phase": [[90, NAN], [NAN, NAN]],
    "aod_az": [[30, NAN], [NAN, NAN]],
    "aod_el": [[90, NAN], [NAN, NAN]],
    "aoa_az": [[-150, NAN], [NAN, NAN]],
    "aoa_el": [[80, NAN], [NAN, NAN]],
    "rx_pos": [[10, 5, 1.5], [20, 5, 1.5]],
    "tx_pos": [[0, 1, 6]],
}


@pytest.fixture
def write(tmp_path):
    def write(stem="t000_tx000_r001", suffix=".npz", **changes):
        sets = {"txrx_set_0": {"id": 0, "is_tx": True}, "txrx_set_1": {"id": 1, "is_tx": False}}
        (tmp_path / "params.json").write_text(json.dumps({"version": "4.0.5", "txrx_sets": sets}))
        for name, values in (TWO_USERS | changes).items():
            path, array = tmp_path / f"{name}_{stem}{suffix}", np.array(values, np.float32)
            np.savez(path, **{name: array}) if suffix == ".npz" else savemat(path, {name: array})
        return tmp_path

    return write


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_path_lands_on_its_beam_with_its_power(write, suffix):
    site = load_site(write(suffix=suffix))
    assert_allclose(site.gains, [[1e-5j, 0], [0, 0]], atol=1e-12)
    assert (site.arrivals_deg[0, 0].tolist(), site.station_m.tolist()) == ([80, -150], [0, 1, 6])
    for bearing_deg, beam in (None, 2), (60, 6):
        omega = load_site(write(suffix=suffix), bearing_deg=bearing_deg).omega(Panel(2, 8), 1, "distance")
        assert_allclose(omega[:, 0, 0], [16e-10 * np.eye(16)[beam], np.zeros(16)], atol=1e-16)


def test_all_sets_of_users_are_joined_but_no_base_stations(write):
    write("t000_tx000_r000", power=[[-10, NAN], [NAN, NAN]])
    write("t000_tx000_r002", **{name: [[90]] for name in list(TWO_USERS)[1:6]}, power=[[-80]], rx_pos=[[7, 7, 7]])
    site = load_site(write())
    assert_allclose(np.abs(site.gains), [[1e-5, 0], [0, 0], [1e-4, 0]])
    assert_array_equal(site.positions_m[:, 0], [10, 20, 7])


def test_one_of_several_transmitters_must_be_chosen(write, capsys):
    write("t000_tx001_r001", tx_pos=[[9, 9, 9]])
    with pytest.raises(ValueError, match=r"2 transmitters.*0 for t000_tx000, 1 for t000_tx001"):
        load_site(folder := write())
    with pytest.raises(ValueError, match="no transmitter 2"):
        load_site(folder, transmitter=2)
    assert (
        main(["channels", "convert", str(folder), f"{folder}/site.npz", "--transmitter", "1", "--bearing-deg", "9"])
        == 0
    )
    site = load_site(folder / "site.npz")
    assert (site.station_m.tolist(), site.bearing_deg) == ([9, 9, 9], 9)


def test_what_the_parameters_list_is_missed_and_keeps_its_number(write):
    write("t000_tx001_r001", tx_pos=[[9, 9, 9]])
    folder = write("t000_tx002_r001")
    sets = {"a": {"id": 0, "is_tx": True, "num_points": 3}, "b": {"id": 1, "is_rx": True}}
    (folder / "params.json").write_text(json.dumps({"txrx_sets": sets}))
    assert load_site(folder, transmitter=1).station_m.tolist() == [9, 9, 9]
    with pytest.raises(ValueError, match="t000_tx000 are missing"):
        load_site(folder, transmitter=0)
    (folder / "params.json").write_text(json.dumps({"txrx_sets": sets | {"c": {"id": 2, "is_rx": True}}}))
    with pytest.warns(UserWarning, match="t000_tx001_r002 are missing"):
        load_site(folder, transmitter=1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda write: (write() / "phase_t000_tx000_r001.npz").unlink(), "phase_t000_tx000_r001.npz is missing"),
        (lambda write: (write() / "params.json").unlink(), "params.json is missing"),
        (lambda write: (write() / "params.json").write_text("{"), "params.json is damaged"),
        (lambda write: (write() / "aoa_az_t000_tx000_r001.npz").write_bytes(b"PK\x03\x04"), "aoa_az_.*damaged"),
        (lambda write: write(aod_az=[[1, 2]]), r"aod_az must have shape \(2, 2\)"),
        (lambda write: write(aod_el=np.full((2, 2), NAN)), r"aod_el_.*not finite, at index \(0, 0\)"),
        (lambda write: None, "no DeepMIMO v4 scenario"),
    ],
)
def test_a_bad_folder_is_refused_with_its_cause(write, tmp_path, spoil, cause):
    spoil(write)
    with pytest.raises(ValueError, match=cause):
        load_site(tmp_path)
