import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from remimo_baselines import make_allocator, problem_set
from remimo_env import Panel, Site, evaluate, load_site
from remimo_env.envs.settings import Settings


def rectangle(width_m, depth_m, spacing_m=2.0):
    """A grid in front of a station of 15 m, with the direct path alone."""
    x, y = np.meshgrid(20 + np.arange(0, depth_m, spacing_m), np.arange(-width_m / 2, width_m / 2, spacing_m))
    positions = np.stack([x.ravel(), y.ravel(), np.full(x.size, 1.5)], axis=1)
    offsets = positions - [0, 0, 15]
    distances = np.linalg.norm(offsets, axis=1)
    zeniths, azimuths = np.arccos(offsets[:, 2] / distances), np.arctan2(offsets[:, 1], offsets[:, 0])
    departures = np.degrees(np.stack([zeniths, azimuths], axis=1))[:, None]
    return Site(0.007 / distances[:, None], departures, departures * [-1, 1] + 180, positions)


@pytest.mark.parametrize(("width_m", "depth_m"), [(80, 80), (100, 100), (300, 80)])
def test_the_held_out_ground_has_the_re_of_the_whole_site(width_m, depth_m):
    fast, site = make_allocator("fast"), rectangle(width_m, depth_m)

    def mean_re(ground):
        cases = problem_set(site, ground=ground, drops=800, p_max_dbm=35, pathloss="equal")
        return np.mean([evaluate(case.problem, fast(case.problem)).re for case in cases])

    assert mean_re("held-out") == pytest.approx(mean_re("all"), rel=0.05)


@pytest.mark.parametrize(("side_m", "spacing_m", "square_m"), [(400, 4, 20), (100, 1, 5), (2, 0.02, 20 / 256)])
def test_every_row_and_column_has_one_whole_square_in_five(side_m, spacing_m, square_m):
    site = rectangle(side_m, side_m, spacing_m)
    squares = np.floor(site.positions_m[:, :2] / square_m)
    held, free = (np.unique(squares[mask], axis=0) for mask in (site.held_out, ~site.held_out))
    assert len(held) + len(free) == len(np.unique(squares, axis=0))
    for axis in 0, 1:
        lines, counts = np.unique(held[:, axis], return_counts=True)
        assert_array_equal(lines, np.unique(squares[:, axis]))
        assert np.abs(counts - len(lines) / 5).max() < 1


@pytest.mark.parametrize("spacing_m", [25, 50, 100, 200])
def test_a_coarse_grid_is_split_too(spacing_m):
    assert rectangle(20 * spacing_m, 20 * spacing_m, spacing_m).held_out.mean() == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize("name", ["munich", "rectangle"])
def test_no_position_changes_its_side(name, tmp_path):
    whole = load_site(name) if name == "munich" else rectangle(100, 100)
    x, y, _ = whole.positions_m.T
    for mask in whole.gains.reshape(len(x), -1).any(axis=1), (x > 45) | (y > 0), x > 100:
        part = whole.subset(mask)
        part.save(tmp_path / "part.npz")
        copies = load_site(tmp_path / "part.npz"), pickle.loads(pickle.dumps(part)), replace(part, bearing_deg=5)
        for each in part, *copies:
            assert_array_equal(each.positions_m, whole.positions_m[mask])
            assert_array_equal(each.gains, whole.gains[mask])
            assert_array_equal(each.held_out, whole.held_out[mask])


def test_thinning_leaves_one_position_in_each_square_on_its_old_side():
    whole, thin = load_site("munich"), load_site("munich", spacing_m=12)
    squares = [[*map(tuple, np.floor(site.positions_m[:, :2] / 12))] for site in (whole, thin)]
    assert sorted(squares[1]) == sorted(set(squares[0]))
    sides = dict(zip(map(tuple, whole.positions_m), whole.held_out, strict=True))
    assert thin.held_out.tolist() == [sides[tuple(position)] for position in thin.positions_m]


def test_a_run_under_another_split_is_on_other_channels(tmp_path):
    munich = load_site("munich")
    munich.save(tmp_path / "copy.npz")
    sites = munich, tmp_path / "copy.npz", replace(munich, split=None)
    shipped, copied, split_anew = (problem_set(site).identity["channels"] for site in sites)
    assert shipped == copied != split_anew


@pytest.mark.parametrize(("mask", "cause"), [([0, 1], "2500 booleans"), (np.zeros(2500, bool), "no position")])
def test_a_bad_mask_is_refused(mask, cause):
    with pytest.raises(ValueError, match=cause):
        rectangle(100, 100).subset(mask)


def road(step_m, y_m):
    angles = np.full((400, 1, 2), [90.0, 0.0])
    return Site(np.full((400, 1), 1e-5j), angles, angles, np.arange(400)[:, None] * [step_m, 0, 0] + [0, y_m, 1.5])


@pytest.mark.parametrize("step_m", [25, 50, 100])
def test_a_road_is_held_out_and_validated_wherever_it_lies(step_m):
    for y_m in range(0, 400, 20):
        site = road(step_m, y_m)
        assert site.held_out.mean() == pytest.approx(0.2, abs=0.051)
        _, validation = Settings(channels=site, panel=Panel(1, 2), user_antennas=1).source.split()
        assert len(validation.tracks) >= 30


def test_a_road_keeps_the_split_and_the_runs_that_worked_in_release_1_3():
    assert_array_equal(road(25, 0).held_out, np.arange(400) * 25 // 20 % 5 == 2)
    widened = road(25, 80)
    assert widened.split.is_widened
    assert (
        problem_set(widened, ground="all", pathloss="equal").identity["channels"].startswith("sha256:d466f24504439cde")
    )


def test_thinning_that_misses_the_held_out_squares_is_named_as_the_cause(tmp_path):
    rectangle(1000, 1000, 10).save(tmp_path / "site.npz")
    with pytest.raises(ValueError, match=r"after thinning to 100 m, its squares of 20 m .*no multiple") as refusal:
        problem_set(load_site(tmp_path / "site.npz", spacing_m=100))
    assert "path" not in str(refusal.value)
    assert len(problem_set(load_site(tmp_path / "site.npz", spacing_m=90))) == 120
