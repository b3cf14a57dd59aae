"""What release 2.0.0 added, as `record.py` stored it. If these fail, mend the code, never the data."""

from pathlib import Path

import numpy as np
import pytest
import questions
from numpy.testing import assert_allclose

from remimo_baselines import load_results
from remimo_baselines.cli.app import main

RELEASE = Path(__file__).parent.parent / "data" / "release-2.0.0"


@pytest.mark.parametrize("name", questions.VALUES_2_0)
def test_a_value_is_the_releases(pinned, name):
    assert_allclose(questions.VALUES_2_0[name](), pinned[name], rtol=questions.ROUNDING, atol=1e-5)


def test_all_drops_are_written_as_they_were(in_a_copy):
    assert main(f"{questions.SOLVE_ALL} again.npz".split()) == 0
    with np.load("allocation.npz") as stored, np.load("again.npz") as again:
        for name in set(stored) - {"remimo_allocation"}:
            assert_allclose(again[name], stored[name], rtol=1e-3, atol=1e-4)


def test_a_run_on_samples_resumes_to_its_stored_scores(in_a_copy, monkeypatch):
    monkeypatch.setattr("remimo_baselines.evaluation.report.files._plots", lambda results: {})
    stored = [row.monte_carlo_re for row in load_results("results").rows]
    journal = Path("results/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    assert main([*questions.BENCH_SAMPLES.split(), "--resume"]) == 0
    assert_allclose([row.monte_carlo_re for row in load_results("results").rows], stored, rtol=questions.ROUNDING)


def test_a_saved_model_acts_as_it_did(pinned):
    pytest.importorskip("stable_baselines3")
    actions = questions.model_actions(RELEASE / "equivariant.zip", "ReMimo-v0")
    assert_allclose(actions, pinned["model/equivariant"], atol=1e-4)
