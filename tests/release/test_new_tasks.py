"""What release 1.1.0 added, as `record.py` stored it. If these fail, mend the code, never the data."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
import questions
from numpy.testing import assert_allclose

from remimo_baselines import load_agent

RELEASE = Path(__file__).parent.parent / "data" / "release-1.1.0"


@pytest.mark.parametrize("name", questions.VALUES_1_1)
def test_a_value_is_the_releases(pinned, name):
    atol = 0 if name.startswith("omega") else 1e-5
    assert_allclose(questions.VALUES_1_1[name](), pinned[name], rtol=questions.ROUNDING, atol=atol)


@pytest.mark.parametrize("name", questions.AGENTS_1_1)
def test_a_stored_agent_answers_as_it_did(pinned, name):
    answers = questions.answers(load_agent(RELEASE / f"shipped-{name}.npz"), questions.sounded_problems)
    assert_allclose(answers, pinned[f"agent/{name}"], rtol=50 * questions.ROUNDING, atol=questions.ROUNDING)


def test_a_saved_model_acts_as_it_did(pinned):
    pytest.importorskip("stable_baselines3")
    assert_allclose(
        questions.model_actions(RELEASE / "mobile.zip", questions.MOBILE), pinned["model/mobile"], atol=1e-3
    )


def test_a_track_file_plays():
    env = gymnasium.make(questions.MOBILE, channels=RELEASE / "tracks.npz")
    env.reset(seed=0)
    with np.load(RELEASE / "tracks.npz") as stored:
        assert any(np.array_equal(env.unwrapped.true_problem.omega, track[0]) for track in stored["omega"])
    assert [env.step(np.zeros(25))[2] for _ in range(3)] == [False, False, True]
