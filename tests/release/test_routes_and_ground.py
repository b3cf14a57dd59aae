"""What release 1.3.0 added, as `record.py` stored it. If these fail, mend the code, never the data."""

import json
import shutil
from pathlib import Path

import pytest
import questions
from numpy.testing import assert_allclose, assert_array_equal

from remimo_baselines.cli.app import main
from remimo_env import load_site

RELEASE = Path(__file__).parent.parent / "data" / "release-1.3.0"


@pytest.mark.parametrize("name", questions.VALUES_1_3)
def test_a_value_is_the_releases(pinned, name):
    assert_allclose(questions.VALUES_1_3[name](), pinned[name], rtol=questions.ROUNDING, atol=1e-5)


def test_a_sites_file_keeps_its_split_whole_or_thinned(pinned):
    assert_array_equal(load_site(RELEASE / "site.npz").held_out, pinned["site/split"])
    assert_array_equal(questions.thinned(RELEASE / "site.npz"), pinned["site/thinned"])


def test_a_stored_planner_sets_the_weights_that_it_did(pinned):
    weights = questions.planned_weights(RELEASE / "trained" / "checkpoint.npz")
    assert_allclose(weights, pinned["agent/planner"], rtol=10 * questions.ROUNDING)


def test_a_planners_checkpoint_resumes(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    assert main(f"{questions.TRAIN_PLANNER} 606 --resume --json".split()) == 0
    *_, before, after = json.loads(capsys.readouterr().out)["curve"]
    assert (before["steps"], after["steps"]) == (600, 606)
    # The stored share is of the mm of 1.3.0. Today's also starts again, and is 2% better on these routes.
    assert after["share_of_mm"] == pytest.approx(before["share_of_mm"] / 1.02, abs=0.01)
