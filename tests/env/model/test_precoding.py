import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_env import covariances, precoders


def test_antenna_domain_covariances_give_the_beam_domain_signal():
    rng = np.random.default_rng(0)
    channel = rng.normal(size=(2, 6)) + 1j * rng.normal(size=(2, 6))
    power, beams = rng.random((3, 6)) * (rng.random((3, 6)) < 0.5), np.fft.fft(channel, norm="ortho")
    for row, covariance, precoder in zip(power, covariances(power), precoders(power), strict=True):
        assert_allclose(channel @ covariance @ channel.conj().T, (beams * row) @ beams.conj().T, atol=1e-12)
        assert_allclose(precoder @ precoder.conj().T, covariance, atol=1e-12)
        assert precoder.shape == (6, np.count_nonzero(row))


def test_a_basis_must_be_unitary():
    assert_allclose(covariances([[1, 2]], np.eye(2))[0], np.diag([1, 2]))
    with pytest.raises(ValueError, match="unitary"):
        covariances([[1, 2]], np.ones((2, 2)))
