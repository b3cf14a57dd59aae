import csv
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from remimo_baselines import benchmark, problem_set
from remimo_baselines.evaluation.problems.tasks import TASKS
from remimo_baselines.evaluation.report import plots
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS

HOSTILE = '=1+1 <img src=x onerror="a()"> $_{x$ & 5% | [a](b) \\input 名'


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def broken(problem):
        raise ValueError(HOSTILE)

    folder = tmp_path_factory.mktemp("report")
    problems = problem_set(HOSTILE, users=2, beams=8, drops=2)
    return benchmark({HOSTILE: ["greedy", "uniform"], "fast": "fast", "_x": broken}, problems, out=folder), folder


def test_names_stay_text_in_every_format(run):
    read = {path.name: path.read_text("utf-8") for path in run[1].iterdir() if path.suffix != ".pdf"}
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.extend(attributes), texts.append
    page.feed(read["report.html"])
    assert HOSTILE in texts
    assert [value[:10] for name, value in tags if name in ("src", "href", "onerror")] == ["data:image"] * 3
    assert next(csv.DictReader(read["problems.csv"].splitlines()))["allocator"] == f"'{HOSTILE}"
    assert HOSTILE in json.loads(read["summary.json"])["allocators"]
    assert not re.search(r"(?<!\\)(<img|\$|\]\(|5% \| \[)", read["tables.md"])
    assert r"\$\_\{x\$ \& 5\% \textbar{} [a](b) \textbackslash{}input" in read["tables.tex"]


def test_the_csv_begins_with_the_released_columns(run, data):
    old, new = (
        (folder / "problems.csv").read_text("utf-8").splitlines()[0]
        for folder in (data / "release-1.0.0/results", run[1])
    )
    assert new.startswith(f"{old},")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_and_each_plot_go_into_a_paper(run, tmp_path):
    shutil.copytree(run[1], tmp_path, dirs_exist_ok=True)
    pictures = [rf"\par\noindent\includegraphics[width=\linewidth]{{{path.name}}}" for path in run[1].glob("*.pdf")]
    body = r"\input{tables}" + "".join(pictures)
    source = rf"\documentclass{{article}}\usepackage{{graphicx}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert (len(pictures), done.returncode, b"Overfull" in done.stdout) == (3, 0, False), done.stdout


def test_a_colour_follows_the_name_and_not_the_rank():
    assert plots.styles(["mine", "fast", "other"]) == plots.styles(["fast", "other", "mine"])
    assert plots.styles(["mine"])["mine"] == plots.styles(["mm", "mine"])["mine"]
    for task in TASKS.values():
        names = [*task.leaderboard, *"abcdefghij"]
        assert len({style["color"] for style in plots.styles(names).values()}) == len(names)


def test_a_curve_carries_its_intervals(run):
    results = run[0]
    bars = plots.by_setting(results, BREAKDOWNS[0]).axes[0].collections[1].get_segments()
    intervals = results.summary[HOSTILE]["intervals_by_budget"].values()
    assert [bar[:, 1].tolist() for bar in bars] == [[each["low"], each["high"]] for each in intervals]
