"""What release 1.4.0 added, as `record.py` stored it. If these fail, mend the code, never the data."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import questions
from numpy.testing import assert_allclose

from remimo_baselines import load_agent, load_results
from remimo_baselines.cli.app import main

RELEASE = Path(__file__).parent.parent / "data" / "release-1.4.0"


@pytest.mark.parametrize("name", questions.VALUES_1_4)
def test_a_value_is_the_releases(pinned, name):
    assert_allclose(questions.VALUES_1_4[name](), pinned[name], rtol=questions.ROUNDING, atol=1e-5)


def test_the_rates_in_torch_are_the_releases(pinned):
    pytest.importorskip("stable_baselines3")
    assert_allclose(questions.tensor_rates(), pinned["tensors"], rtol=questions.ROUNDING)


@pytest.mark.parametrize("name", questions.AGENTS_1_4)
def test_a_stored_agent_answers_as_it_did(pinned, name):
    answers = questions.answers(load_agent(RELEASE / f"shipped-{name}.npz"))
    assert_allclose(answers, pinned[f"agent/{name}"], rtol=10 * questions.ROUNDING, atol=1e-5)


def test_a_file_with_a_port_order_gives_the_stored_precoders(in_a_copy):
    assert main(["solve", "--channels", "ordered.npz", "-a", "mm", "--out", "again.npz"]) == 0
    with np.load("allocation.npz") as stored, np.load("again.npz") as again:
        for name in stored:
            if stored[name].dtype.kind in "fc":
                assert_allclose(again[name], stored[name], rtol=1e-3, atol=1e-4)


def test_a_stored_sweep_opens_and_resumes_to_its_stored_rates(in_a_copy, monkeypatch, capsys):
    monkeypatch.setattr("remimo_baselines.evaluation.report.files._plots", lambda results: {})
    stored = list(csv.DictReader(Path("results/users-3/user-rates.csv").read_text().splitlines()))
    assert main(["compare", "results", "--json"]) == 0
    assert [point["value"] for point in json.loads(capsys.readouterr().out)["points"]] == [2, 3]
    journal = Path("results/users-3/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    assert main([*questions.BENCH_SWEEP.split(), "--resume"]) == 0
    rates = [float(row["rate"]) for row in stored if row["allocator"] == "greedy"]
    assert_allclose(load_results("results/users-3").rates("greedy").ravel(), rates, rtol=questions.ROUNDING, atol=1e-6)
    assert set(stored[0]) <= set(Path("results/users-3/user-rates.csv").read_text().splitlines()[0].split(","))


def test_a_checkpoint_of_sb3_ppo_resumes(in_a_copy, capsys):
    pytest.importorskip("stable_baselines3")
    assert main(f"{questions.TRAIN_SB3} 768 --resume --json".split()) == 0
    *_, before, after = json.loads(capsys.readouterr().out)["curve"]
    assert (before["steps"], after["steps"]) == (512, 768)
    assert after["share_of_mm"] == pytest.approx(before["share_of_mm"], abs=0.05)
