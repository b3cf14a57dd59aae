import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from remimo_baselines import problem_set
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
AODT = json.dumps({"rt_params": {"raytracer_name": "Aerial Omniverse Digital Twin"}})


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
    for bearing_deg, beam in (None, 0), (0, 2), (60, 6):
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
    sets = {"a": {"id": 0, "is_tx": True, "num_points": 3.0}, "b": {"id": 1, "is_rx": True}}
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
        (lambda write: write(power=np.full((2, 2), NAN)), "transmitter 0 for t000_tx000 has no path"),
        (lambda write: write(**{name: np.empty((2, 0)) for name in list(TWO_USERS)[:6]}), "has no path"),
        (lambda write: (write() / "params.json").write_text(AODT), "AODT converter, which stores elevations"),
        (lambda write: None, "no DeepMIMO v4 scenario"),
    ],
)
def test_a_bad_folder_is_refused_with_its_cause(write, tmp_path, spoil, cause):
    spoil(write)
    with pytest.raises(ValueError, match=cause):
        load_site(tmp_path)


def test_transmitters_go_by_their_names_too(write, capsys):
    write("t003_tx000_r001")
    folder = write("t004_tx000_r001")
    sets = {"a": {"id": 3, "is_tx": True, "name": "TX_5"}, "b": {"id": 4, "is_tx": True, "name": "TX_1"}}
    (folder / "params.json").write_text(json.dumps({"txrx_sets": sets}))
    with pytest.raises(ValueError, match=r"0 for t003_tx000 \(TX_5\), 1 for t004_tx000 \(TX_1\)"):
        load_site(folder)
    assert main(["channels", "inspect", str(folder), "--transmitter", "1"]) == 0
    assert "the transmitter is number 1 for t004_tx000 (TX_1)" in capsys.readouterr().err


@pytest.mark.parametrize("parameters_at_the_top", [True, False])
def test_a_folder_of_scenes_names_one_that_loads(write, parameters_at_the_top):
    for number in 10, 2:
        files = [path for path in write().iterdir() if path.is_file()]
        scene = files[0].parent / f"scene_{number}"
        scene.mkdir()
        for path in files:
            if path.suffix != ".json" or not parameters_at_the_top:
                path.rename(scene / path.name)
    for way_in in load_site, problem_set:
        with pytest.raises(ValueError, match="give one of those, such as") as refusal:
            way_in(str(scene.parent))
        assert str(refusal.value).endswith(str(scene))
    assert len(load_site(scene).gains) == 2


def test_a_zip_of_a_scenario_is_to_be_unpacked(write, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    shutil.make_archive("city", "zip", write())
    for way_in in load_site, problem_set:
        with pytest.raises(ValueError, match="unpack it"):
            way_in("city.zip")


def test_a_folder_that_is_too_large_names_a_spacing_that_loads(write, monkeypatch):
    x, y = np.divmod(np.arange(3600), 60)
    positions = 0.5 * np.stack([x, y, 0 * x], axis=1)
    for stem, rows in ("t000_tx000_r001", slice(1000)), ("t000_tx000_r002", slice(1000, None)):
        paths = dict.fromkeys(list(TWO_USERS)[1:6], np.full((3600, 1), 80)[rows]) | {"aod_az": 20 * (y[rows, None] % 4)}
        folder = write(stem, **paths, power=-100 - x[rows, None] / 2, rx_pos=positions[rows])
    whole = load_site(folder)
    monkeypatch.setattr("remimo_env.channels.sites.deepmimo.MAX_POSITIONS", 500)
    with pytest.raises(ValueError, match=r"3,600 positions, past the limit .* --spacing-m 2,"):
        load_site(folder)
    thin, kept = load_site(folder, spacing_m=2), (x % 4 == 0) & (y % 4 == 0)
    assert_array_equal(thin.positions_m, positions[kept])
    assert_allclose(20 * np.log10(np.abs(thin.gains[:, 0])), -100 - x[kept] / 2)
    assert_array_equal(thin.held_out, whole.held_out[kept])
    assert thin.bearing_deg == whole.bearing_deg == 30


def test_a_station_that_the_converter_split_in_two_is_no_user(write):
    write("t000_tx000_r001", rx_pos=[[0, 1, 6], [0, 1, 6]])
    folder = write("t000_tx000_r002")
    for users_origin in 7, 3:  # A converter may give all sets one number.
        sets = {
            "a": {"id": 0, "id_orig": 3, "name": "BS", "is_tx": True, "is_rx": False},
            "b": {"id": 1, "id_orig": 3, "name": "BS", "is_tx": False, "is_rx": True},
            "c": {"id": 2, "id_orig": users_origin, "name": "Grid", "is_tx": False, "is_rx": True},
        }
        (folder / "params.json").write_text(json.dumps({"txrx_sets": sets}))
        assert_array_equal(load_site(folder).positions_m, TWO_USERS["rx_pos"])
