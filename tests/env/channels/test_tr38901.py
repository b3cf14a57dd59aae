import numpy as np
import pytest
from numpy.testing import assert_allclose

from remimo_env import draw_tr38901

pytest.importorskip("sionna")


@pytest.mark.parametrize("scenario", ["uma", "umi", "rma"])
def test_drops_are_seeded_and_concentrated_on_few_beams(scenario):
    omega = draw_tr38901(scenario, 3, 2, 32, seed=1, samples=8)
    assert_allclose(omega.mean(axis=(1, 2)), 1e-12)
    assert np.array_equal(omega, draw_tr38901(scenario, 3, 2, 32, seed=1, samples=8))
    assert not np.array_equal(omega[0], omega[1])
    assert np.sort(omega.sum(axis=1))[:, -16:].sum() > 0.85 * omega.sum()


def test_distance_pathloss_is_that_of_a_macro_cell():
    gains_db = 10 * np.log10(draw_tr38901("uma", 12, 1, 8, seed=0, pathloss="distance", samples=8).mean(axis=(1, 2)))
    assert -125 < np.median(gains_db) < -85
    assert gains_db.std() > 4
