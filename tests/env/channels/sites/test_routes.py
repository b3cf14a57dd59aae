import pickle
from copy import deepcopy
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree, distance_matrix

from remimo_baselines import Scheduler, policy_allocator, problem_set
from remimo_env import Panel, Site, load_site
from remimo_env.channels.sites.streets import _find_way, find_streets
from remimo_env.channels.streams import Stream, stream_rng
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings
from remimo_env.envs.street_map import StreetMap, draw_street_map

MUNICH = {"channels": "munich", "pathloss": "distance", "step_s": 0.4}
SMALL = {"panel": Panel(2, 2, 2), "users": 3, "user_antennas": 2}


def walk(env, seed=0):
    """Return (steps, K, 3) positions, and the true Ω there."""
    env.reset(seed=seed)
    steps, ended = [], False
    while not ended:
        steps.append((env.unwrapped.positions_m, env.unwrapped.true_problem.omega))
        ended = env.step(env.action_space.sample())[2]
    return map(np.array, zip(*steps, strict=True))


@pytest.fixture
def street(arrays):
    """One straight street with a position every 7 m."""
    return Site(**arrays(40) | {"positions_m": np.arange(40)[:, None] * [7.0, 0, 0]})


def test_users_keep_their_speed_but_where_they_turn_back(street):
    env = gymnasium.make("ReMimoMobile-v0", channels=street, speed_kmh=(18, 36), step_s=0.5, steps=400, **SMALL)
    positions, _ = walk(env)
    moves = np.diff(positions[..., 0], axis=0)
    strides = np.abs(moves).max(axis=0)
    assert ((strides > 2.5) & (strides < 5)).all() and len(set(strides.round(3))) == 3
    shorter = ~np.isclose(np.abs(moves), strides)
    turns = moves[:-2] * moves[2:] < 0
    assert 0 < shorter.mean() < 0.1 and turns[shorter[1:-1]].all()


@pytest.mark.parametrize("speed_kmh", [0, 30, 900])
def test_omega_is_the_sites_at_a_position_and_their_blend_between_two(street, speed_kmh):
    env = gymnasium.make("ReMimoMobile-v0", channels=street, pathloss="distance", speed_kmh=speed_kmh, **SMALL)
    positions, omega = walk(env)
    known = street.omega(SMALL["panel"], 2, "distance").reshape(40, -1)
    expected = np.stack([np.interp(positions[..., 0], 7.0 * np.arange(40), entry) for entry in known.T], axis=-1)
    assert_allclose(omega.reshape(expected.shape), expected, rtol=1e-9)


def test_users_stay_on_covered_ground_and_cross_all_of_it():
    site, env = load_site("munich"), gymnasium.make("ReMimoMobile-v0", **MUNICH)
    covered = site.omega(pathloss="distance").any(axis=(1, 2, 3))
    walks = [tuple(walk(env, seed)) for seed in range(20)]
    positions = np.concatenate([each[0] for each in walks], axis=1)
    distances, nearest = KDTree(site.positions_m[covered]).query(positions)
    assert distances.max() <= 4.375 / np.sqrt(2) + 1e-6  # Half of a diagonal.
    assert distances[0].max() == 0
    assert min(each[1].mean(axis=(2, 3)).min() for each in walks) >= 1e-14
    assert site.held_out[covered][nearest].mean() == pytest.approx(0.2, abs=0.08)
    assert np.linalg.norm(np.diff(positions, axis=0), axis=2).max() <= 60 / 3.6 * 0.4


def test_a_way_is_as_short_as_scipys():
    rng = np.random.default_rng(0)
    grid = np.argwhere(rng.random((25, 25, 1)) < 0.7) * [3.0, 3.0, 0]
    streets, _ = find_streets(grid)
    distances = distance_matrix(streets.places_m, streets.places_m)
    shortest = shortest_path(np.where(distances <= 4.5, distances, 0))
    assert_array_equal(np.isfinite(shortest).sum(axis=1), np.diff(streets.part_ranges)[:, 0])
    for here, destination in rng.permutation(np.argwhere(np.isfinite(shortest)))[:200]:
        onwards, expected, length = np.empty(len(distances), int), shortest[here, destination], 0
        _find_way(streets, here, destination, onwards)
        while here != destination:
            assert distances[here, onwards[here]] <= 4.5
            length, here = length + distances[here, onwards[here]], onwards[here]
        assert length == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        (np.random.default_rng(0).uniform(0, 500, (200, 3)) * [1, 1, 0], "only .* are in chains of 10 or more"),
        (np.zeros((200, 3)), "at one place only"),
    ],
)
def test_a_site_without_connected_ground_is_refused(arrays, places, cause):
    with pytest.raises(ValueError, match=f"no connected ground.*{cause}"):
        gymnasium.make("ReMimoMobile-v0", channels=Site(**arrays() | {"positions_m": places}))


def grid_site(arrays, x_step_m, y_step_m):
    positions_m = np.argwhere(np.ones((30, 30, 1))) * [x_step_m, y_step_m, 0.0]
    return Site(**arrays(900) | {"positions_m": positions_m})


def farthest_walk_m(site):
    env = gymnasium.make("ReMimoMobile-v0", channels=site, speed_kmh=60, steps=200, step_s=0.4, **SMALL)
    positions, _ = walk(env)
    return np.ptp(positions[..., :2], axis=0).min()


@pytest.mark.parametrize(("steps_m", "spacing_m"), [((4, 4), 5), ((4, 4), 7), ((3, 3), 4), ((2, 5), 5)])
def test_thinning_leaves_the_streets_whole(arrays, tmp_path, steps_m, spacing_m):
    grid_site(arrays, *steps_m).save(tmp_path / "whole.npz")
    site = load_site(tmp_path / "whole.npz", spacing_m=spacing_m)
    site.subset(site.positions_m[:, 0] > 0).save(tmp_path / "thin.npz")
    assert farthest_walk_m(site) > 30
    assert farthest_walk_m(load_site(tmp_path / "thin.npz", spacing_m=1)) > 30


def test_thinning_does_not_lead_through_a_wall(arrays, tmp_path):
    site = grid_site(arrays, 4, 4)
    site.subset(np.abs(site.positions_m[:, 0] - 62) > 3).save(tmp_path / "walled.npz")
    site = load_site(tmp_path / "walled.npz", spacing_m=5)
    streets, _ = find_streets(site.positions_m, site.spacing_m)
    assert len(np.unique(streets.part_ranges, axis=0)) == 2


def test_ground_that_falls_apart_gets_a_warning(arrays):
    with pytest.warns(UserWarning, match="cannot go far .* 900 covered positions, at most 30 .*--spacing-m"):
        assert farthest_walk_m(grid_site(arrays, 2, 5)) == 0
    three_rows = np.argwhere(np.ones((20, 3, 1))) * [4.0, 10.0, 1.0]
    with pytest.warns(UserWarning, match="60 covered positions, at most 20"):
        find_streets(three_rows)


def test_positions_in_kilometres_are_refused_even_at_a_crawl():
    with pytest.raises(ValueError, match=r"only 0\.076 m wide"):
        find_streets(np.argwhere(np.ones((20, 20, 1))) * 0.004, longest_stride_m=0.01)


def test_positions_that_stand_twice_count_once(arrays, street):
    twice = Site(**arrays(80) | {"positions_m": np.tile(street.positions_m, (2, 1))})
    envs = (gymnasium.make("ReMimoMobile-v0", channels=each, pathloss="equal") for each in (street, twice))
    once, doubled = (next(walk(env)) for env in envs)
    assert_array_equal(once, doubled)


def test_routes_cannot_keep_to_a_part_of_the_ground():
    assert problem_set("munich", steps=2).identity["ground"] == "all"
    with pytest.raises(ValueError, match="routes cross all"):
        problem_set("munich", steps=2, ground="held-out")


def test_no_route_of_training_or_validation_is_a_suites():
    def starts(episode):
        return frozenset(user.tobytes() for user in episode.true_problem.omega)

    suite, settings = [starts(case.start()) for case in problem_set("munich-mobile-v1")], MobileSettings(**MUNICH)
    rngs = [
        stream_rng(stream, seed, n)
        for stream in (Stream.TRAINING, Stream.VALIDATION)
        for seed in (0, 9)
        for n in range(60)
    ]
    trained = [starts(Episode(settings, rng)) for rng in rngs + list(map(np.random.default_rng, range(60)))]
    shared = [len(one & other) for one in suite for other in trained]
    assert 0 < max(shared) <= 3  # They stand on the same streets, but only by chance on the same spot.
    assert starts(Episode(settings, stream_rng(Stream.SUITE, 9, 0))) == suite[0]


@pytest.mark.parametrize("copy", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_an_episode_is_copied_on_its_way(street, copy):
    env = Scheduler(gymnasium.make("ReMimoMobile-v0", channels=street, **SMALL))
    env.reset(seed=1)
    env.step(np.zeros(3))
    outcomes = []
    for each in copy(env), env:
        outcomes.append([(each.step(np.ones(3))[1], each.unwrapped.positions_m.tolist()) for _ in range(5)])
    assert outcomes[0] == outcomes[1] and outcomes[0][0][1] != outcomes[0][-1][1]


def test_positions_are_for_the_user_of_the_environment_alone(street):
    class Locating(gymnasium.ObservationWrapper):
        def observation(self, observation):
            return observation + self.unwrapped.positions_m[0, 0]

    assert gymnasium.make("ReMimoMobile-v0").unwrapped.positions_m is None
    with pytest.raises(ValueError, match="positions_m, which an allocator does not see"):
        policy_allocator(np.tanh, wrap=Locating).check_problem(problem_set(street, steps=2, **SMALL)[0].problem)


def test_a_map_credits_a_shipped_city_however_it_comes_in(street):
    paris = load_site("paris")
    for site, credits in (
        (paris.subset(paris.positions_m[:, 0] > 0), 1),
        (replace(street, station_m=paris.station_m), 0),
    ):
        axes = Figure().subplots()
        draw_street_map(axes, StreetMap(site, np.ones(len(site.gains)), site.positions_m[:2]), None)
        assert sum("OpenStreetMap" in text.get_text() for text in axes.texts) == credits


def test_the_picture_shows_who_is_served_on_the_map(street):
    def orange_on_the_map(users):
        env = gymnasium.make("ReMimoMobile-v0", channels=street, render_mode="rgb_array", **SMALL)
        env.reset(seed=2)
        before = env.render()
        env.step(env.unwrapped.encode_action((np.arange(3) < users)[:, None] * np.full((3, 8), 1e-3)))
        assert env.render().shape == before.shape
        return (env.render()[:, 1000:] == (255, 127, 14)).all(axis=2).sum()

    none, one, three = map(orange_on_the_map, (0, 1, 3))
    assert none + 50 < one < three
    env = gymnasium.make("ReMimoMobile-v0", channels=street, render_mode="ansi", **SMALL)
    env.reset(seed=2)
    assert f"at ({env.unwrapped.positions_m[1, 0]:.0f}, 0) m" in env.render()
