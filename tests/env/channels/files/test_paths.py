"""The manual's recipes for the path coefficients of Sionna and QuaDRiGa."""

import numpy as np
from numpy.testing import assert_allclose

from remimo_env import estimate_omega, load_omega
from tests.env.channels.files.writing import by_definition, cells, fading, refusal, write


def frequency_response(paths, carriers=64):
    """Return (N, M, samples) from (N, M, paths, snapshots), with each path at a delay of its own."""
    delays = np.random.default_rng(0).permutation(carriers)[: paths.shape[2]]
    turns = np.exp(-2j * np.pi * np.outer(delays, np.arange(carriers)) / carriers)
    return np.einsum("nmpt,pf->nmft", paths, turns).reshape(*paths.shape[:2], -1)


def test_sionnas_paths_give_the_mean_over_their_frequency_response(tmp_path):
    paths = fading(2, 3, 2, 1, 8, 23, 4)  # batch, rx, rx antenna, tx, tx antenna, path, time
    expected = [[by_definition(frequency_response(user[:, 0])) for user in drop] for drop in paths]
    assert_allclose(load_omega(write(tmp_path, "plain.npz", a=paths), axes="dknsmps"), expected)
    assert_allclose(estimate_omega(paths, "dknsmps"), expected)


def test_quadrigas_users_may_differ_in_their_paths(tmp_path):
    users = [fading(2, 8, paths, snapshots, seed=paths) for paths, snapshots in ((23, 3), (5, 3), (1, 2))]
    expected = [by_definition(frequency_response(user)) for user in users]
    assert_allclose(load_omega(write(tmp_path, "v7.mat", coeff=cells(users)), axes="k:nmps")[0], expected)


def test_real_values_may_be_amplitudes_or_powers_and_are_not_added_up(tmp_path):
    assert "add up their paths" in refusal(write(tmp_path, "plain.npz", G=np.ones((2, 8, 3))), axes="kmp")
