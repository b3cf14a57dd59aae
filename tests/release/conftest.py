"""Each test file here names its release's folder as RELEASE."""

import shutil

import numpy as np
import pytest


@pytest.fixture(scope="module")
def pinned(request):
    with np.load(request.module.RELEASE / "values.npz") as values:
        return dict(values)


@pytest.fixture
def in_a_copy(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.module.RELEASE, tmp_path / "release"))
