import json
import shutil

import pytest
from numpy.testing import assert_allclose

from remimo_baselines import make_allocator, problem_set
from remimo_baselines.evaluation import suites
from remimo_baselines.evaluation.playing import play
from remimo_env import PowerModel

PUBLISHED = {
    "paper-v1": "b51bbbfc9bf6",
    "small-v1": "f899db129c84",
    "large-v1": "9c655937c9ff",
    "tr38901-v1": "3336830284d7",
}


@pytest.mark.parametrize("name", suites.SUITES)
def test_a_suite_is_the_published_one(root, name):
    suite = problem_set(name)
    assert suite.identity["sha256"].startswith(PUBLISHED[name])
    assert PUBLISHED[name] in (root / "docs" / "benchmark.md").read_text(encoding="utf-8")
    problem = suite[0].true_problem
    assert (problem.beta, problem.noise_w, problem.bandwidth_hz) == (0.5, 10**-13.5, 1e7)
    assert problem.power_model == PowerModel(5, 1, 10)


@pytest.mark.parametrize("name", suites.SUITES)
def test_the_papers_solver_gets_the_stored_reference(name):
    case = problem_set(name)[2]
    (played,) = play(make_allocator("mm"), [case], sees_truth=True)
    assert_allclose(played.metrics.re, case.mm_re, rtol=1e-6)
    assert case.best_re >= case.mm_re


@pytest.mark.parametrize(
    "edit", [lambda stored: stored["constants"].update(beta=1), lambda stored: stored["best_re"].reverse()]
)
def test_an_edited_suite_is_refused(tmp_path, monkeypatch, edit):
    stored = json.loads((suites.FOLDER / "small-v1.json").read_text())
    edit(stored)
    (tmp_path / "small-v1.json").write_text(json.dumps(stored))
    shutil.copy(suites.FOLDER / "small-v1.npz", tmp_path)
    monkeypatch.setattr(suites, "FOLDER", tmp_path)
    with pytest.raises(ValueError, match="does not match its checksum"):
        problem_set("small-v1")
