"""The runs that each release stored. If these fail, mend the code, never the data."""

import json
import shutil
from pathlib import Path

import pytest
import questions
from numpy.testing import assert_allclose

from remimo_baselines import load_results
from remimo_baselines.cli.app import main


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0", "1.3.0"])
def test_a_run_opens_with_the_names_and_numbers_that_it_stored(data, release):
    folder = data / f"release-{release}" / "results"
    stored, results = json.loads((folder / "summary.json").read_text()), load_results(folder)
    assert list(results.summary) == list(stored["allocators"])
    assert results.settings["built_in"] == {name: [name] for name in stored["allocators"]}
    for name, entry in stored["allocators"].items():
        for share in "share_of_mm", "share_of_best":
            assert results.summary[name][share]["mean"] == pytest.approx(entry[share]["mean"], rel=1e-12)


@pytest.mark.parametrize(
    ("release", "command"), [("1.1.0", questions.BENCH_EPISODES), ("1.3.0", questions.BENCH_ROUTES)]
)
def test_episodes_whose_solvers_have_improved_do_not_resume_but_merge(
    data, tmp_path, monkeypatch, capsys, release, command
):
    monkeypatch.chdir(shutil.copytree(data / f"release-{release}", tmp_path / "release"))
    monkeypatch.setattr("remimo_baselines.evaluation.report.files._plots", lambda results: {})
    before = {path: path.read_bytes() for path in Path("results").iterdir()}
    assert main([*command.split(), "--resume"]) == 1
    assert "the RE of" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before

    assert main(command.replace("-a fast --out results", "-a fast=fast:starts=1 --out new").split()) == 0
    old, new, merged = (load_results(*folders).rows for folders in (["results"], ["new"], ["results", "new"]))
    assert_allclose([row.re for row in new], [row.re for row in old], rtol=10 * questions.ROUNDING)
    highest = {one.problem: max(one.mm_re, other.mm_re) for one, other in zip(old, new, strict=True)}
    assert all(row.mm_re == highest[row.problem] for row in merged)
