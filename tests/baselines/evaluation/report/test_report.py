import csv
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import Results, benchmark, problem_set
from remimo_baselines.evaluation.problems.tasks import TASKS
from remimo_baselines.evaluation.report import plots
from remimo_baselines.evaluation.running.rows import Row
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
    assert [value[:10] for name, value in tags if name in ("src", "href", "onerror")] == ["#terms"] + ["data:image"] * 3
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
        styles = plots.styles(names).values()
        assert len({style["color"] for style in styles}) == len(names)
        assert len({(style["marker"], style.get("mfc")) for style in styles}) == len(names)  # So grey will do.


def made_up(**shares):
    """Results with the given (drops, 2 budgets) shares."""
    rows = [
        Row(2 * drop + at, drop, 20.0 + 10 * at, name, float(share), 1, 1, 1, 1, 1, 1, 1, 1e-3, None, None, "")
        for name, values in shares.items()
        for (drop, at), share in np.ndenumerate(values)
    ]
    return Results("made up", rows, {})


HARD = np.random.default_rng(0).uniform(0.5, 1, (40, 2))


def test_close_leaders_get_a_panel_of_paired_differences():
    results = made_up(far=HARD - 0.3, first=HARD, second=HARD - [0.01, 0.03])
    upper, lower = plots.by_setting(results, BREAKDOWNS[0]).axes
    assert upper.get_yscale() == "linear"
    assert_allclose(upper.lines[2].get_ydata(), HARD.mean(axis=0) - 0.3)
    (bars,) = lower.collections
    assert_allclose([bar[:, 1] for bar in bars.get_segments()], [[-0.01] * 2, [-0.03] * 2])
    assert_allclose(plots.quality_against_time(results).axes[1].lines[1].get_ydata(), -0.02)
    box = plots.distributions(results).axes[1].patches[0]
    assert_allclose([box.get_x(), box.get_width()], [-0.03, 0.02])
    assert len(plots.by_setting(made_up(far=HARD - 0.3, first=HARD), BREAKDOWNS[0]).axes) == 1


@pytest.mark.parametrize(
    ("shares", "said"),
    [
        ({"a": [[0.5, 0.7]]}, "a gets 60.00% of the RE"),
        ({"b": HARD - 0.02, "a": HARD}, "over b, 2.00 percentage points, is established (95% interval: 2.00 to 2.00)"),
        ({"a": HARD + 0.001, "b": HARD[::-1]}, "over b, 0.10 percentage points, is not established (95% interval: -"),
        ({"a": HARD, "b": HARD - 1e-6}, "It ties with b throughout."),
        ({"a": [[1, 1]], "b": [[0.5, 0.5]]}, "50.00 percentage points, rests on one drop."),
    ],
)
def test_a_report_opens_with_its_result(shares, said):
    assert said in " ".join(str(made_up(**shares)).split("\n\n")[0].split())


def test_a_report_explains_only_the_terms_that_it_uses(run):
    for name in "report.html", "tables.md":
        text = (run[1] / name).read_text("utf-8")
        assert text.index("fast scores highest") < text.index("Leaderboard") < text.index("lowest twentieth")
        assert not re.search("Pilot power|Fair RE|deterministic equivalent", text)
