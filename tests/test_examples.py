import re
import textwrap
from pathlib import Path

import pytest

from remimo_baselines import benchmark, problem_set

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if "```python" in page.read_text("utf-8")
]
TUTORIAL = """
import sys, nbclient, nbformat
notebook = nbclient.execute(nbformat.read(sys.argv[1], 4))
print(*(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ())))
"""


def run(python, tmp_path, code, **variables):
    if re.search(r"stable_baselines3|torch|remimo_baselines\.rl", code):
        pytest.importorskip("stable_baselines3")
    (tmp_path / "script.py").write_text(code, encoding="utf-8")
    printed = python("script.py", "--quick", **variables).stdout
    assert re.search(r"\d", printed)
    assert not re.search(r"\bnan\b", printed)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_the_example_runs_and_prints_a_result(python, tmp_path, example, request):
    code = example.read_text("utf-8")
    run(python, tmp_path, code, **request.getfixturevalue("ray_tracer") if "from sionna" in code else {})


def test_the_examples_saved_network_scores_the_same_when_it_is_entered(python, tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    code = (ROOT / "examples" / "own_network.py").read_text("utf-8")
    (tmp_path / "own_network.py").write_text(code, encoding="utf-8")
    entry = textwrap.dedent(re.search(r"\n\n(    import torch.*?)\"\"\"", code, re.DOTALL)[1])
    (tmp_path / "entry.py").write_text(entry.replace("own_network.pt", "own_network_quick.pt"))
    trained = re.search(r"\npenalised +(\S+)", python("own_network.py", "--quick").stdout)[1]
    summary = benchmark({"mine": "entry.py:net"}, problem_set(drops=1)).summary
    assert summary["mine"]["share_of_mm"]["mean"] == pytest.approx(float(trained), abs=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_pages_code_runs_and_prints_a_result(python, tmp_path, page):
    run(python, tmp_path, "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)))


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_the_pages_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tutorial_runs_and_both_of_its_agents_learn(python):
    pytest.importorskip("stable_baselines3")
    printed = python("-c", TUTORIAL, ROOT / "docs" / "tutorial.ipynb").stdout
    assert float(re.search(r"mine over uniform: \S+ \[(\S+),", printed)[1]) > 0.65
    assert float(re.search(r"PPO over uniform: \S+ \[(\S+),", printed)[1]) > 0.75
