import sys
from functools import partial

import numpy as np
import pytest

from remimo_baselines import problem_set


@pytest.fixture
def small():
    return partial(problem_set, users=3, user_antennas=2, beams=12, p_max_dbm=[20, 45])


@pytest.fixture
def flat():
    def flat(problem):
        return np.full((problem.users, problem.beams), problem.p_max_w / (problem.users * problem.beams))

    return flat


@pytest.fixture
def scores():
    return lambda results: [row._replace(seconds=0) for row in results.rows]


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a tiny run's time."""
    monkeypatch.setattr("remimo_baselines.evaluation.report.files._plots", lambda results: {})


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Work in an empty folder, and write users' files there."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    return write
