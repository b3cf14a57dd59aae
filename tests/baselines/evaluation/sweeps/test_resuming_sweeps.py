import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from remimo_baselines import benchmark, problem_set, sweep
from remimo_baselines.cli.app import main
from remimo_env import draw_omega

pytestmark = pytest.mark.usefixtures("no_plots", "write")
SMALL = {"user_antennas": 2, "beams": 12, "drops": 2, "p_max_dbm": 35}


@pytest.fixture(autouse=True)
def no_sweep_plots(monkeypatch):
    monkeypatch.setattr("remimo_baselines.evaluation.sweeps.files._plots", lambda study: {})


def held():
    return {path: path.is_file() and path.read_bytes() for path in Path("by").rglob("*")}


@pytest.mark.parametrize("values", [[2, 4, 8], [6]])
@pytest.mark.parametrize(
    ("entry", "other", "said"),
    [
        ("x=greedy", {"p_max_dbm": 20}, r"p_max_dbm was \[35.0\] and is now \[20.0\]"),
        ("x=uniform", {}, "the RE of x was"),
        ("y=greedy", {}, "allocators was"),
    ],
)
def test_a_sweep_under_other_settings_is_refused_before_anything_runs(values, entry, other, said):
    sweep("x=greedy", "users", [4, 8], SMALL, out="by")
    before = held()
    with pytest.raises(ValueError, match=said):
        sweep(entry, "users", values, SMALL | other, out="by", resume=True)
    assert held() == before


def test_a_resumed_sweep_keeps_its_stored_points(capsys):
    first = sweep("greedy", "users", [4, 8], SMALL, out="by")
    resumed = sweep("greedy", "users", [6], SMALL, out="by", resume=True)
    assert list(resumed) == [4, 6, 8] and resumed[8].rows == first[8].rows
    assert main(["compare", "by", "--json"]) == 0
    for text in capsys.readouterr().out, Path("by/summary.json").read_text():
        assert [point["value"] for point in json.loads(text)["points"]] == [4, 6, 8]


def test_the_command_keeps_a_stored_point_without_a_pilot(capsys):
    command = "bench -a greedy --users 2 --beams 8 --drops 1 --p-max-dbm 30 --out by --resume --sweep"
    for value in "none", "5":
        assert main([*command.split(), f"pilot_dbm={value}"]) == 0
    assert [point["value"] for point in json.loads(Path("by/summary.json").read_text())["points"]] == ["none", 5]


def test_a_stored_point_of_which_only_the_name_is_known_is_asked_for():
    first, second = (draw_omega("suburban-macro", 2, 2, 12, seed=seed)[None] for seed in (0, 1))
    sweep("greedy", "channels", {"one": first}, out="by")
    with pytest.raises(ValueError, match="without its point channels = one: give that value too"):
        sweep("greedy", "channels", {"two": second}, out="by", resume=True)


@pytest.mark.parametrize("other", [{"p_max_dbm": 20}, {"beams": 8}, {"pilot_dbm": 5}, {"seed": 1}, {"drops": 3}])
def test_reading_a_sweep_checks_that_its_points_agree(capsys, other):
    sweep("greedy", "users", [2, 3], SMALL, out="by")
    shutil.rmtree("by/users-3")
    benchmark("greedy", problem_set(users=3, **SMALL | other), out="by/users-3")
    assert main(["compare", "by"]) == 1
    assert "are not points of one sweep over users" in capsys.readouterr().err


@pytest.mark.parametrize(
    "swept",
    [
        "beams=8,12",
        "pilot_dbm=none,5",
        "steps=2,3",
        "static_w=5,10",
        "noise_dbm=-100,-90",
        "pathloss=equal,distance",
        "channels=suburban-macro,suburban-macro-los",
    ],
)
def test_points_agree_whatever_else_their_setting_changes(swept):
    assert main(f"bench -a uniform --users 2 --drops 1 --p-max-dbm 30 --sweep {swept} --out by".split()) == 0
    assert main(["compare", "by"]) == 0


def test_a_mistake_in_the_call_is_named_at_once():
    with pytest.raises(ValueError, match="past the limit of 1,000"):
        sweep("fast", "seed", range(10**9))
    with pytest.raises(TypeError, match=r"write problems=\{'p_max_dbm': \.\.\.\}"):
        sweep("fast", "users", [2], p_max_dbm=30)


@pytest.mark.parametrize(("file", "writes"), [("users-2/journal.jsonl", 1), ("users-2/problems.csv", 4)])
def test_a_full_disk_names_the_file_and_the_way_to_carry_on(monkeypatch, capsys, file, writes):
    command = "bench -a greedy --beams 8 --drops 1 --p-max-dbm 30 --sweep users=2,3 --out by"
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        assert main(command.split()) == 1
    said = " ".join(capsys.readouterr().err.split())
    assert f"{Path('by', file)}: No space left" in said and "--resume" in said
    assert main([*command.split(), "--resume"]) == 0
