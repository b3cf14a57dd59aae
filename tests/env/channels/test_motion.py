import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ks_2samp, kstest

from remimo_env import draw_omega
from remimo_env.channels.motion import advance, draw_tracks, start_users
from remimo_env.channels.scenarios import SCENARIOS, make_scenario
from remimo_env.channels.statistics import summarise_drops
from remimo_env.model.checks import Sizes

QUADRIGA = {0.1: 0.9985, 1: 0.955, 2: 0.906, 5: 0.80, 10: 0.68, 20: 0.59, 50: 0.48}


def similarity(first, second):
    first, second = first.sum(axis=-2), second.sum(axis=-2)
    return np.vecdot(first, second) / np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))


@pytest.mark.parametrize("metres", QUADRIGA)
def test_the_beams_change_as_fast_as_quadrigas(metres):
    found = similarity(*draw_tracks(users=250, seed=1, speed_kmh=3.6, steps=2, step_s=metres)).mean()
    assert found == pytest.approx(QUADRIGA[metres], abs=0.06 if metres >= 1 else 0.008)


def test_the_last_step_has_the_calibration_of_the_static_scenario():
    found = summarise_drops(
        np.array([draw_tracks(seed=seed, steps=5, step_s=20)[-1] for seed in range(150)]), noise_w=1
    )
    assert_allclose([*found["beams_90"], *found["beams_99"]], [11, 22, 39, 22, 33, 62], rtol=0.15)
    assert_allclose([*found["eigenmode_shares"], found["similarity"]], [0.56, 0.25, 0.13, 0.06, 0.18], rtol=0.15)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_gains_and_peaks_are_distributed_as_in_the_static_scenario(scenario):
    sizes = (250, 2, 32)
    moved = np.concatenate(
        [draw_tracks(scenario, *sizes, seed, "distance", steps=9, step_s=9)[-1] for seed in range(4)]
    )
    static = np.concatenate([draw_omega(scenario, *sizes, seed, "distance") for seed in range(4, 8)])
    for statistic in lambda x: x.mean(axis=(1, 2)), lambda x: x.max(axis=(1, 2)) / x.mean(axis=(1, 2)):
        assert ks_2samp(statistic(moved), statistic(static)).pvalue > 1e-3


def test_users_turn_back_and_stay_spread_over_the_cell():
    users, omega = start_users(np.ones(1, np.uint64), 256, 20.0, 40.0), np.empty((256, 1, 1))
    position, stride, *_ = users
    headings = stride.copy()
    for _ in range(60):
        advance(users, *make_scenario("suburban-macro", Sizes(*omega.shape), "equal"), omega)
    assert set((stride / headings).round(9)) == {1, -1}
    for places in (abs(position) ** 2 - 50**2) / (500**2 - 50**2), np.angle(position, deg=True) / 120 + 0.5:
        assert 0 <= places.min() <= places.max() <= 1
        assert kstest(places, "uniform").pvalue > 1e-3


def test_line_of_sight_and_shadowing_change_without_a_jump():
    tracks = draw_tracks("suburban-macro-mixed", 40, 1, 16, 0, "distance", speed_kmh=3.6, steps=1000, step_s=0.05)
    gain_db = 10 * np.log10(tracks.mean(axis=(2, 3)))
    assert np.ptp(gain_db, axis=0).max() > 25
    assert abs(np.diff(gain_db, axis=0)).max() < 5


def test_at_speed_zero_nothing_moves():
    tracks = draw_tracks("suburban-macro-mixed", seed=0, pathloss="distance", speed_kmh=0, steps=4)
    assert_array_equal(tracks, np.broadcast_to(tracks[0], tracks.shape))
