"""The runner on measured statistics and on episodes."""

import json
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines import benchmark, load_results, make_allocator, problem_set
from remimo_baselines.cli.app import main
from remimo_env import Problem, evaluate

FLAGS = "--users 3 --user-antennas 2 --beams 12 --p-max-dbm 30"


class Recorder:
    """Keeps what it is shown, episode by episode, and fails at one step."""

    def __init__(self, failing_step=None):
        self.episodes, self.failing_step = [], failing_step

    def reset(self):
        self.episodes.append([])

    def __call__(self, problem):
        self.episodes[-1].append(problem)
        if len(self.episodes[-1]) == self.failing_step:
            raise RuntimeError("not now")
        return np.eye(problem.users, problem.beams) * problem.p_max_w / (problem.users * len(self.episodes[-1]))


def fair_re(tracks, powers, p_max_w):
    """From its definition, with the paper's constants."""
    totals = sum(evaluate(Problem(omega, p_max_w), power).rates for omega, power in zip(tracks, powers, strict=True))
    users, beams = powers[0].shape
    consumed_w, most_w = (5 * sent_w + beams + 10 for sent_w in (np.sum(powers) / len(powers), p_max_w))
    return users * np.expm1(np.log1p(totals).mean()) * (1 / consumed_w + 0.5 / most_w) / len(powers)


@pytest.fixture
def tracks(pose):
    return np.array([[pose(4 * episode + step, sizes=(3, 2, 12)).omega for step in range(4)] for episode in range(2)])


def test_an_allocator_sees_a_measurement_and_is_scored_on_the_truth(small):
    exact, recorder, mm = small(drops=2), Recorder(), make_allocator("mm")
    results = benchmark({"mm": "mm", "recorder": recorder}, small(drops=2, pilot_dbm=[0, 30]))
    assert [row.pilot_dbm for row in results.by_allocator["mm"]] == [0, 30] * 4
    for row, (seen,) in zip(results.by_allocator["mm"], recorder.episodes[1:], strict=True):
        true = exact[row.problem // 2].problem
        assert_array_equal(seen.omega, np.maximum(seen.sounding.measured - seen.sounding.noise_floor, 0))
        assert_allclose(seen.sounding.noise_floor, true.noise_w / 10 ** (row.pilot_dbm / 10 - 3))
        assert not np.isin(true.omega[true.omega > 0], seen.omega).any()
        assert_allclose([row.re, row.mm_re], [evaluate(true, mm(each)).re for each in (seen, true)])
    by_pilot = results.summary["mm"]["share_of_mm_by_pilot"]
    assert by_pilot["0"] < by_pilot["30"]
    assert "Share of mm by pilot power" in [table.title for table in results.tables()]


def test_an_episode_scores_its_fair_re_and_a_failed_step_sends_nothing(tracks):
    recorder = Recorder(failing_step=3)
    results = benchmark({"mine": recorder}, problem_set(channels=tracks, p_max_dbm=30, pilot_dbm=None))
    powers = [np.eye(3, 12) * share / 3 for share in (1, 1 / 2, 0, 1 / 4)]
    assert_allclose([row.re for row in results.rows], [fair_re(track, powers, 1) for track in tracks])
    assert_array_equal([[problem.omega for problem in episode] for episode in recorder.episodes[1:]], tracks)
    rates = np.mean(
        [evaluate(Problem(*each, 1), power).rates for *each, power in zip(tracks[1], powers, strict=True)], 0
    )
    assert_allclose([results.rows[1].se, results.rows[1].worst_rate], [rates.sum(), rates.min()])
    assert (results.summary["mine"]["failures"], results.summary["mine"]["failed_steps"]) == (2, 2)
    assert "2 episodes" in str(results) and "not now" in str(results)


def test_the_reference_plays_its_own_episode_on_the_truth(tracks):
    def run(pilot_dbm):
        return benchmark(["uniform", "mm"], problem_set(channels=tracks, p_max_dbm=30, pilot_dbm=pilot_dbm))

    exact, measured = (run(pilot_dbm).by_allocator["mm"] for pilot_dbm in (None, 0))
    assert [row.mm_re for row in measured] == [row.re for row in exact] != [row.re for row in measured]


def test_episodes_score_the_same_in_batches_in_two_jobs_resumed_and_merged(small, flat, scores, write, no_plots):
    class Batched:
        def allocate_batch(self, problems):
            return [flat(problem) for problem in problems]

    problems = small(drops=2, steps=3, pilot_dbm=10)
    expected = scores(benchmark({"memory": Recorder(), "flat": flat}, problems))
    entries = {"memory": Recorder(), "flat": Batched()}
    assert scores(benchmark(entries, problems, jobs=2, batch_size=2, out="both")) == expected
    with open("both/journal.jsonl", "r+") as journal:
        journal.truncate(len(journal.read()) - 700)
    assert scores(benchmark(entries, problems, out="both", resume=True)) == expected
    for name, allocator in entries.items():
        benchmark({name: allocator}, problems, out=name)
    assert scores(load_results(*entries)) == expected
    with pytest.raises(ValueError, match="speed_kmh was"):
        benchmark(entries, small(drops=2, steps=3, pilot_dbm=10, speed_kmh=1), out="both", resume=True)


@pytest.mark.parametrize("task", ["--pilot-dbm 10 --sounding-samples 2", "--steps 3 --speed-kmh 5,50 --pilot-dbm none"])
def test_solve_poses_what_bench_does(write, no_plots, capsys, task):
    assert main(f"bench {FLAGS} {task} --drops 2 -a fast --out run".split()) == 0
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80
    assert main(f"solve {FLAGS} {task} --drop 1 -a fast --json".split()) == 0
    assert json.loads(capsys.readouterr().out)["re"] == load_results("run").rows[1].re


@pytest.mark.parametrize(
    ("task", "own"),
    [
        ({"pilot_dbm": 15}, {"mm", "denoiser"}),
        ({"steps": 2}, {"mm-unweighted", "look-ahead:allocator=tracking-denoiser"}),
    ],
)
def test_each_task_has_its_own_leaderboard(small, task, own):
    summary = benchmark(problems=small(drops=1, p_max_dbm=30, **task)).summary
    assert own <= set(summary) and "best" not in summary
    assert not any(entry["failures"] for entry in summary.values())


def test_a_pool_of_tracks_gives_episodes_of_different_users(tracks):
    pool, recorder = tracks.transpose(0, 2, 1, 3, 4).reshape(6, 4, 1, 2, 12), Recorder()
    benchmark(recorder, problem_set(channels=pool, users=2, drops=9, steps=3, p_max_dbm=30, pilot_dbm=None))
    played = np.array([[problem.omega for problem in episode] for episode in recorder.episodes[1:]])
    drawn = [{episode[:, user].tobytes() for user in range(2)} for episode in played]
    assert [len(users & {track[:3].tobytes() for track in pool}) for users in drawn] == [2] * 9
    assert len(set(map(frozenset, drawn))) > 1


def test_a_file_of_tracks_is_played_as_episodes(write, tracks, capsys):
    np.save("tracks.npy", tracks)
    assert main(["bench", "--channels", "tracks.npy", "--axes", "dtknm", "--p-max-dbm", "30", "-a", "fast"]) == 0
    assert "10 episodes" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sounding_samples": 0}, "sounding_samples"),
        ({"sounding_samples": 2, "pilot_dbm": None}, "needs a pilot"),
        ({"pilot_dbm": []}, "pilot_dbm"),
        ({"steps": 0}, "steps"),
        ({"speed_kmh": -1}, "speed_kmh"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        problem_set(**settings)


@pytest.mark.parametrize(("name", "base"), [("sounded-v1", "paper-v1"), ("sounded-tr38901-v1", "tr38901-v1")])
def test_a_sounded_suite_measures_a_released_one_evenly(name, base):
    pairs = Counter()
    for case, released in zip(problem_set(name), problem_set(base), strict=True):
        assert_array_equal(case.true_problem.omega, released.problem.omega)
        assert (case.mm_re, case.best_re, case.problem.sounding.samples) == (released.mm_re, released.best_re, 4)
        pairs[case.p_max_dbm, case.pilot_dbm] += 1
    assert len(pairs) == 5 * len({budget for budget, _ in pairs})
    assert max(pairs.values()) - min(pairs.values()) <= 1


def test_the_mobile_suite_meets_every_budget_and_pilot_twice():
    levels = Counter((case.p_max_dbm, case.pilot_dbm) for case in problem_set("mobile-v1"))
    assert (len(levels), set(levels.values())) == (30, {2})
