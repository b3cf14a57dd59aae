import json
import shutil

import pytest

import remimo_env
from remimo_baselines import benchmark, load_results, problem_set
from remimo_baselines.cli.app import main
from remimo_env import Panel

pytestmark = pytest.mark.usefixtures("no_plots", "write")


def without_bounds(value):
    if not isinstance(value, dict):
        return pytest.approx(value)
    return {key: without_bounds(each) for key, each in value.items() if key not in ("low", "high")}


def test_a_folder_of_the_first_release_gives_its_summary(data):
    folder = data / "release-1.0.0" / "results"
    stored, results = json.loads((folder / "summary.json").read_text()), load_results(folder)
    assert (results.name, list(results.summary)) == (stored["name"], list(stored["allocators"]))
    for name, entry in stored["allocators"].items():
        assert without_bounds({key: results.summary[name][key] for key in entry}) == without_bounds(entry)


def test_a_run_of_the_first_release_merges_with_a_new_one_and_resumes(data):
    shutil.copytree(data / "release-1.0.0" / "results", "old")
    problems = problem_set(users=3, user_antennas=2, beams=8, drops=3, p_max_dbm=[20, 40])
    benchmark(["fast", "mm"], problems, out="new")
    assert sorted(load_results("old", "new").summary) == ["fast", "greedy", "mm"]
    stored = load_results("old").rows
    assert benchmark(["greedy", "mm"], problems, out="old", resume=True).rows == stored == load_results("old").rows


def test_a_run_keeps_its_own_versions(data, capsys):
    old = data / "release-1.0.0" / "results"
    stored = json.loads((old / "summary.json").read_text())["versions"]
    assert main(["compare", str(old), "--out", "copy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["versions"] == stored == load_results("copy").versions
    benchmark("fast", problem_set(users=3, user_antennas=2, beams=8, drops=3, p_max_dbm=[20, 40]), out="new")
    assert load_results("copy", "new").versions["remimo"] == f"1.0.0, {remimo_env.__version__}"


def test_merged_runs_are_the_run_that_has_both_entries(small, scores, capsys):
    problems = small(drops=8, users=6)
    both = benchmark(["greedy", "best"], problems)
    benchmark("greedy", problems, out="one")
    benchmark("best", problems, out="two")
    assert main(["compare", "one", "two", "--out", "merged", "--against", "best", "--json"]) == 0
    assert scores(load_results("merged")) == scores(both)
    (comparison,) = json.loads(capsys.readouterr().out)["comparisons"]
    assert comparison == {"first": "greedy", "second": "best"} | both.compare("greedy", "best")
    assert main(["compare", "one", "two", "--out", "one", "--force"]) == 1


def test_other_allocators_of_one_name_stay_apart(small):
    benchmark({"mine": "greedy"}, small(drops=2), out="one", monte_carlo_samples=5)
    benchmark({"mine": "uniform"}, small(drops=2), out="two")
    merged = load_results("one", "two")
    assert list(merged.summary) == ["mine", "mine (two)"]
    assert "monte_carlo_re" not in merged.summary["mine"]


def test_two_checkpoints_of_one_name_stay_apart_however_near_their_scores(small, flat):
    benchmark({"mine": flat}, small(drops=2), out="one")
    benchmark({"mine": lambda problem: 0.999 * flat(problem)}, small(drops=2), out="two")
    assert sorted(load_results("one", "two").summary) == ["mine", "mine (two)"]


@pytest.mark.parametrize("other", [{"seed": 1}, {"beta": 1}, {"noise_w": 1e-13}, {"p_max_dbm": 20}])
def test_runs_on_other_problems_are_refused(small, other):
    benchmark("greedy", small(drops=1), out="one")
    benchmark("fast", small(drops=1, **other), out="two")
    with pytest.raises(ValueError, match=f"not runs on the same problems: {next(iter(other))} is"):
        load_results("one", "two")


def test_runs_with_and_without_a_panel_merge_under_a_note(pose):
    for name, panel in ("line", None), ("panel", Panel(2, 6)):
        benchmark({name: "fast"}, problem_set(channels=pose(sizes=(3, 2, 12)).omega, panel=panel), out=name)
    assert main(["compare", "line", "panel", "--out", "both"]) == 0
    for merged in load_results("line", "panel"), load_results("both", "panel"):
        assert merged.compare("line", "panel")["ties"] == 1
        assert "different panels (line: none, panel: 2x6x1)" in merged.tables()[0].note
    alike = load_results("panel", "panel")
    assert alike.settings["panel"]["columns"] == 6 and "panels" not in alike.tables()[0].note
