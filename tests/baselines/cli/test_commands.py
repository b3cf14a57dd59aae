import csv
import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from remimo_baselines import load_results
from remimo_baselines.cli.app import main
from remimo_env import Problem, covariances, draw_omega, evaluate, load_omega

OMEGA = draw_omega(users=3, user_antennas=2, beams=16, seed=0)
MATLAB = "--channels lab.mat --axes nmk --gain-db -120"
MINE = """
import os, pathlib, signal
import numpy as np
calls = 0
def flat(problem):
    global calls
    calls += 1
    print("chatter")
    if calls == 12 and pathlib.Path("kill").exists():
        os.kill(os.getppid(), signal.SIGKILL)
    return np.full((problem.users, problem.beams), problem.p_max_w / problem.omega[:, 0].size)
"""


@pytest.fixture
def remimo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    savemat("lab.mat", {"Omega": OMEGA.transpose(1, 2, 0) * 1e12})
    Path("mine.py").write_text(MINE)

    def run(line, succeeds=True):
        status = main(shlex.split(line))
        printed = capsys.readouterr()
        assert (status == 0) == succeeds, printed.err
        return printed

    return run


def test_bench_takes_users_channels_and_allocators(remimo):
    printed = remimo(f"bench {MATLAB} -a mm -a mine.py:flat -a mine:flat --p-max-dbm 30 --json")
    scores = json.loads(printed.out)["allocators"]
    assert "as axes 'nmk', each user rescaled to -120 dB" in printed.err
    assert scores["mm"]["share_of_mm"]["mean"] == 1
    for name in "mine.py:flat", "mine:flat":
        assert_allclose(scores[name]["re"], evaluate(Problem(OMEGA, 1), np.full((3, 16), 1 / 48)).re)


def test_bench_prints_the_tables_of_a_suite(remimo):
    printed = remimo("bench --suite small-v1 -a fast").out
    assert all(word in printed for word in ("small-v1: 240 problems", "Share of mm", "Served", "45 dBm", "fast"))


def test_tables_fit_80_columns_beside_a_long_name(remimo):
    name = "a-long-name-for-an-allocator-that-its-author-likes"
    printed = remimo(f"bench --users 2 --beams 8 --drops 2 --monte-carlo 5 -a {name}=fast -a strongest-user")
    assert name in printed.out
    assert max(map(len, (printed.out + printed.err).splitlines())) <= 80


def test_bench_fails_with_a_traceback_only_if_nobody_answered(remimo):
    Path("broken.py").write_text("def f(problem):\n    return problem.omegas\n")
    printed = remimo(f"bench {MATLAB} -a broken.py:f", succeeds=False)
    assert "no attribute" in printed.out and 'broken.py", line 2, in f' in printed.err
    assert "Traceback" in remimo(f"bench {MATLAB} -a broken.py:f -a greedy").err


def test_solve_and_bench_draw_the_same_drop_from_a_pool(remimo):
    np.save("pool.npy", draw_omega(users=20, user_antennas=2, beams=16, seed=0)[:, None])
    pool = "--channels pool.npy --axes dknm --users 3 --p-max-dbm 30 --seed 4"
    remimo(f"bench {pool} --drops 25 -a mm --out run")
    assert json.loads(remimo(f"solve {pool} -a mm --drop 24 --json").out)["re"] == load_results("run").rows[24].re


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_bench_resumes_to_the_same_scores(remimo):
    line = "bench --users 2 --beams 8 --drops 4 -a mine.py:flat -a fast --out"
    Path("kill").touch()
    code = "from remimo_baselines.cli.app import main; main()"
    killed = subprocess.run([sys.executable, "-c", code, *line.split(), "killed"], capture_output=True)
    Path("kill").unlink()
    assert killed.returncode == -signal.SIGKILL
    assert 1 < Path("killed/journal.jsonl").read_text().count("\n") < 24
    remimo(f"{line} killed --resume")
    remimo(f"{line} whole")
    resumed, whole = (
        csv.DictReader(Path(name, "problems.csv").read_text().splitlines()) for name in ("killed", "whole")
    )
    assert [row | {"seconds": 0} for row in resumed] == [row | {"seconds": 0} for row in whole]


def test_solve_writes_the_same_allocation_in_each_format(remimo):
    for suffix in "npz", "mat", "csv":
        printed = remimo(f"solve {MATLAB} --p-max-dbm 30 --out power.{suffix} --picture power.png --force --json")
    with np.load("power.npz") as stored:
        power, precoder, user = stored["power_w"], stored["precoder"], stored["stream_user"]
    assert_allclose(json.loads(printed.out)["rates"], evaluate(Problem(OMEGA, 1), power).rates)
    assert_allclose(precoder[:, user == 0] @ precoder[:, user == 0].conj().T, covariances(power)[0], atol=1e-12)
    assert_array_equal(loadmat("power.mat")["power_w"], power)
    assert_array_equal(np.loadtxt("power.csv", delimiter=",", skiprows=1)[:, 2], power.ravel())
    assert_array_equal(
        np.loadtxt("power_precoders.csv", delimiter=",", skiprows=1)[:, 3:5] @ [1, 1j], precoder.T.ravel()
    )
    assert Path("power.png").read_bytes().startswith(b"\x89PNG")


def test_solve_weights_the_users(remimo):
    plain, doubled, one = (
        json.loads(remimo(f"solve {MATLAB} --json --user-weights {weights}").out)
        for weights in ("1,1,1", "2,2,2", "0,0,1")
    )
    assert_allclose([doubled["re"], doubled["se"]], [2 * plain["re"], plain["se"]], rtol=1e-6)
    assert one["user_power_w"][:2] == [0, 0] and one["rates"][2] > plain["rates"][2]
    assert "Weight" in remimo(f"solve {MATLAB} --user-weights 1,2,3").out


def test_channels_are_generated_converted_and_inspected(remimo, data):
    remimo("channels generate drops.mat --drops 3 --users 9 --beams 4")
    remimo("channels convert drops.mat drops.csv")
    assert_array_equal(load_omega("drops.csv"), load_omega("drops.mat"))
    assert json.loads(remimo("channels inspect drops.csv --json").out)["snr_db"] == pytest.approx([15] * 3)
    printed = remimo(f"channels inspect {data / 'channel_samples.npz'} --variable h --axes ksnm --picture beams.png")
    assert "off the diagonal" in printed.err and "--gain-db" in printed.err and "Beams holding" in printed.out


def test_a_trained_agent_is_an_allocator(remimo):
    pytest.importorskip("stable_baselines3")
    remimo("channels generate drops.npz --drops 4 --users 2 --beams 8")
    assert "read drops.npz" in remimo("train neural --channels drops.npz --steps 16 --out run").err
    assert "trained on these very channels" in remimo("bench --channels drops.npz -a run", succeeds=False).err
    remimo("channels generate test.npz --drops 4 --users 2 --beams 8 --seed 1")
    assert json.loads(remimo("bench --channels test.npz -a run --json").out)["allocators"]["run"]["failures"] == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bench -a gredy", "did you mean 'greedy'"),
        ("bench -a mine.py", "mine.py:NAME"),
        ("bench -a mine.py:absent", "absent"),
        ("bench -a lab.mat", "not a .npz"),
        ("bench -a mm -a mm", "give each once"),
        ("bench -a best:efort=2", "did you mean 'effort'"),
        ("bench -a best:effort=much", "effort must be a whole number"),
        ("bench -a mm --against fast", "unknown allocator 'fast'"),
        ("bench -a mine=", "NAME=ALLOCATOR"),
        ("bench --out run --resume --force", "either"),
        (f"bench {MATLAB} --seed 1", "nothing to draw"),
        ("compare .", "not the folder of a run"),
        ("bench --suite paper", "paper-v1"),
        ("bench --suite paper-v1 --beta 1", "frozen"),
        ("bench --channels absent.npz", "No such file"),
        ("bench --channels lab.mat", "one letter per axis"),
        ("bench --channels lab.mat --axes nmk", "--gain-db -120"),
        ("bench --axes nmk", "applies to a channel file"),
        ("bench --jobs many", "--jobs"),
        ("bench --resume", "--out"),
        ("solve --user-weights 1,2", "user_weights"),
        ("solve --user-weights a", "separated by commas"),
        ("solve --beta -1", "beta"),
        ("solve --users 999", "limit"),
        ("solve --out lab.mat", "--force"),
        ("solve --out power.txt", "must end in"),
        (f"solve {MATLAB} --drop 1", "numbered 0 to 0"),
        ("train dqn --out run", "unknown kind"),
        ("channels convert lab.mat", "Missing"),
        ("nonsense", "No such command"),
    ],
)
def test_a_mistake_ends_in_one_line(remimo, line, cause):
    printed = remimo(line, succeeds=False)
    assert printed.out == ""
    assert printed.err.splitlines()[-1].startswith("remimo: error:")
    assert cause in printed.err.splitlines()[-1]


def test_a_missing_extra_names_the_install_command(remimo, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install -c constraints.txt ".[dask]"' in remimo("bench -a mm --dask 127.0.0.1:1", succeeds=False).err


def test_a_converted_file_keeps_its_planar_array(remimo):
    np.save("samples.npy", np.random.default_rng(0).normal(size=(2, 9, 1, 6, 2)) @ [1e-6, 1e-6j])
    remimo("solve --channels samples.npy --axes ksnm --planar 2x3 --port-order prc --out direct.mat")
    remimo("channels convert samples.npy gains.mat --axes ksnm --planar 2x3 --port-order prc")
    remimo("solve --channels gains.mat --out converted.mat")
    assert_array_equal(loadmat("converted.mat")["precoder"], loadmat("direct.mat")["precoder"])
    assert "CSV would lose" in remimo("channels convert gains.mat gains.csv", succeeds=False).err


def test_generated_drops_are_not_the_environments(remimo):
    remimo("channels generate drops.npz --drops 1 --seed 0")
    assert not np.allclose(load_omega("drops.npz")[0], draw_omega(seed=0), atol=0)
