"""What release 1.2.0 added, as `record.py` stored it. If these fail, mend the code, never the data."""

import json
import shutil
from pathlib import Path

import gymnasium
import pytest
import questions
from numpy.testing import assert_allclose

from remimo_baselines import load_agent, load_results
from remimo_baselines.cli.app import main
from remimo_env import load_site

RELEASE = Path(__file__).parent.parent / "data" / "release-1.2.0"


@pytest.mark.parametrize("name", questions.VALUES_1_2)
def test_a_value_is_the_releases(pinned, name):
    assert_allclose(questions.VALUES_1_2[name](), pinned[name], rtol=questions.ROUNDING, atol=1e-5)


@pytest.mark.parametrize("name", questions.AGENTS_1_2)
def test_a_stored_agent_answers_as_it_did(pinned, name):
    answers = questions.answers(load_agent(RELEASE / name), questions.panel_problems)
    assert_allclose(answers, pinned[f"agent/{name}"], rtol=50 * questions.ROUNDING, atol=questions.ROUNDING)


def test_a_saved_scheduler_acts_as_it_did(pinned):
    pytest.importorskip("stable_baselines3")
    assert_allclose(questions.scheduler_actions(RELEASE / "scheduler.zip"), pinned["model/scheduler"], atol=1e-3)


def test_a_sites_file_and_a_stored_panel_open_whole(pinned):
    values = questions.site_values(load_site(RELEASE / "site.npz"), questions.small_panel(), 3, "distance", 7)
    assert_allclose(values, pinned["site/formula"], rtol=questions.ROUNDING, atol=1e-5)
    env = gymnasium.make("ReMimo-v0", channels=RELEASE / "pool.mat")
    assert env.observation_space.constants.panel == questions.small_panel()


def test_an_interrupted_run_on_a_site_resumes_to_its_stored_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    stored, journal = json.loads(Path("results/summary.json").read_text()), Path("results/journal.jsonl")
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    assert main([*questions.BENCH_SITE.split(), "--resume"]) == 0
    for name in "share_of_mm", "monte_carlo_share_of_mm":
        expected = stored["allocators"]["greedy"][name]
        assert load_results("results").summary["greedy"][name] == pytest.approx(expected, rel=10 * questions.ROUNDING)


def test_a_sites_checkpoint_resumes(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    assert main(f"{questions.TRAIN_SITE} 204 --resume --json".split()) == 0
    *_, before, after = json.loads(capsys.readouterr().out)["curve"]
    assert (before["steps"], after["steps"]) == (200, 204)
    assert after["share_of_mm"] == pytest.approx(before["share_of_mm"], abs=0.01)
