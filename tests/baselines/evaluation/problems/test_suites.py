import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_baselines import make_allocator, problem_set
from remimo_baselines.evaluation.freeze import freeze
from remimo_baselines.evaluation.problems import suites
from remimo_baselines.evaluation.problems.suites import recipes
from remimo_baselines.evaluation.running.playing import play
from remimo_baselines.figures.warm_starts import PaperMM
from remimo_env import PowerModel

PUBLISHED = {
    "paper-v1": "b51bbbfc9bf6",
    "small-v1": "f899db129c84",
    "miso-v1": "646f6811c9f0",
    "large-v1": "9c655937c9ff",
    "tr38901-v1": "3336830284d7",
    "sounded-v1": "9dc8ad4e7701",
    "sounded-tr38901-v1": "5f1f1a78ac34",
    "mobile-v1": "c9ac552ce42a",
    "munich-v1": "4979432d0f61",
    "paris-v1": "e9a2754556c3",
    "munich-mobile-v1": "c09af332e034",
    "paris-mobile-v1": "78c32fbdcd3f",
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
    # In an episode the weights make the users unequal, and the stored references had the uniform start alone.
    solver = PaperMM() if "mobile" in name else make_allocator("mm")
    (played,) = play(solver, [case], sees_truth=True)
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


@pytest.mark.parametrize("name", ["sounded-v1", "mobile-v1", "munich-mobile-v1"])
def test_a_suite_notices_other_random_numbers(monkeypatch, name):
    monkeypatch.setattr(recipes, "stream_rng", lambda *arguments: np.random.default_rng(0))
    with pytest.raises(ValueError, match="draws other channels"):
        problem_set(name)[0]


@pytest.mark.parametrize("name", ["munich-mobile-v1", "paris-mobile-v1"])
def test_every_route_of_a_suite_is_the_frozen_one(name):
    # Posing a case compares each of its steps with the stored fingerprint.
    gains_in_hindsight = [case.best_re / case.mm_re for case in problem_set(name)]
    assert len(gains_in_hindsight) == 60 and np.mean(gains_in_hindsight) > 1.15


def test_freezing_fills_in_a_new_suite_and_never_a_frozen_one(tmp_path, monkeypatch):
    recipe = json.loads((suites.FOLDER / "mobile-v1.json").read_text())
    recipe["environment"] |= {"users": 2, "beams": 8, "steps": 2}
    del recipe["seal"], recipe["mm_re"], recipe["best_re"], recipe["fingerprints"]
    (tmp_path / "mobile-v1.json").write_text(json.dumps(recipe))
    monkeypatch.setattr(suites, "FOLDER", tmp_path)
    assert freeze("mobile-v1", 3) == problem_set("mobile-v1").identity["sha256"]
    assert [case.best_re >= case.mm_re > 0 for case in problem_set("mobile-v1")] == [True] * 3
    with pytest.raises(ValueError, match="is frozen"):
        freeze("mobile-v1", 3)
