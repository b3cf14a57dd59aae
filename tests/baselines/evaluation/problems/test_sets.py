import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from remimo_baselines import benchmark, problem_set


def test_a_name_that_is_a_suite_a_scenario_or_a_file_is_the_source(pose, write):
    assert len(problem_set("small-v1")) == len([case.mm_re for case in problem_set("small-v1") if case.mm_re]) == 240
    named, given = problem_set("suburban-macro-los", drops=1), problem_set(channels="suburban-macro-los", drops=1)
    assert_array_equal(named[0].problem.omega, given[0].problem.omega)
    omega = pose(sizes=(3, 2, 12)).omega
    np.save("drops.npy", omega[None])
    for name in "drops.npy", Path("drops.npy"):
        assert_array_equal(problem_set(name)[-1].problem.omega, omega)
        assert problem_set(name).name == "drops.npy"


def test_a_title_changes_no_problem(pose):
    assert problem_set(title="my run v1.2", drops=1).identity == problem_set(drops=1).identity
    assert problem_set(title="paper-v2", channels=pose().omega).name == "paper-v2"


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [("paper-v1", {"beta": 1}, "frozen"), ("paper-v1", {"users": 2}, "frozen"), ("absent.mat", {}, "absent.mat")],
)
def test_a_name_never_stands_over_other_channels(name, more, cause):
    with pytest.raises((ValueError, FileNotFoundError), match=cause):
        problem_set(name, **more)


def test_a_pool_gives_drops_of_different_users(pose):
    pool = pose(sizes=(30, 2, 12)).omega[:, None]
    problems = problem_set(channels=pool, users=4, p_max_dbm=30)
    members = [{user.tobytes() for user in case.problem.omega} for case in problems]
    assert len(problems) == len(set(map(frozenset, members))) == 20
    assert all(len(drop) == 4 and drop <= {user.tobytes() for user in pool} for drop in members)
    assert problems.identity != problem_set(channels=pool[::-1], users=4, p_max_dbm=30).identity


def test_drops_without_any_channel_earn_nobody_a_share(pose, flat):
    omega = pose(sizes=(3, 2, 12)).omega
    with pytest.warns(UserWarning, match="1 of 3 drops are all zero"):
        results = benchmark(flat, problem_set(channels=[omega, 0 * omega, omega], p_max_dbm=30))
    assert [row.drop for row in results.rows] == [0, 2]
    assert results.summary["flat"]["share_of_mm"]["high"] == results.rows[0].re / results.rows[0].mm_re
    with pytest.raises(ValueError, match="all gains are zero"):
        problem_set(channels=0 * omega)


@pytest.mark.parametrize(
    ("name", "near"), [("sounded-v2", "sounded-v1"), ("paper_v1", "paper-v1"), ("Munich", "munich")]
)
def test_a_near_miss_of_a_known_name_is_refused_with_that_name(name, near):
    with pytest.raises(ValueError, match=f"did you mean '{near}'"):
        problem_set(name)


@pytest.mark.parametrize("name", ["O1_60", "drops", "my run v1.2", "./chicgo", "unzipped/chicgo"])
def test_text_that_names_no_channels_is_no_title(name):
    with pytest.raises(ValueError, match=f"{name}.*title="):
        problem_set(name)


def test_a_folder_that_is_no_site_is_no_title(write):
    write("results/journal.jsonl", "")
    with pytest.raises(ValueError, match="no DeepMIMO v4 scenario"):
        problem_set("results")


def test_only_a_suite_bears_a_suites_name():
    assert problem_set(title="paper-v1", channels="suburban-macro-los", beams=4).name == "paper-v1 (not the suite)"


def test_an_array_is_taken_as_a_files_name_is(pose):
    omega = np.stack([pose(seed, sizes=(3, 2, 8)).omega for seed in range(2)])
    for channels in omega, omega.tolist():
        assert problem_set(channels).identity == problem_set(channels=omega).identity
    for first in omega, "a title":
        with pytest.raises(ValueError, match=r"not as both.*title="):
            problem_set(first, channels=omega)


def test_a_report_names_the_channels_behind_a_title():
    results = benchmark("uniform", problem_set(title="asu_campus_3p5", drops=1, users=2))
    assert re.fullmatch(r"asu_campus_3p5: 6 problems \(.*\) from suburban-macro", results.headline)
