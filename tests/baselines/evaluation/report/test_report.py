import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ecdf

from remimo_baselines import ALLOCATOR_NAMES, Results, benchmark, problem_set
from remimo_baselines.cli.app import main
from remimo_baselines.evaluation.problems.tasks import TASKS
from remimo_baselines.evaluation.report import plots
from remimo_baselines.evaluation.report.built_ins import describe_built_ins
from remimo_baselines.evaluation.report.files import summary_json, write_report
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS
from remimo_baselines.evaluation.sweeps.results import Sweep
from remimo_baselines.output.styles import styles

HOSTILE = '=1+1, <img src=x onerror="a()"> $_{x$ & 5% | [a](b) \\input 名'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def broken(problem):
        raise ValueError(HOSTILE)

    folder = tmp_path_factory.mktemp("report")
    problems = problem_set(title=HOSTILE, users=2, beams=8, drops=2)
    return benchmark({HOSTILE: ["greedy", "uniform"], "fast": "fast", "_x": broken}, problems, out=folder), folder


def test_names_stay_text_in_every_format(run):
    read = {path.name: path.read_text("utf-8") for path in run[1].iterdir() if path.suffix != ".pdf"}
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.extend(attributes), texts.append
    page.feed(read["report.html"])
    assert HOSTILE in texts
    assert [value[:10] for name, value in tags if name in ("src", "href", "onerror")] == ["#terms"] + ["data:image"] * 7
    assert next(csv.DictReader(read["problems.csv"].splitlines()))["allocator"] == f"'{HOSTILE}"
    assert HOSTILE in json.loads(read["summary.json"])["allocators"]
    assert not re.search(r"(?<!\\)(<img|\$|\]\(|5% \| \[)", read["tables.md"])
    assert r"\$\_\{x\$ \& 5\% \textbar{} [a](b) \textbackslash{}input" in read["tables.tex"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_and_each_plot_go_into_a_paper(run, tmp_path):
    shutil.copytree(run[1], tmp_path, dirs_exist_ok=True)
    pictures = [rf"\par\noindent\includegraphics[width=\linewidth]{{{path.name}}}" for path in run[1].glob("*.pdf")]
    body = r"\input{tables}" + "".join(pictures)
    source = rf"\documentclass{{article}}\usepackage{{graphicx}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert (len(pictures), done.returncode, b"Overfull" in done.stdout) == (7, 0, False), done.stdout


def test_a_colour_follows_the_name_and_not_the_rank():
    assert styles(["mine", "fast", "other"]) == styles(["fast", "other", "mine"])
    assert styles(["mine"])["mine"] == styles(["mm", "mine"])["mine"]
    for task in TASKS.values():
        names = [*task.leaderboard, *"abcdefghij"]
        looks = styles(names).values()
        assert len({style["color"] for style in looks}) == len(names)
        assert len({(style["marker"], style.get("mfc")) for style in looks}) == len(names)  # So grey will do.


def made_up(**shares):
    """Results with the given (drops, 2 budgets) shares."""
    rows = [
        Row(2 * drop + at, drop, 20.0 + 10 * at, name, float(share), 1, 1, 1, 1, 1, 1, 1, 1e-3, None, None, "")
        for name, values in shares.items()
        for (drop, at), share in np.ndenumerate(values)
    ]
    return Results("made up", rows, {})


def with_own(results, *own):
    """The same results, in which all entries but these are built in."""
    built_in = {name: [name] for name in results.summary if name not in own}
    return replace(results, settings={"allocators": {name: name for name in results.summary}, "built_in": built_in})


HARD = np.random.default_rng(0).uniform(0.5, 1, (40, 2))


@pytest.mark.parametrize(
    ("shares", "said"),
    [
        ({"a": [[0.5, 0.7]]}, "a gets 60.00% of the RE"),
        ({"b": HARD - 0.02, "a": HARD}, "over b, 2.00 percentage points, is significant (95% interval: 2.00 to 2.00)"),
        ({"a": HARD + 0.001, "b": HARD[::-1]}, "over b, 0.10 percentage points, is not significant (95% interval: -"),
        ({"a": HARD, "b": HARD - 1e-6}, "It ties with b throughout."),
        ({"a": [[1, 1]], "b": [[0.5, 0.5]]}, "50.00 percentage points, rests on one drop."),
    ],
)
def test_a_report_opens_with_its_result(shares, said):
    assert said in " ".join(str(made_up(**shares)).split("\n\n")[0].split())


def test_a_report_explains_only_the_terms_that_it_uses(run):
    for name in "report.html", "tables.md":
        text = (run[1] / name).read_text("utf-8")
        assert text.index("failed, and count as zero") < text.index("x gets 0.00% of the RE")
        assert text.index("x gets 0.00% of the RE") < text.index("Leaderboard") < text.index("lowest twentieth")
        assert not re.search("Pilot power|Fair RE|deterministic equivalent", text)


def test_a_report_is_about_the_only_entry_that_is_not_built_in():
    noise = np.random.default_rng(1).normal(0, 0.01, HARD.shape)
    made = made_up(best=HARD, fast=HARD - 0.01, mm=HARD - 0.1, mine=HARD - 0.2 + noise, uniform=HARD - 0.4)
    for results in with_own(made, "mine"), replace(made, against="mine"):
        said = " ".join(str(results).split("\n\n")[0].split())
        assert re.search(
            r"\. mine gets .* comes 4th of 5\. Its gap to the best, best, 20\..* lead over uniform, 19", said
        )
        assert all("mine" in row[:2] for row in results.tables()[-1].rows)


def test_a_users_function_is_the_subject_even_under_a_built_in_name(small, flat):
    def planner(problem):
        return flat(problem)

    planner.__qualname__ = "planner"
    assert "planner gets" in str(benchmark([planner, "greedy"], small(drops=1)))


def test_each_training_seed_has_its_share_in_a_table(run):
    (table,) = (each for each in run[0].tables() if "training seed" in each.title)
    alone = benchmark(["greedy", "uniform"], problem_set(users=2, beams=8, drops=2)).summary
    assert table.rows == [[HOSTILE, *(f"{entry['share_of_mm']['mean']:.4f}" for entry in alone.values())]]


def test_a_run_of_a_few_drops_prints_no_interval():
    results = made_up(a=HARD[:4], b=HARD[4:8])
    assert "[" not in "".join(table.text() for table in results.tables())
    assert "too few drops for an interval" in " ".join(str(results).split())
    assert not any(
        axes.collections for axes in plots.by_setting(replace(results, against="a"), BREAKDOWNS[0]).figure.axes
    )
    assert "[" in str(made_up(a=HARD[:5]))


def test_the_leaderboard_of_episodes_has_one_line_for_each_entry_and_explains_mm(small):
    long_name = "look-ahead:allocator=tracking-denoiser"
    text = str(benchmark([long_name, "mm"], small(drops=5, steps=2, pilot_dbm=15)))
    assert re.search(r"\nlook-ahead \(denoiser\) +\d\.\d+ \[", text)
    assert long_name in text and "The entry mm sees only the measurement" in " ".join(text.split())


def test_the_subjects_leads_are_its_shares_less_its_rivals():
    made = made_up(best=HARD, mine=HARD - 0.2, uniform=HARD - 0.5)
    results = with_own(made, "mine")
    leads = json.loads(summary_json(results))["leads_of_the_subject"]
    assert {each["second"]: each["mean"] for each in leads} == pytest.approx({"best": -0.2, "uniform": 0.3})
    assert [row[2][:7] for row in results.tables()[-1].rows] == ["-0.2000", "+0.3000"]


def test_a_report_with_several_own_entries_is_about_the_best():
    made = made_up(first=HARD - 0.2, second=HARD - 0.1, mm=HARD)
    results = with_own(made, "first", "second")
    assert "mm scores highest" in " ".join(str(results).split())


@pytest.mark.parametrize(("task", "solves"), [({}, 4), ({"steps": 3, "pilot_dbm": 15}, 12)])
def test_a_report_counts_a_solvers_unconverged_solves(small, task, solves):
    results = benchmark({"cut": "wmmse:max_iterations=1", "fast": "fast", "greedy": "greedy"}, small(drops=2, **task))
    assert [results.summary[name].get("unconverged") for name in ("cut", "fast", "greedy")] == [solves, 0, None]
    assert results.tables()[0].note.count("did not converge") == 1
    assert f"cut did not converge in {solves} of {solves} solves" in " ".join(str(results).split())


def numbers(folder, stem, allocator, quantity):
    rows = csv.DictReader((folder / f"{stem}.csv").read_text("utf-8").splitlines())
    return [row for row in rows if (row["allocator"], row["quantity"]) == (allocator, quantity)]


def test_each_plot_has_its_numbers_beside_it(run):
    results, folder = run
    assert all(path.with_suffix(".csv").exists() for path in folder.glob("*.pdf"))
    for stem, quantity, unit in ("re", "re", 1), ("se", "se", 1), ("ee", "ee_mbit_per_j", 1e6):
        points = numbers(folder, f"{stem}-by-budget", "fast", quantity)
        by_drop = np.reshape([getattr(row, stem) for row in results.by_allocator["fast"]], (2, 6))
        assert [float(point["p_max_dbm"]) for point in points] == [20, 25, 30, 35, 40, 45]
        assert_allclose([float(point["value"]) * unit for point in points], by_drop.mean(axis=0))
        assert {point["low"] for point in points} == {""}  # Two drops give no interval.


def test_the_files_hold_each_users_rate_and_their_distribution_function(run):
    results, folder = run
    rates = results.rates("fast").ravel()
    stored = csv.DictReader((folder / "user-rates.csv").read_text("utf-8").splitlines())
    assert [float(row["rate"]) for row in stored if row["allocator"] == "fast"] == rates.tolist()
    points = numbers(folder, "rate-distribution", "fast", "share_of_users")
    expected = ecdf(rates).cdf
    assert_allclose([float(point["rate"]) for point in points], expected.quantiles)
    assert_allclose([float(point["value"]) for point in points], expected.probabilities)


def test_one_budget_gets_no_plot_or_table_by_budget(tmp_path):
    results = benchmark("greedy", problem_set(users=2, beams=8, drops=1, p_max_dbm=30), out=tmp_path)
    assert not list(tmp_path.glob("*budget*")) and not any("budget" in table.title for table in results.tables())


def test_runs_on_other_problems_differ_in_their_titles_labels_and_rows(small, tmp_path, no_plots):
    seen = []
    for number, change in enumerate([{}, {"users": 4}, {"beta": 100}, {"seed": 1}]):
        folder = tmp_path / str(number)
        headline = benchmark("uniform", small(drops=1, **change), out=folder).headline
        label = re.search(r"label{(.*?)}", (folder / "tables.tex").read_text())[1]
        row = next(csv.DictReader((folder / "problems.csv").read_text().splitlines()))
        seen.append((headline, label, row["problem_set"], row["users"], row["beta"]))
    assert [len(set(column)) for column in zip(*seen, strict=True)] == [3, 4, 4, 2, 2]
    assert seen[2][0] == "suburban-macro: 2 problems (3 users, 2 antennas per user, 12 beams, β = 100, 20 to 45 dBm)"


def test_the_terminal_leaves_the_terms_and_the_details_to_the_report(tmp_path, capsys, no_plots):
    command = "bench -a greedy -a mm --users 2 --beams 8 --drops 1"
    assert main([*command.split(), "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert "Leaderboard" in out and len(out.splitlines()) < 15 and "Jain" not in out + err
    assert "Jain's index" in (tmp_path / "tables.md").read_text("utf-8")


def test_a_report_says_what_each_built_in_entry_is(small, flat, tmp_path, no_plots):
    benchmark({"rival": "reinforce", "mine": flat}, small(drops=1), out=tmp_path)
    for name in "report.html", "tables.md", "tables.tex":
        assert "not PPO" in (tmp_path / name).read_text("utf-8")
    (table,) = describe_built_ins({name: [name] for name in ALLOCATOR_NAMES})
    assert [name for name, line in table.rows if line] == list(ALLOCATOR_NAMES)


@pytest.mark.parametrize(
    ("entered", "solved_for"),
    [
        ("qos:min_rate=1.0", 1),
        ("qos:tolerance=0.01", 1),
        ("qos:min-rate=2,tolerance=0.01", 2),
        ("qos:min_rate=3", None),
    ],
)
def test_an_outage_at_another_rate_says_what_qos_solved_for(entered, solved_for):
    results = replace(made_up(rival=HARD), settings={"min_rate": 3.0, "built_in": {"rival": [entered]}})
    said = re.findall(r"rival solves for (\d) bit/s/Hz. For 3, enter qos:min_rate=3.", results.tables()[0].note)
    assert list(map(int, said)) == ([solved_for] if solved_for else [])


def test_a_report_says_how_far_its_subject_is_from_the_global_optimum_at_most():
    plain = with_own(made_up(best=[[1, 2]] * 5, mine=[[0.98999, 1.8]] * 4 + [[0.98999, 1.59998]]), "mine")
    results = replace(plain, rows=[row._replace(upper_re=1 + row.problem % 2) for row in plain.rows])
    share = results.summary["mine"]["share_of_bound"]
    assert share["low"] < share["mean"] == pytest.approx(0.934994) and share["mean"] < share["high"]
    proven = "mine is at most 6.51% below the global optimum on average, and at most 20.01% on its worst problem."
    assert proven in " ".join(str(results).split())
    table = results.tables()[0]
    assert [row[table.columns.index("Share of bound")] for row in table.rows] == ["1.0000", "0.9349"]
    assert "bound" not in f"{plain}{plain.summary}" and "optimum" not in str(plain)
    study = Sweep("suite", {"open": plain, "proven": results}, {})
    assert f"At suite = proven, {proven}" in " ".join(str(study).split())
    assert study.tables()[1].rows[1] == ["mine", "–", "0.9349"]


def test_a_comma_in_a_name_shifts_no_number_for_a_reader_that_knows_no_quotes(run):
    for path in run[1].glob("*.csv"):
        lines = path.read_text("utf-8").splitlines()
        assert any(f"'{HOSTILE}" == row["allocator"] for row in csv.DictReader(lines))
        for line, row in zip(lines[1:], csv.DictReader(lines), strict=True):
            split = dict(zip(row, line.split(","), strict=False))
            shifted = {name for name in row if split[name] != row[name]}
            assert shifted <= {"problem_set", "allocator", "failure"}, path.name


def test_latex_opens_with_one_table_of_the_re_the_share_and_the_time(tmp_path, no_plots):
    results = with_own(made_up(mine=[[0.5, 0.7]] * 5, **{"strongest-user": [[0.4, 0.4]] * 5}), "mine")
    write_report(replace(results, rows=[row._replace(mm_re=0.5) for row in results.rows]), tmp_path)
    before, heading, body, _ = (tmp_path / "tables.tex").read_text().split("\\hline\n", 3)
    assert r"\begin{table}" in before
    assert heading == "Allocator & RE (bit/J/Hz) & Share of mm & Time (ms) \\\\\n"
    assert body.splitlines()[0] == r"mine & 0.6000 & 1.2000 $\pm$ 0.0000 & 1.00 \\"


def test_failures_have_a_column_only_if_there_are_some(run):
    assert "Failed" not in str(made_up(a=HARD))
    assert [row[-1] for row in run[0].tables()[0].rows] == ["0", "0", "12"]
    assert r"Time (ms) & Failed \\" in (run[1] / "tables.tex").read_text()
