import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import make_allocator
from remimo_baselines.allocators.estimators.tracking import Memory
from remimo_env import Problem, draw_omega, sound
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings


def fair_re(name, seed):
    episode = Episode(MobileSettings(pilot_dbm=5, steps=20), np.random.default_rng(seed))
    allocator = make_allocator(name)
    while not episode.done:
        episode.step(allocator(episode.problem))
    return episode.fair_re


def test_a_user_who_stands_is_remembered_longer_than_one_who_changes():
    memory, still = Memory(), draw_omega(users=1, seed=0)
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
