import numpy as np
import pytest


@pytest.fixture
def arrays():
    """The arguments of a random site on a grid of 7 m."""

    def make(positions=200, paths=3, polarised=True):
        rng, shape = np.random.default_rng(0), (positions, paths, *((2, 2) if polarised else ()))
        angles = rng.uniform([40, -180], [140, 180], (2, positions, paths, 2))
        grid = 7.0 * np.stack([*np.divmod(np.arange(positions), 20), np.zeros(positions)], axis=1)
        gains = 1e-6 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
        return {"gains": gains, "departures_deg": angles[0], "arrivals_deg": angles[1], "positions_m": grid}

    return make
