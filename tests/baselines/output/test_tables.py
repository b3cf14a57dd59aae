import re
import shutil
import subprocess

import pytest
from rich.cells import cell_len

from remimo_baselines.output.latex import as_latex
from remimo_baselines.output.tables import Table

NAMES = ["mm", "experiments/2024/a_rather_long_file_name.py:allocate", "W" * 70, "名前 β é ą `--- [x] 5% & $_{", "*"]
NUMBERS = [f"0.{number}" for number in range(1000, 1020)]
WIDE = Table("Shares", ["Allocator", *(f"{n} dBm" for n in range(20))], [[name, *NUMBERS] for name in NAMES])
WORDY = Table(
    "Failures " + "long" * 25, ["Allocator", "Count", "Cause"], [[n, "3", "why " * 50] for n in NAMES], (0, 2)
)
INTERVALS = Table(
    "Leaderboard",
    ["Allocator", "Share of mm", "Share of best known", "Worst 5%", "Time (ms)", "Failed"],
    [[name, "1.0063 [1.0010, 1.0130]", "0.9934", "0.995", "117.55", "0"] for name in NAMES],
    note="Few drops. " * 20,
)


@pytest.mark.parametrize("width", [50, 80, 132])
@pytest.mark.parametrize("table", [WIDE, WORDY, INTERVALS])
def test_text_fits_its_width_with_every_number_whole(table, width):
    text = table.text(width)
    assert max(map(cell_len, text.splitlines())) <= width
    for index in set(range(len(table.columns))) - set(table.text_columns):
        assert text.count(table.rows[0][index]) >= len(NAMES)


def test_a_long_name_stays_whole():
    assert NAMES[1] in INTERVALS.text().splitlines()


def test_latex_breaks_no_heading_and_no_hyphenated_name():
    table = Table("", ["Allocator", *["SE (bit/s/Hz)"] * 5], [["tracking-denoiser", *["1.0"] * 5]])
    assert as_latex(table).count("SE (bit/s/Hz)") == 5
    assert "tracking-denoiser" in as_latex(table)


def test_the_rest_of_a_name_does_not_look_like_an_entry_in_latex():
    latex = as_latex(Table("", ["Allocator", "RE"], [["look-ahead:allocator=tracking-denoiser", "1"]]))
    assert "\nlook-ahead:allocator= & 1 \\\\\n\\enspace tracking-denoiser & " in latex


def test_a_small_table_is_aligned():
    assert Table("", ["Name", "RE"], [["mm", "1.50"]]).text() == "Name    RE\n----------\nmm    1.50\n"


def test_latex_has_a_label_for_each_part_and_minus_signs_in_numbers_alone():
    latex = as_latex(Table("Leads, paired", ["Name", "-5 dBm"], [["run-1", "-0.1 [-0.2, +0.3]"]]))
    assert r"\label{tab:leads-paired}" in latex and r"\begin{table}" in latex
    assert r"Name & $-$5 dBm" in latex and r"run-1 & $-$0.1 [$-$0.2, +0.3]" in latex
    assert re.findall(r"\\label{(.*?)}", as_latex(WIDE, "a_b}%"))[:2] == ["tab:a-b", "tab:a-b-2"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_latex_compiles_within_the_margins_of_article(tmp_path, columns):
    narrow = Table("Just one column", ["0" * 16] * 3, [["0" * 16] * 3])
    assert r"\begin{table}" in as_latex(narrow)
    tables = r"\clearpage".join(map(as_latex, (WIDE, WORDY._replace(rows=WORDY.rows[1:3]), INTERVALS, narrow)))
    source = rf"\documentclass[{columns}]{{article}}\begin{{document}}Text.{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout
    log = (tmp_path / "paper.log").read_bytes()
    assert not re.findall(rb"Overfull.*|Float too large.*|Missing character.*|multiply.defined", log)


def test_latex_splits_only_a_table_that_is_wider_than_a_page_of_two_columns():
    fitting, wider = (as_latex(WIDE._replace(rows=WIDE.rows[:1]).select(range(count))) for count in (12, 16))
    assert [latex.count(r"\begin{tabular}") for latex in (fitting, wider)] == [1, 2]
