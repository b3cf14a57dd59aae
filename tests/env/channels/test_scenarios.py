import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose
from scipy.stats import kstest

from remimo_env import draw_omega, estimate_omega
from remimo_env.channels.clusters import ALWAYS_LOS, LOS, NEVER_LOS, NLOS, draw_paths
from remimo_env.channels.coupling import RAY_OFFSETS, array_tables, couple
from remimo_env.channels.scenarios import SCENARIOS
from remimo_env.channels.statistics import summarise_drops
from remimo_env.channels.streams import Stream, normal, stream_rng


def drops(count, *arguments, **keywords):
    return np.array([draw_omega(*arguments, seed=seed, **keywords) for seed in range(count)])


def test_statistics_match_quadriga():
    found = summarise_drops(drops(200), noise_w=1)
    assert_allclose([found["beams_90"][1], found["beams_99"][1]], [21, 31], rtol=0.25)
    assert_allclose(found["eigenmode_shares"], [0.55, 0.26, 0.14, 0.06], atol=0.06)
    assert_allclose(found["similarity"], 0.17, atol=0.05)


@pytest.mark.parametrize(("los_mode", "model"), [(NEVER_LOS, NLOS), (ALWAYS_LOS, LOS)])
def test_omega_is_the_mean_over_sampled_rays(los_mode, model):
    paths, rng = draw_paths(np.array([5], np.uint64), los_mode, False), np.random.default_rng(0)
    samples = np.zeros((4000, 3, 16), complex)
    for path, (power, departure, arrival) in enumerate(zip(*paths[1:], strict=True)):
        offsets = RAY_OFFSETS * (path < model.clusters)
        leaving = np.radians(departure + model.ray_departure_spread_deg * offsets)
        arriving = np.radians(
            arrival + model.ray_arrival_spread_deg * rng.permuted(np.tile(offsets, (4000, 1)), axis=1)
        )
        phases = np.pi * np.sin(arriving)[:, None] * np.arange(3)[:, None] + rng.uniform(0, 2 * np.pi, (4000, 1, 20))
        samples += np.sqrt(power / 20) * np.exp(1j * phases) @ np.exp(1j * np.pi * np.outer(np.sin(leaving), range(16)))
    omega = np.empty((3, 16))
    couple(paths, array_tables(3, 16), omega)
    # The absolute part is for the grid of directions, which shifts the sidelobes of a direct ray.
    assert_allclose(omega, estimate_omega(samples, "snm")[0], rtol=0.1, atol=0.005 * omega.max())


@pytest.mark.parametrize("sizes", [(1, 1, 1), (3, 2, 5), (2, 32, 7), (8, 4, 128), (1, 3, 1000)])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_any_size_has_equal_pathloss_and_sorted_eigenmodes(scenario, sizes):
    omega = draw_omega(scenario, *sizes, seed=1)
    assert omega.shape == sizes
    assert omega.min() >= 0
    assert_allclose(omega.mean(axis=(1, 2)), 1e-12, rtol=1e-12)
    assert (np.diff(omega.mean(axis=2)) < 1e-17).all()


def test_line_of_sight_narrows_the_beams():
    widths = [summarise_drops(drops(40, f"suburban-macro{kind}"), 1)["beams_90"] for kind in ("-los", "-mixed", "")]
    assert sum(widths[0]) < sum(widths[1]) < sum(widths[2])


def test_distance_pathloss_follows_its_formula():
    gains_db = 10 * np.log10(drops(200, pathloss="distance").mean(axis=(2, 3)))
    distance_db = 35.74 * np.log10(np.sqrt(np.linspace(50**2, 500**2, 10_000))) + 30.46
    assert_allclose([gains_db.mean(), gains_db.std()], [-distance_db.mean(), np.hypot(8, distance_db.std())], atol=0.8)


def test_compiled_normal_numbers_are_normal():
    key = np.array([1], np.uint64)
    compiled = njit(normal)
    assert kstest([compiled(key) for _ in range(5000)], "norm").pvalue > 0.01


def test_streams_do_not_meet():
    rngs = [stream_rng(stream, seed, index) for stream in Stream for seed in range(5) for index in range(5)]
    rngs += [np.random.default_rng(seed) for seed in range(100)]
    assert len({rng.bit_generator.random_raw() for rng in rngs}) == len(rngs)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"scenario": "suburban"}, "did you mean"),
        ({"users": 0}, "users"),
        ({"beams": 2.5}, "beams"),
        ({"pathloss": "x"}, "pathloss"),
    ],
)
def test_bad_arguments_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        draw_omega(**keywords)
