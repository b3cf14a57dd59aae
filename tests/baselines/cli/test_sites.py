import json
import re
from dataclasses import replace

import gymnasium
import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from remimo_env import Panel, Site, load_site


def test_planar_gives_a_panel_that_convert_stores_and_the_precoders_use(run):
    panel = Panel(2, 3, 2)
    np.save("h.npy", 1e-6 * np.stack([panel.basis[:, 7].conj(), panel.basis[:, 2].conj()]))
    for suffix in "npz", "mat":
        run(f"channels convert h.npy h.{suffix} --axes km --planar 2x3x2 --port-order prc")
        assert gymnasium.make("ReMimo-v0", channels=f"h.{suffix}").observation_space.constants.panel == panel
    run("solve --channels h.mat --out power.npz")
    with np.load("power.npz") as stored:
        assert stored["panel"].tolist() == [2, 3, 2, 1, 0.5, 0, 0]
        assert_allclose(stored["precoder"], panel.basis[:, [7, 2]] * np.sqrt(stored["power_w"].sum(axis=1)), atol=1e-9)


def test_bench_names_a_site_and_takes_its_options(run):
    line = "bench --channels paris --planar 2x4 --bearing-deg 10 --pathloss distance --users 2 --drops 2 -a fast --json"
    summary = json.loads(run(line).out)
    assert (summary["name"], summary["settings"]["sizes"]) == ("paris facing 10° with traced pathloss", [2, 4, 8])
    assert "keeps the traced gains" in run(line.replace("--pathloss distance", "")).err
    assert "keeps the traced gains" not in run(line).err
    assert Panel(**summary["settings"]["panel"]) == Panel(2, 4)
    assert summary["settings"]["channels"] != json.loads(run(line.replace("10", "20")).out)["settings"]["channels"]


def test_inspect_draws_the_map(run):
    with matplotlib.rc_context({"text.usetex": True, "text.latex.preamble": r"\nosuchcommand"}):  # These do not count.
        assert "641 of them held out" in run("channels inspect munich --picture map.png").err
        run("solve --channels munich -a uniform --picture beams.png")
    red = (np.abs(imread("map.png")[..., :3] - [0.84, 0.15, 0.16]) < 0.1).all(axis=2)
    assert red.sum() > 1000
    assert "--bearing-deg 1" in run("channels inspect munich --bearing-deg 180").err
    assert "warning" not in run("channels inspect munich --bearing-deg 13").err


def test_generate_leaves_out_the_held_out_ground(run):
    run("channels generate drops.npz --scenario munich --planar 2x2 --drops 30 --bearing-deg 20 --ground training")
    site = load_site("munich", bearing_deg=20)
    with np.load("drops.npz") as stored:
        drawn = {user.tobytes() for drop in stored["omega"] for user in drop}
    assert len(drawn) > 200 and drawn <= {
        user.tobytes() for user in site.omega(Panel(2, 2), pathloss="equal")[~site.held_out]
    }


def test_generate_writes_a_clean_test_file_from_the_held_out_ground(run):
    run("channels generate test.npz --scenario munich --spacing-m 8 --ground held-out --seed 1")
    site = load_site("munich", spacing_m=8)
    with np.load("test.npz") as stored:
        drawn = {user.tobytes() for drop in stored["omega"] for user in drop}
    assert len(drawn) > 80 and drawn <= {user.tobytes() for user in site.omega(pathloss="equal")[site.held_out]}


def test_bench_and_solve_take_the_ground(run):
    options = "--channels paris --ground all --spacing-m 10 --p-max-dbm 30 -a greedy --json"
    summary = json.loads(run(f"bench --drops 1 {options}").out)
    assert summary["settings"]["ground"] == "all"
    assert json.loads(run(f"solve {options}").out)["re"] == summary["allocators"]["greedy"]["re"]


def test_generate_writes_routes_as_tracks_that_solve_plays(run):
    run("channels generate walks.npz --scenario paris --drops 2 --steps 30 --speed-kmh 9 --step-s 2 --users 3")
    with np.load("walks.npz") as stored:
        tracks = stored["omega"]
    known = {user.tobytes() for user in load_site("paris").omega(pathloss="equal")}
    assert tracks.shape == (2, 30, 3, 4, 64)
    assert all(user.tobytes() in known for user in tracks[0, 0])
    assert not np.allclose(tracks[0, 0], tracks[0, 1], atol=0)
    for channels in "walks.npz", "paris --steps 30":
        assert json.loads(run(f"solve --channels {channels} -a greedy --json").out)["steps"] == 30


def test_inspect_takes_a_sample_of_a_large_site(run):
    assert "the statistics are of 1,024 of those" in run("channels inspect munich --planar 32x32x2").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bench --channels munich --axes km", "--axes does not apply to munich"),
        ("bench --channels munich --steps 5 --ground training", "routes cross all"),
        ("bench --channels munic", "did you mean 'munich'"),
        ("bench --planar 4x8", "applies to a channel file or a site"),
        ("solve --channels munich --planar 4x8x3", "4x8x2 with two polarisations"),
        ("channels generate drops.npz --transmitter 0", "--transmitter goes with a site"),
        ("channels generate drops.npz --scenario munich", "--ground training for a file to train on"),
        ("channels generate drops.npz --ground all", "--ground goes with a site"),
        ("bench --suite munich-v1 --ground all", "--ground does not go with --suite"),
        ("bench --channels munich --spacing-m 0", "spacing_m must be positive"),
        ("channels convert munich pool.mat", "a site stays a site"),
    ],
)
def test_a_mistake_gets_one_line(run, line, cause):
    assert cause in run(line, status=1).err.splitlines()[-1]


def test_a_panels_rendering_has_its_rows_and_columns():
    omega = np.full((1, 1, 12), 1e-16)
    omega[0, 0, 6 + 3 + 2] = 1e-12
    env = gymnasium.make("ReMimoSounded-v0", channels=omega, panel=Panel(2, 3, 2), pilot_dbm=7, render_mode="ansi")
    env.reset(seed=0)
    title, first, second, *_ = env.render().splitlines()
    assert (title[-13:], first[-9:], second[-9:]) == ("pilot 7.0 dBm", "|   |   |", "|   |  █|")


@pytest.mark.parametrize(("options", "name"), [("", ": RE"), ("--steps 3", ": weighted RE")])
def test_a_pictures_title_says_which_re_it_has(run, monkeypatch, options, name):
    titles = []
    monkeypatch.setattr("remimo_baselines.cli.solve.beam_figure", lambda omega, title, *_, **__: titles.append(title))
    monkeypatch.setattr("remimo_baselines.cli.solve.save_figure", lambda figure, path: None)
    run(f"solve --channels paris --planar 2x2 -a greedy --picture last.png {options}")
    assert name in titles[0]


def test_inspect_tells_how_much_is_held_out_and_walkable(run):
    street = np.arange(200)[:, None] * [3.0, 0, 0]
    positions_m = np.concatenate([street, street[:20] + np.array([0, 50, 0]), [[0, -90, 0]]])
    angles = np.full((221, 1, 2), [90.0, 0.0])
    site = Site(np.where(np.arange(221) < 100, 1e-9j, 1e-5j)[:, None], angles, angles, positions_m)
    site.save("site.npz")
    equal, traced = json.loads(run("channels inspect site.npz --json").out)["ground"].values()
    names = "covered", "held_out", "walkable", "largest_part"
    assert [equal[name] for name in names] == [221, site.held_out.sum(), 220, 200]
    assert [traced[name] for name in names] == [121, site.held_out[100:].sum(), 120, 100]
    replace(site, positions_m=1e-5 * positions_m).save("degrees.npz")
    printed = run("channels inspect degrees.npz")
    assert "but not move" in printed.err and re.search(r"Walkable +0 \(0%\)", printed.out)
