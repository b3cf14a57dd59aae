import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import dft
from scipy.stats import unitary_group

from remimo_env import Panel, estimate_omega, model_mismatch
from remimo_env.channels.estimation import BATCH_ENTRIES


def model_samples(omega, basis, count=5000):
    """Draw H = U G Vᴴ, with the axes ksnm."""
    rng = np.random.default_rng(0)
    fading = rng.normal(size=(len(omega), count, *omega.shape[1:], 2)) @ [1, 1j] * np.sqrt(omega / 2)[:, None]
    return unitary_group.rvs(omega.shape[1], random_state=1) @ fading @ basis.conj().T


def test_matches_an_independent_estimate_in_any_axis_order(data):
    with np.load(data / "channel_samples.npz") as file:
        samples, omega = file["h"], file["omega"]
    assert_allclose(estimate_omega(samples), omega, atol=1e-9 * omega.max())
    shuffled = samples.reshape(3, 20, 10, 2, 32).transpose(3, 1, 4, 0, 2)[None]
    assert_allclose(estimate_omega(shuffled, "dnsmks"), omega[None], atol=1e-9 * omega.max())


def test_recovers_omega_in_the_right_basis_and_reports_the_wrong_one():
    omega = np.random.default_rng(0).random((2, 2, 8)) ** 8 * [[10], [1]]
    basis = unitary_group.rvs(8, random_state=2)
    samples = model_samples(omega, basis)
    assert_allclose(estimate_omega(samples, basis=basis), omega, rtol=0.08, atol=2e-3)
    assert model_mismatch(samples, basis=basis).max() < 0.01
    assert model_mismatch(samples).min() > 0.3


def test_a_plane_wave_lands_on_one_beam_of_a_planar_array():
    wave = np.exp(2j * np.pi * (np.arange(2)[:, None] / 2 + 3 * np.arange(4) / 4)).reshape(1, 8)
    assert_allclose(estimate_omega(wave, "sm", Panel(2, 4))[0, 0], 8 * np.eye(8)[1 * 4 + 3], atol=1e-12)


def test_covariances_give_what_their_samples_give():
    samples = np.random.default_rng(0).normal(size=(3, 9, 5, 2)) @ [1, 1j]
    matrices = samples.conj().swapaxes(1, 2) @ samples / 9
    for function in estimate_omega, model_mismatch:
        assert_allclose(function(matrices, "kmm"), function(samples, "ksm"))


def test_a_b_takes_the_data_as_beams():
    omega = np.random.default_rng(0).random((2, 2, 8)) ** 8 * [[10], [1]]
    in_beams = model_samples(omega, np.eye(8))
    assert_allclose(estimate_omega(in_beams, "ksnb"), omega, rtol=0.08, atol=2e-3)
    assert model_mismatch(in_beams, "ksnb").max() < 0.01
    covariance = [[2, 1j], [-1j, 1]]
    assert_allclose(estimate_omega(covariance, "bb"), [[[2, 1]]])
    assert_allclose(model_mismatch(covariance, "bb"), [2 / 7])
    with pytest.raises(ValueError, match="in beams"):
        estimate_omega(in_beams, "ksnb", np.eye(8))


def test_one_sample_gives_the_power_of_its_fourier_transform():
    snapshots = np.random.default_rng(0).normal(size=(5, 3, 8, 2))
    expected = np.abs(snapshots @ [1, 1j] @ dft(8, "sqrtn"))[:, :, None] ** 2
    assert_allclose(estimate_omega(snapshots @ [1, 1j], "dkm"), expected)
    assert_allclose(estimate_omega(snapshots, "tkmc"), expected[None])


def test_a_user_gets_the_same_estimate_in_any_batch():
    samples = np.random.default_rng(0).normal(size=(BATCH_ENTRIES // 100, 16, 2, 8, 2)) @ [1, 1j]
    for function in estimate_omega, model_mismatch:
        assert_allclose(function(samples, "dsnm")[::50], [function(user, "snm") for user in samples[::50]])
    samples[600, 3, 1, 2] = np.inf
    with pytest.raises(ValueError, match="in drop 600 hold"):
        estimate_omega(samples, "dsnm")


@pytest.mark.parametrize(
    ("samples", "axes", "cause"),
    [
        (np.ones((2, 3, 4, 5)), "ksnm", "must be complex"),
        (np.ones((2, 3, 4), complex), "ksnm", "names 4 axes"),
        (np.ones((2, 3, 4), complex), "k:nm", "colon"),
        (np.ones((2, 3, 4)), "kmc", "must be 2"),
        (np.ones((2, 3, 2), complex), "kmc", "must be real"),
        (np.ones((2, 3, 4), complex), "kks", "no m"),
        (np.ones((2, 3, 3), complex), "kmb", "both m and b"),
        (np.ones((2, 3, 3), complex), "sbb", "names covariance matrices"),
        (np.full((2, 3), np.nan, complex), "sm", "NaN"),
        (np.triu(np.ones((3, 3))), "mm", "not Hermitian"),
        (np.ones((3, 4)), "mm", "square"),
    ],
)
def test_bad_samples_are_refused(samples, axes, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_omega(samples, axes)
