from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import benchmark, load_agent, problem_set
from remimo_baselines.allocators.agents.files import read_agent
from remimo_baselines.allocators.planning.forecaster import forecast, watch
from remimo_baselines.allocators.planning.planner import measurement_of
from remimo_baselines.cli.app import main
from remimo_env.envs.episodes import Episode
from remimo_env.envs.settings import MobileSettings

pytest.importorskip("torch")
from remimo_baselines.training.learners.planning import _watch_walks, traced_targets


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("remimo_baselines.training.validation._EPISODES", 3)


def shadowed_tracks(count, seed):
    """A user on beam 0 is weak at first and strong later. One on beam 1 is strong at first, and then weak."""
    rng, early = np.random.default_rng(seed), np.arange(8)[:, None] < 4
    profiles = np.array([[1, 0.6], [0.6, 1]])
    gains_db = np.where(early, [-116, -106], [-100, -125]) + rng.normal(size=(count, 8, 2))
    return 10 ** (gains_db[..., None, None] / 10) * profiles[:, None]


def test_it_learns_whom_to_wait_for_from_a_users_own_tracks():
    np.save("tracks.npy", shadowed_tracks(40, seed=0))
    line = "train planner --channels tracks.npy --axes dtknm --pilot-dbm none --p-max-dbm 30 --out mine --steps"
    assert main(f"{line} 640".split()) == main(f"{line} 656 --resume".split()) == 0
    assert read_agent(Path("mine/checkpoint.npz"))[0]["progress"]["steps"] == 656
    results = benchmark(["mine", "look-ahead"], problem_set(shadowed_tracks(10, seed=1), pilot_dbm=None, p_max_dbm=30))
    assert results.compare("mine", "look-ahead")["low"] > 0.01

    # The forecaster has learned that the weak user will be the strong one, which its gain now does not tell.
    track = shadowed_tracks(1, seed=2)[0]
    step = problem_set(track[None], pilot_dbm=None, p_max_dbm=30)[0].problem
    forecasts, _ = forecast(load_agent("mine").weights, watch(measurement_of(step), None)[0])
    qualities = np.log1p(track.sum(axis=(2, 3)) / step.noise_w) / 12 - 1.5
    now, _, mean_from_now, *_ = forecasts.T
    assert_allclose([now, mean_from_now], [qualities[0], qualities.mean(axis=0)], atol=0.04)
    assert np.abs(qualities[0] - qualities.mean(axis=0)).min() > 0.1


@pytest.mark.parametrize(
    "options",
    [
        "--users 2 --beams 8",
        "--channels paris --planar 2x2 --users 3 --step-s 0.4",
        "--channels munich --start planner",
    ],
)
def test_it_trains_on_a_scenario_or_a_site(options):
    assert main(f"train planner {options} --episode-steps 3 --steps 6 --out mine".split()) == 0
    assert benchmark(load_agent("mine"), problem_set(drops=1, steps=2, p_max_dbm=30, pilot_dbm=5)).rows[0].re > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--wide", "--wide does not go"),
        ("--discount 0.5", "is for reinforce-sounded"),
        ("--start planner", "same network"),
    ],
)
def test_a_mistake_gets_one_line(options, cause, capsys):
    assert main(f"train planner {options} --out mine".split()) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("pilot_dbm", [10, None])
def test_the_forecaster_learns_from_what_an_allocator_would_see(pilot_dbm):
    settings = MobileSettings(users=3, beams=8, steps=4, pilot_dbm=pilot_dbm)
    walks = _watch_walks([Episode(settings, np.random.default_rng(0))])
    episode, means, shown = Episode(settings, np.random.default_rng(0)), None, []
    while not episode.done:
        inputs, means = watch(measurement_of(episode.problem), means)
        shown.append(inputs)
        episode.step(np.zeros((3, 8)))
    for stored, seen in zip(walks, zip(*shown, strict=True), strict=False):
        assert_allclose(stored, np.concatenate(seen), atol=0.005)


def test_a_target_mixes_the_later_predictions_with_the_final_weights():
    targets = traced_targets(np.array([9.0, 2, 4]).reshape(1, 3, 1), np.array([[8.0]]))
    assert_allclose(targets.ravel(), [0.25 * 2 + 0.75 * 7, 0.25 * 4 + 0.75 * 8, 8])
