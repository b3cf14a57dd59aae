import pickle
from itertools import product

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import problem_set
from remimo_baselines.cli.app import main
from remimo_env import Panel, Problem, Site, estimate_omega, evaluate, load_omega, load_site
from remimo_env.channels.sites.site import site_links
from remimo_env.model.monte_carlo import drawn_fades, score_on_fades


def direction(zenith_deg, azimuth_deg):
    zenith, azimuth = np.radians([zenith_deg, azimuth_deg])
    return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def path_matrices(site, position, panel, antennas, heading_deg):
    """Return (paths, N, M) between the antennas, added up element by element."""
    slants = np.radians([0] if panel.polarisations == 1 else [-45, 45])
    fields, across = np.stack([np.cos(slants), np.sin(slants)], axis=1), direction(90, site.bearing_deg + 90)
    found = np.zeros((site.gains.shape[1], antennas, *panel.shape), complex)
    for p, n, q, row, column in np.ndindex(found.shape):
        (zenith, azimuth), gain = site.departures_deg[position, p], site.gains[position, p]
        amplitude = fields[n % len(fields)] @ gain @ fields[q] if gain.ndim else gain
        place = n // len(fields) * 0.5 * direction(90, heading_deg)
        amplitude *= np.exp(2j * np.pi * place @ direction(*site.arrivals_deg[position, p]))
        if panel.element == "sector":
            off_deg = (azimuth - site.bearing_deg + 180) % 360 - 180
            amplitude *= 10 ** ((8 - min(12 * ((zenith - 90) / 65) ** 2 + 12 * (off_deg / 65) ** 2, 30)) / 20)
        for element in range(panel.elements_per_port):
            up = np.array([0, 0, panel.vertical_spacing])
            place = 0.5 * column * across + (row * panel.elements_per_port + element) * up
            phase = place @ direction(zenith, azimuth) - element * up @ direction(90 + panel.downtilt_deg, 0)
            found[p, n, q, row, column] += amplitude * np.exp(2j * np.pi * phase) / np.sqrt(panel.elements_per_port)
    return found.reshape(len(found), antennas, -1)


@pytest.mark.parametrize(
    ("polarised", "panel", "antennas"),
    [
        (True, Panel(2, 3, 2, 3, 0.7, 6, "sector"), 4),
        (True, Panel(3, 2, 2), 3),
        (True, Panel(2, 4), 2),
        (False, Panel(3, 4, 1, 2, 0.6, -10, "sector"), 3),
    ],
)
def test_omega_is_the_mean_over_the_paths_phases(arrays, polarised, panel, antennas):
    site = Site(**arrays(3, polarised=polarised), bearing_deg=25)
    omega = site.omega(panel, antennas, "distance", seed=4)
    # Over all choices of signs, the products of different paths cancel exactly.
    signs = np.array(list(product([1, -1], repeat=3)))
    for position, heading_deg in enumerate(site_links(site, panel, antennas, "distance", 4).headings_deg):
        channels = np.tensordot(signs, path_matrices(site, position, panel, antennas, heading_deg), 1)
        assert_allclose(
            omega[position], estimate_omega(channels, "snm", panel.basis), atol=1e-7 * omega[position].max()
        )


def test_monte_carlo_samples_the_paths_themselves(arrays):
    site, panel = Site(**arrays(2, paths=2)), Panel(1, 2, 2)
    links, power = site_links(site, panel, 2, "distance"), np.array([[0.5, 0, 0.1, 0], [0, 0.3, 0, 0.1]])
    problem = Problem(links.omega(), 1)
    turns = np.exp(2j * np.pi * np.arange(64) / 64)[:, None, None]
    expected = []
    for k, (first, second) in enumerate(path_matrices(site, k, panel, 2, links.headings_deg[k]) for k in range(2)):
        beams = (first + turns * second) @ panel.basis / np.sqrt(problem.noise_w)
        everyone, others = (
            np.linalg.det(np.eye(2) + beams * each @ beams.conj().mT).real for each in (power.sum(0), power[1 - k])
        )
        expected.append(np.log2(everyone / others).mean())
    on_paths = score_on_fades(problem, power, drawn_fades(problem, 20_000, 0, links.matrices))
    assert_allclose(on_paths.rates, expected, rtol=0.02)
    assert not np.allclose(evaluate(problem, power).rates, expected, rtol=0.05)


def test_the_pathloss_sets_the_level_and_the_coverage(arrays):
    given = arrays(3, paths=1, polarised=False) | {"gains": [[10 ** (-139 / 20)], [10 ** (-141 / 20)], [0]]}
    equal, traced = (
        Site(**given).omega(Panel(2, 2), pathloss=each).mean(axis=(1, 2, 3)) for each in ("equal", "distance")
    )
    assert_allclose([equal, traced], [[1e-12, 1e-12, 0], [10**-13.9, 0, 0]], rtol=1e-9)


def test_the_default_panel_is_the_64t64r_unit(arrays):
    for polarised, grid in (True, (4, 8, 2)), (False, (4, 16, 1)):
        site = Site(**arrays(2, polarised=polarised))
        assert_array_equal(site.omega(), site.omega(Panel(*grid, 3, 0.7, 6, "sector"), 4))
    with pytest.raises(ValueError, match="without polarisation"):
        site.omega(Panel(4, 8, 2))


def test_a_file_keeps_all_of_a_site(arrays, tmp_path):
    given = arrays() | {"bearing_deg": 33.3, "station_m": [1, 2, 3]}
    Site(**given).save(tmp_path / "site.npz")
    for copy in load_site(tmp_path / "site.npz"), pickle.loads(pickle.dumps(Site(**given))):
        assert all(np.array_equal(getattr(copy, name), value) for name, value in given.items())
        assert not copy.gains.flags.writeable
    assert load_site(tmp_path / "site.npz", bearing_deg=0).bearing_deg == 0
    with pytest.raises(ValueError, match="holds a site"):
        load_omega(tmp_path / "site.npz")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"remimo_site": 2}, "square_m is missing"),
        ({"remimo_site": 3}, "needs a newer remimo"),
        ({"remimo_site": None}, "is no site"),
        ({"positions_m": None}, "positions_m is missing"),
        ({"gains": np.zeros((2**20 + 1, 1), np.int8)}, "past the limit"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(arrays, tmp_path, change, cause):
    content = arrays() | {"bearing_deg": 0, "remimo_site": 1} | change
    np.savez(tmp_path / "site.npz", **{name: value for name, value in content.items() if value is not None})
    with pytest.raises(ValueError, match=f"site.npz: .*{cause}"):
        load_site(tmp_path / "site.npz")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gains": np.ones((2, 3, 2))}, r"gains must be numbers of shape .* \(2, 3, 2\)"),
        ({"gains": [[1, np.nan, 1]] * 2}, r"gains must be finite.*\(0, 1\)"),
        ({"gains": np.broadcast_to(0, (2**20, 2**15))}, "past the limit"),
        ({"gains": np.ones((0, 3))}, "positions must be a whole number of at least 1"),
        ({"arrivals_deg": np.ones((2, 3))}, r"arrivals_deg must have shape \(2, 3, 2\)"),
        ({"departures_deg": np.full((2, 3, 2), np.inf)}, "departures_deg must be finite"),
        ({"departures_deg": np.full((2, 3, 2), -10)}, "a zenith of -10"),
        ({"positions_m": np.ones((2, 2))}, r"positions_m must have shape \(2, 3\)"),
        ({"bearing_deg": np.nan}, "bearing_deg must be a finite"),
    ],
)
def test_bad_arrays_are_refused_with_their_cause(arrays, change, cause):
    with pytest.raises(ValueError, match=cause):
        Site(**arrays(2) | change)


@pytest.mark.parametrize("ends", [["departures_deg"], ["arrivals_deg"], ["departures_deg", "arrivals_deg"]])
def test_angles_in_radians_are_refused_at_either_end(arrays, ends):
    given = arrays(2)
    with pytest.raises(ValueError, match=f"{ends[0]} .* radians.*np.degrees"):
        Site(**given | {name: np.radians(given[name]) for name in ends})


def test_a_station_straight_overhead_is_not_taken_for_radians():
    assert Site([[1e-6]], [[[178, 30]]], [[[2, -150]]], [[3, 2, 0]]).bearing_deg == 30


@pytest.mark.parametrize(
    "in_db",
    [
        lambda db: db,
        lambda db: -db,
        lambda db: db.astype(complex),
        lambda db: db - db.max(axis=1, keepdims=True),
        lambda db: np.where(db < -120, -np.inf, db),
    ],
    ids=["gains", "losses", "complex", "below the strongest", "padded"],
)
def test_gains_in_db_are_refused_with_the_formula(arrays, in_db):
    given = arrays(polarised=False)
    with pytest.raises(ValueError, match=r"look like dB.*10 \*\* \(gain_db / 20\)"):
        Site(**given | {"gains": in_db(20 * np.log10(np.abs(given["gains"])))})
    assert Site(**given | {"gains": given["gains"].real}).omega().any()


def turned(site, degrees):
    """Return the arguments of the site after turning it about its station."""
    angles = {name: getattr(site, name) + np.array([0, degrees]) for name in ("departures_deg", "arrivals_deg")}
    return {"gains": site.gains, "positions_m": site.positions_m} | angles


@pytest.mark.parametrize("degrees", [180, -97])
def test_a_site_without_a_bearing_faces_its_users_wherever_they_stand(degrees):
    paris = load_site("paris", spacing_m=20)
    ahead, elsewhere = Site(**turned(paris, 0)), Site(**turned(paris, degrees))
    assert abs(ahead.bearing_deg) < 20  # Paris was traced within 60° of +x.
    assert (elsewhere.bearing_deg - ahead.bearing_deg) % 360 == degrees % 360
    assert_allclose(elsewhere.omega(user_antennas=2), ahead.omega(user_antennas=2), rtol=1e-4, atol=1e-18)


def test_a_run_says_where_the_panel_faces(arrays):
    given = arrays(paths=1)
    given["departures_deg"][..., 1] = 150
    assert "facing 150°" in problem_set(Site(**given)).name


def test_between_two_streets_the_panel_faces_the_fuller_one(arrays):
    given = arrays(100, paths=1)
    given["departures_deg"][:, 0, 1] = np.where(np.arange(100) < 55, 80, -80)
    assert Site(**given).bearing_deg == 80


def test_a_given_or_stored_bearing_stays_and_is_said_to_face_away(arrays, tmp_path, capsys):
    given, path = arrays(), tmp_path / "site.npz"
    given["departures_deg"][..., 1] = 150
    with pytest.warns(UserWarning, match="100% .* --bearing-deg 150"):
        site = Site(**given, bearing_deg=0)
    pickle.loads(pickle.dumps(site.subset(site.held_out))).save(path)  # What is made from a site does not warn again.
    with pytest.warns(UserWarning, match="behind the panel"):
        assert load_site(path).bearing_deg == 0
    assert main(["channels", "convert", str(path), str(tmp_path / "copy.npz")]) == 0
    assert "behind the panel" in capsys.readouterr().err


def test_an_own_site_keeps_its_gains_by_every_way_in(arrays, tmp_path):
    def mean_gains(amplitude):
        site = Site(**arrays(paths=1, polarised=False) | {"gains": np.full((200, 1), amplitude)})
        site.save(tmp_path / "munich.npz")
        found = [site.omega(Panel(2, 2)).mean()]
        for channels in site, tmp_path / "munich.npz":
            env = gymnasium.make("ReMimo-v0", channels=channels, panel=Panel(2, 2))
            env.reset(seed=0)
            found += [
                env.unwrapped.problem.omega.mean(),
                problem_set(channels, panel=Panel(2, 2))[0].problem.omega.mean(),
            ]
        return found

    assert_allclose([mean_gains(1e-4j), mean_gains(1e-5j)], [[1e-8] * 5, [1e-10] * 5])


def test_only_a_citys_name_has_equal_gains():
    assert_allclose(problem_set("paris")[0].problem.omega.mean(axis=(1, 2)), 1e-12)
    assert (
        problem_set(load_site("paris")).identity["channels"]
        == problem_set("paris", pathloss="distance").identity["channels"]
    )


@pytest.mark.parametrize("pathloss", [None, "equal"])
def test_powers_in_place_of_amplitudes_are_refused(arrays, pathloss):
    with pytest.raises(ValueError, match=r"amplitudes.* not powers"):
        problem_set(Site(**arrays() | {"gains": np.abs(arrays()["gains"]) ** 2}), pathloss=pathloss)


def test_normalised_gains_are_refused_with_advice_that_works(arrays):
    site = Site(**arrays() | {"gains": 1e6 * arrays()["gains"]})
    with pytest.raises(ValueError, match=r"median gain of 1. dB is absurd.*--pathloss equal"):
        problem_set(site)
    with pytest.raises(ValueError, match=r"absurd SNR.*--pathloss equal"):
        problem_set(Site(**arrays()), noise_w=1e-25)
    assert problem_set(site, pathloss="equal")[0].problem.omega.mean() == pytest.approx(1e-12, abs=1e-20)


def test_a_sector_pattern_goes_round(arrays):
    given, panel = arrays(20), Panel(2, 2, element="sector")
    turned = given | {"departures_deg": given["departures_deg"] + [0, 360]}
    expected = Site(**given, bearing_deg=170).omega(panel, 2, "distance")
    assert_allclose(Site(**turned, bearing_deg=170).omega(panel, 2, "distance"), expected, atol=1e-18)


@pytest.mark.parametrize("panel", [None, Panel(2, 3, 2), Panel(3, 2, 1, 2, element="sector")])
def test_the_quick_mean_gain_is_that_of_omega(arrays, panel):
    links = site_links(Site(**arrays(30), bearing_deg=20), panel, 3, "distance")
    assert_allclose(links.traced_gains() * links.is_covered(links.traced_gains()), links.omega().mean(axis=(1, 2)))


def test_the_shipped_sites_are_small_and_a_misspelt_one_gets_a_hint(root):
    assert sum(path.stat().st_size for path in (root / "remimo_env/channels/sites").glob("*.npz")) < 5e6
    assert [round(len(load_site(name).gains), -3) for name in ("munich", "paris")] == [3000, 3000]
    with pytest.raises(ValueError, match="did you mean 'munich'"):
        load_site("munic")


def test_a_bearing_that_loses_much_of_a_sector_gets_a_warning(arrays):
    with pytest.warns(UserWarning, match="behind the panel: 39%.*--bearing-deg 1"):
        load_site("munich", bearing_deg=90)
    load_site("munich", bearing_deg=45)
    for bearing_deg in range(0, 360, 45):  # A station in the middle has no better bearing.
        Site(**arrays(400), bearing_deg=bearing_deg)
