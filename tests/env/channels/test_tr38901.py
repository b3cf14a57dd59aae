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


def test_rural_users_are_not_in_cars_and_the_standards_edition_is_fixed(monkeypatch):
    from sionna.phy.channel import tr38901

    seen = []

    class Watched(tr38901.RMa):
        def __init__(self, spec_version="another default", **settings):
            super().__init__(spec_version=spec_version, **settings)

        def set_topology(self, *topology, **states):
            super().set_topology(*topology, **states)
            scenario = self._scenario
            seen.append((scenario.spec_version, scenario.in_car.item(), scenario.indoor.item()))

    monkeypatch.setattr(tr38901, "RMa", Watched)
    draw_tr38901("rma", 2, 1, 4, seed=0, pathloss="distance", samples=2)
    assert seen == [("19.2", False, False)] * 2


def test_the_first_drop_leaves_torchs_generator_alone(python):
    code = """
import torch, remimo_env
before = torch.manual_seed(0).get_state()
remimo_env.draw_tr38901("uma", 1, 1, 2, samples=2)
print(torch.equal(before, torch.get_rng_state()))
"""
    assert python("-c", code).stdout.split() == ["True"]


def test_the_callers_device_and_precision_change_no_drop(monkeypatch):
    from sionna.phy import config

    expected = draw_tr38901("uma", 1, 1, 4, seed=0, samples=2)
    monkeypatch.setattr(config, "_device", "cuda:0")
    monkeypatch.setattr(config, "_precision", "double")
    # Sionna's own setter would refuse a GPU that is not there.
    monkeypatch.setattr(type(config), "device", property(lambda self: self._device, _set_any_device))
    assert np.array_equal(draw_tr38901("uma", 1, 1, 4, seed=0, samples=2), expected)
    assert (config.device, config.precision) == ("cuda:0", "double")


def _set_any_device(config, device):
    config._device = device
