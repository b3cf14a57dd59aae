import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import make_allocator
from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.tracking import RunningMeans
from remimo_env import Problem, Sounding, draw_omega, sound
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings


def fair_re(name, seed):
    episode = Episode(MobileSettings(pilot_dbm=5, steps=20), np.random.default_rng(seed))
    allocator = make_allocator(name)
    while not episode.done:
        episode.step(allocator(episode.problem))
    return episode.fair_re


def test_a_user_who_stands_is_remembered_longer_than_one_who_changes():
    memory, still = RunningMeans(), draw_omega(users=1, seed=0)
    for seed in range(1, 30):
        omega = np.concatenate([still, draw_omega(users=1, seed=seed)])
        evidence = memory.add(sound(Problem(omega, 1), 0.03, seed=seed))
    assert evidence.samples[0] > 30 > 8 > evidence.samples[1]
    ratios = evidence.measured[0] / (1 + still[0] / evidence.unit[0])
    assert_allclose([ratios.mean(), ratios.var() * evidence.samples[0]], 1, rtol=0.2)


@pytest.mark.parametrize("name", ["filter", "denoiser"])
def test_a_tracker_beats_its_memoryless_form(name):
    assert all(fair_re(f"tracking-{name}", seed) > fair_re(name, seed) for seed in range(3))


@pytest.mark.parametrize("name", ["filter", "denoiser"])
def test_after_a_reset_or_at_other_sizes_a_tracker_has_no_memory(pose, name):
    tracker, seen = make_allocator(f"tracking-{name}"), sound(pose(), 0.01, seed=0)
    tracker(sound(pose(sizes=(2, 2, 8)), 0.01, seed=0))
    assert_array_equal(tracker(seen), make_allocator(name)(seen))
    tracker(sound(pose(1), 0.01, seed=1))
    tracker.reset()
    assert_array_equal(tracker(seen), make_allocator(name)(seen))


def test_a_forgotten_reset_carries_nothing_into_the_next_episode():
    tracker, settings = make_allocator("tracking-filter"), MobileSettings(pilot_dbm=5)
    first, second = (Episode(settings, np.random.default_rng(seed)).problem for seed in range(2))
    tracker(first)
    assert_array_equal(tracker(second), make_allocator("filter")(second))


def test_asking_twice_about_one_step_gives_one_answer(pose):
    tracker, seen = make_allocator("tracking-filter"), sound(pose(), 0.01, seed=0)
    assert_array_equal(tracker(seen), tracker(seen))


def test_the_memory_and_the_filter_give_what_release_1_1_gave():
    memory, (start, drift) = (
        RunningMeans(),
        (draw_omega(users=3, user_antennas=2, beams=16, seed=seed) for seed in range(2)),
    )
    for step in range(6):
        omega = start + step * drift * np.reshape([0, 0.2, 3], (3, 1, 1))
        evidence = memory.add(sound(Problem(omega, 1), 0.03, seed=step))
    assert_allclose(evidence.samples, [14.57356, 4, 4], rtol=1e-6)
    released = [
        [0.0272095, 4.531906, 0.1379909, 0.03040516],
        [3.229091, 0.1216318, 2.028566, 7.179057],
        [4.079504, 0.4846563, 2.335434, 39.92421],
    ]
    assert_allclose(filter_gains(evidence)[:, 0, ::5], released, rtol=1e-4)


def test_padding_that_comes_and_goes_is_no_measurement():
    memory, measured = RunningMeans(), np.full((2, 2, 8), 1e-12)
    for rows in [1, 1, 2, 1, 0, 2]:
        sounding = Sounding(measured * (np.arange(2) < rows)[:, None], 1e-12, 4)
        evidence = memory.add(Problem(sounding.plug_in, 1, sounding=sounding))
        assert_allclose(evidence.measured, sounding.measured / 1e-12)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda tracker: pickle.loads(pickle.dumps(tracker))])
def test_a_copy_carries_on_by_itself(pose, duplicate):
    tracker, steps = make_allocator("tracking-filter"), [sound(pose(), 0.01, seed=seed) for seed in range(6)]
    for seen in steps[:3]:
        tracker(seen).fill(np.nan)
    twin = duplicate(tracker)
    assert_array_equal([tracker(seen) for seen in steps[3:]], [twin(seen) for seen in steps[3:]])
