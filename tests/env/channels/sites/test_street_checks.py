import tracemalloc

import numpy as np
import pytest

from remimo_baselines import problem_set
from remimo_env import Panel, Site, load_site
from remimo_env.channels.sites.streets import find_streets


def grid(side, step_m, corner=(0, 0, 1.5)):
    return np.argwhere(np.ones((side, side, 1))) * float(step_m) + corner


@pytest.fixture
def site_at(arrays, tmp_path):
    def make(*parts, spacing_m=None):
        positions_m = np.concatenate(parts)
        site = Site(**arrays(len(positions_m), paths=1, polarised=False) | {"positions_m": positions_m})
        if spacing_m is None:
            return site
        site.save(tmp_path / "site.npz")
        return load_site(tmp_path / "site.npz", spacing_m=spacing_m)

    return make


def routes(site, **settings):
    return problem_set(site, panel=Panel(1, 2), step_s=0.4, steps=2, drops=1, **settings)


def test_routes_that_keep_to_a_fine_patch_are_refused_with_a_remedy_that_works(site_at):
    parts = grid(40, 0.2, (-20, 0, 1.5)), grid(35, 5)
    with pytest.raises(ValueError, match=r"keep to 0\.\d% of the site's covered area.*--spacing-m 5 "):
        routes(site_at(*parts))
    thin = site_at(*parts, spacing_m=5)
    streets, _ = find_streets(thin.positions_m, thin.spacing_m)
    assert np.diff(streets.part_ranges).max() == 35**2


def test_a_patch_with_too_many_neighbours_is_refused_before_they_are_listed(site_at):
    parts = grid(100, 0.1, (200, 200, 1.5)), grid(110, 5)
    site = site_at(*parts)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"pairs of neighbouring positions, past the limit.*--spacing-m 5 "):
            routes(site)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()
    routes(site_at(*parts, spacing_m=5))


@pytest.mark.parametrize("heights_m", [[1.5], [1.5, 4.5, 9]])
def test_routes_on_positions_in_degrees_are_refused(site_at, heights_m):
    site = site_at(*(grid(20, 5e-5, (11.5, 48.1, height_m)) for height_m in heights_m))
    with pytest.raises(ValueError, match=r"only 0\.00095 m wide in x and y.*not degrees"):
        routes(site)


def test_routes_are_refused_if_all_that_is_walkable_is_a_speck(site_at):
    with pytest.raises(ValueError, match=r"only 0\.0019 m wide"):
        routes(site_at(grid(20, 1e-4), grid(10, 5, (9, 9, 1.5))))


def test_routes_are_refused_on_floors_but_not_on_a_hill(site_at):
    floors = [grid(12, 3, (0, 0, 1.5 + 3 * floor)) for floor in range(4)]
    site = site_at(*floors)
    thin = site_at(*floors, spacing_m=6)
    assert sorted(thin.positions_m.tolist()) == sorted(
        np.concatenate([grid(6, 6, each[0]) for each in floors]).tolist()
    )
    for each in site, thin:
        with pytest.raises(ValueError, match=r"through ceilings.*Site\.subset"):
            routes(each)
    routes(site.subset(site.positions_m[:, 2] < 3))
    hill = grid(20, 5) @ [[1, 0, 0.5], [0, 1, 0], [0, 0, 1]]
    routes(site_at(hill))
    embankment = grid(20, 4)
    embankment[200:, 2] += 4.2
    routes(site_at(embankment))
    routes(site_at(hill, spacing_m=12))


def test_a_small_largest_part_gets_a_warning():
    blocks = [grid(4, 2, (20 * number, 0, 0)) for number in range(11)]
    with pytest.warns(UserWarning, match="176 covered positions, at most 16"):
        find_streets(np.concatenate(blocks))
    find_streets(np.concatenate(blocks[:10]))


def test_routes_are_other_problems_where_only_the_spacing_differs(site_at):
    # Squares of 3 and of 4 m both keep every position of this grid.
    sites = [site_at(grid(12, 4), spacing_m=spacing_m) for spacing_m in (None, 3, 4)]
    assert len({problem_set(site, panel=Panel(1, 2)).identity["channels"] for site in sites}) == 1
    assert len({routes(site).identity["channels"] for site in sites}) == 3
