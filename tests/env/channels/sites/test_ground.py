import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from remimo_baselines import make_allocator, problem_set
from remimo_env import Site, evaluate, load_site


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
        cases = problem_set(site, ground=ground, drops=800, p_max_dbm=35)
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
