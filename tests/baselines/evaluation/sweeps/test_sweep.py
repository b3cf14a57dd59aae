import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import benchmark, load_results, problem_set, sweep
from remimo_baselines.cli.app import main
from remimo_env import draw_omega

pytestmark = pytest.mark.usefixtures("no_plots", "write")
SMALL = {"user_antennas": 2, "beams": 12, "drops": 5, "p_max_dbm": 35}
FLAGS = "--user-antennas 2 --beams 12 --drops 5 --p-max-dbm 35"


@pytest.fixture
def no_sweep_plots(monkeypatch):
    monkeypatch.setattr("remimo_baselines.evaluation.sweeps.files._plots", lambda study: {})


class OfOneSize:
    def __init__(self, users):
        self.users = users

    def check_problem(self, problem):
        if problem.users != self.users:
            raise ValueError(f"it takes {self.users} users")

    def __call__(self, problem):
        return np.full((self.users, 12), problem.p_max_w / (12 * self.users))


def points(path, allocator):
    rows = [row for row in csv.DictReader(Path(path).read_text("utf-8").splitlines()) if row["allocator"] == allocator]
    return {name: [float(row[name]) for row in rows] for name in rows[0] if name not in ("allocator", "quantity")}


def test_each_point_is_the_run_alone_and_the_plots_hold_its_means(scores):
    entries, seen = {"mine": ["greedy", "random"], "mm": "mm"}, []
    betas = np.array([10, 0, 1.0])
    study = sweep(entries, "beta", betas, {"users": 3, **SMALL}, out="by", progress=lambda *counts: seen.append(counts))
    alone = {beta: benchmark(entries, problem_set(beta=beta, users=3, **SMALL)) for beta in (0, 1, 10)}
    assert list(study) == [10, 0, 1] and seen == sorted(seen) and seen[-1] == (15, 15)
    assert all(scores(study[beta]) == scores(alone[beta]) == scores(load_results(f"by/beta-{beta}")) for beta in alone)
    means = {name: [results.summary["mine"][name] for results in alone.values()] for name in ("re", "se", "ee")}
    assert_allclose(points("by/re-by-beta.csv", "mine")["value"], means["re"])
    trade_off = points("by/ee-against-se.csv", "mine")
    assert_allclose([trade_off["se"], trade_off["value"]], [means["se"], np.divide(means["ee"], 1e6)])
    shares = points("by/share-by-beta.csv", "mine")
    assert shares["beta"] == [0, 1, 10]
    assert shares["high"] == [results.summary["mine"]["share_of_mm"]["high"] for results in alone.values()]
    times = [1e3 * study[beta].summary["mm"]["seconds"] for beta in alone]
    assert_allclose(points("by/time-by-beta.csv", "mm")["value"], times)
    assert len(list(Path("by").glob("*.pdf"))) == 6 and "can bend backwards" in Path("by/report.html").read_text(
        "utf-8"
    )


def test_four_points_with_their_margins_are_one_table_of_a_paper(no_sweep_plots):
    study = sweep("greedy", "users", [2, 3, 4, 5], SMALL, out="by")
    share = study[5].summary["greedy"]["share_of_mm"]
    mean, margin = map(float, study.tables()[0].rows[0][-1].split(" ± "))
    assert mean == pytest.approx(share["mean"], abs=1e-4)
    assert min(share["low"] - (mean - margin), mean + margin - share["high"]) == pytest.approx(0, abs=2e-4)
    first_float = Path("by/tables.tex").read_text("ascii").partition(r"\end{tabular}")[0]
    assert first_float.count(r"$\pm$") == 4


def test_the_frame_has_a_column_for_the_setting():
    pytest.importorskip("pandas")
    frame = sweep("greedy", "users", [2, 3], problems=SMALL).to_frame()
    assert list(frame["users"]) == [2] * 5 + [3] * 5 == [len(rates) for rates in frame["rates"]]


def test_an_entry_is_left_out_of_the_points_that_it_refuses(no_sweep_plots):
    study = sweep({"net": OfOneSize(3), "greedy": "greedy"}, "users", [2, 3], SMALL, out="by", against="net")
    assert [sorted(results.summary) for results in study.values()] == [["greedy"], ["greedy", "net"]]
    assert "At users = 2: net is left out (it takes 3 users)." in Path("by/tables.md").read_text("utf-8")
    assert {row[0]: row[1] for row in study.tables()[0].rows}["net"] == "–"
    assert "It is left out at users = 2." in " ".join(str(study).split())
    with pytest.raises(ValueError, match="net refuses every point: it takes 4 users"):
        sweep({"net": OfOneSize(4), "greedy": "greedy"}, "users", [2, 3], SMALL)


@pytest.mark.parametrize(
    ("setting", "values", "more", "said"),
    [
        ("users", [2, 0], {}, "at users = 0: .*at least 1"),
        ("users", [2, 2.0], {}, "the value 2 is given twice"),
        ("users", [], {}, "the number of values"),
        ("users", "24", {}, "must be a list"),
        ("user", [2], {}, "did you mean 'users'"),
        ("beams", [8], {}, "beams is swept"),
        ("channels", ["suburban-macro", "lost.npz"], {}, "lost.npz"),
        ("channels", [np.ones((1, 2, 2, 12))], {}, "dictionary from names"),
        ("steps", [None, 2], {"monte_carlo_samples": 5}, "cannot rescore episodes"),
        ("suite", ["small-v1"], {}, "a suite is frozen"),
        ("users", [2], {"against": "nobody"}, "unknown allocator 'nobody'"),
    ],
)
def test_a_mistake_shows_before_the_first_point_runs(setting, values, more, said):
    calls = []
    with pytest.raises((ValueError, OSError), match=said):
        sweep(calls.append, setting, values, SMALL, out="by", **more)
    assert not calls and not Path("by").exists()


def stop_after(count):
    return lambda done, total: done >= count and signal.raise_signal(signal.SIGINT)


def test_an_interrupted_sweep_resumes_with_two_jobs_and_with_more_points(scores, no_sweep_plots, capsys):
    run = {"allocators": ["greedy", "random"], "setting": "users", "problems": SMALL}
    with pytest.raises(KeyboardInterrupt):
        sweep(**run, values=[2, 3, 4], out="by", progress=stop_after(9))
    first = load_results("by/users-2").rows
    assert main(["compare", "by"]) == 1 and "--resume" in capsys.readouterr().err
    with pytest.raises(ValueError, match="already holds a run"):
        sweep(**run, values=[2, 3], out="by")
    with pytest.raises(ValueError, match="it holds a sweep over users"):
        sweep("greedy", "beta", [1], out="by", resume=True)
    resumed = sweep(**run, values=[2, 3], out="by", resume=True, jobs=2)
    assert resumed[2].rows == first and scores(resumed[3]) == scores(sweep(**run, values=[3])[3])


def test_force_replaces_all_points_once_there_is_a_result(no_sweep_plots):
    sweep("greedy", "users", [2, 3, 4], SMALL, out="by")
    Path("by/users-4/mine.txt").touch()
    with pytest.raises(KeyboardInterrupt):
        sweep("uniform", "users", [2, 3], SMALL, out="by", force=True, progress=stop_after(0))
    assert list(load_results("by/users-3").summary) == ["greedy"]
    with pytest.raises(KeyboardInterrupt):
        sweep("uniform", "users", [2, 3], SMALL, out="by", force=True, progress=stop_after(5))
    assert sorted(map(str, Path("by").glob("*/*"))) == ["by/users-2/journal.jsonl", "by/users-4/mine.txt"]
    assert list(sweep("uniform", "users", [2, 3], SMALL, out="by", resume=True)[3].summary) == ["uniform"]
    with pytest.raises(ValueError, match="would be replaced"):
        benchmark("greedy", problem_set(**SMALL), out="by")


def test_values_that_are_paths_or_markup_stay_text_inside_the_folder():
    names = ["../../<img src=x>", "/tmp/$a_b$", "A", "a", "=1+1"]
    omega = draw_omega("suburban-macro", 2, 2, 12, seed=0)
    study = sweep("greedy", "channels", {name: omega[None] * (1 + len(name)) for name in names}, out="deep/er/by")
    assert list(study) == names
    assert all(path.is_relative_to("deep/er/by") for path in Path().rglob("*") if path.is_file())
    assert len({path.name.lower() for path in Path("deep/er/by").iterdir() if path.is_dir()}) == 5
    page, latex = (Path("deep/er/by", name).read_text("utf-8") for name in ("report.html", "tables.tex"))
    assert "&lt;img src=x&gt;" in page and "<img" not in page and r"\$a\_b\$" in latex


def test_compare_merges_sweeps_into_the_one_that_has_all_entries(scores, no_sweep_plots, capsys):
    for folder, values, entries in ("a", "2,3", "-a x=greedy -a mm"), ("b", "3,2", "-a x=uniform -a mm"):
        assert main(f"bench --sweep users={values} {FLAGS} {entries} --out {folder}".split()) == 0
    capsys.readouterr()
    assert main(["compare", "a", "b", "--out", "both", "--min-rate", "1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    whole = sweep({"x": "greedy", "mm": "mm", "x (b)": "uniform"}, "users", [2, 3], SMALL, min_rate=1)
    for point in printed["points"]:
        assert scores(load_results(Path("both", point["folder"]))) == scores(whole[point["value"]])
        assert point["allocators"]["mm"]["outage"] == whole[point["value"]].summary["mm"]["outage"]
    sweep("mm", "users", [2], SMALL, out="fewer")
    assert main(["compare", "a", "fewer"]) == 1 and "users=2,3 and users=2" in capsys.readouterr().err
    assert main(["compare", "a", "a/users-2"]) == 1 and "holds no sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("swept", "last"),
    [("noise-dbm=-100,-90", "--noise-dbm -90"), ("pilot_dbm=none,5", "--pilot-dbm 5"), ("seed=0,1", "--seed 1")],
)
def test_a_point_of_the_command_is_the_command_with_that_option(swept, last, capsys):
    printed = []
    for option in f"--sweep {swept}", last:
        assert main(f"bench -a greedy --users 2 {FLAGS} {option} --json".split()) == 0
        printed.append(json.loads(capsys.readouterr().out))
    point, alone = printed[0]["points"][-1], printed[1]
    assert point["settings"] == alone["settings"]
    assert point["allocators"]["greedy"]["re"] == alone["allocators"]["greedy"]["re"]


@pytest.mark.parametrize(
    ("option", "said"),
    [
        ("--sweep users", "write OPTION=VALUES"),
        ("--sweep users=2,many", "must be numbers, got 'many'"),
        ("--sweep antennas=2,4", "unknown option to sweep"),
        ("--sweep users=2,4 --users 3", "leave --users out"),
        ("--sweep suite=small-v1,papre-v1", "did you mean 'paper-v1'"),
    ],
)
def test_the_command_names_a_mistake_in_one_line(option, said, capsys):
    assert main(f"bench -a greedy {option}".split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


def test_a_sweep_opens_with_its_subjects_worst_point_and_its_best(flat):
    study = sweep({"mine": flat, "mm": "mm"}, "users", [1, 6], SMALL)
    best, worst = (f"{results.summary['mine']['share_of_mm']['mean']:.2%}" for results in study.values())
    said = " ".join(str(study).split())
    assert f"mine gets between {worst} (users = 6) and {best} (users = 1) of the RE" in said
    assert "mm scores highest at every point." in said


def test_a_sweep_over_one_file_reads_it_once_and_has_the_runs_on_that_file(scores, capsys):
    np.save("pool.npy", draw_omega("suburban-macro", 6, 2, 12, seed=0)[:, None])
    others = {"channels": "pool.npy", "drops": 2, "p_max_dbm": 30}
    in_sweep, alone = sweep("greedy", "users", [2, 3], others)[3], benchmark("greedy", problem_set(users=3, **others))
    assert (scores(in_sweep), in_sweep.settings, in_sweep.headline) == (scores(alone), alone.settings, alone.headline)
    assert main(["bench", "-a", "greedy", "--sweep", "users=2,3", "--channels", "pool.npy", "--drops", "2"]) == 0
    assert capsys.readouterr().err.count("remimo: read ") == 1


def test_a_sweep_opens_with_the_users_best_entry_or_else_with_a_rival_of_mm(flat):
    entries = {"mm": "mm", "poor": lambda problem: 1e-4 * flat(problem), "mine": flat}
    assert "mine gets " in " ".join(str(sweep(entries, "users", [2, 3], SMALL)).split())
    assert "uniform gets " in " ".join(str(sweep(["mm", "uniform"], "users", [2, 3], SMALL)).split())
