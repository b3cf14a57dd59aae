import numpy as np
from numpy.testing import assert_allclose

from remimo_env import Panel, estimate_omega, load_site

# In a process of its own: with an LLVM that it does not suit, Sionna ends the process.
TRACE = """
import numpy as np, pytest
from sionna import rt
from remimo_env import Site
from remimo_env.channels.sites.site import site_links

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 3.5e9
scene.add(rt.Transmitter("station", [-33, 11, 32]))
scene.add([rt.Receiver(f"user{i}", place) for i, place in enumerate([[27, -13, 1.5], [5, 2, 1.5], [12, -3, 9]])])

def trace(pattern="iso", polarization="VH", rows=1, columns=1, places=1, los=True):
    shared = {"polarization": polarization, "vertical_spacing": 0.7}
    scene.tx_array = rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, **shared)
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=places, pattern="iso", **shared)
    return rt.PathSolver(deterministic=True)(scene, max_depth=2, samples_per_src=20_000, refraction=False, los=los)

site = Site.from_sionna(trace(), bearing_deg=-20)
site.save("site.npz")
Site.from_sionna([trace(polarization="V")] * 2, strongest=2).save("vertical.npz")
with pytest.raises(ValueError, match="knows no antennas"):
    Site.from_sionna(trace("tr38901"))

scene.get("station").orientation = [np.radians(-20).item(), 0, 0]
for user, heading_deg in zip(scene.receivers.values(), site_links(site, None, 4, "distance").headings_deg):
    user.orientation = [np.radians(heading_deg - 90).item(), 0, 0]  # Sionna's columns run along y.
real, imaginary = trace("tr38901", "cross", rows=12, columns=8, places=2).a
np.save("channels.npy", np.array(real) + 1j * np.array(imaginary))

Site.from_sionna(trace(los=False))  # Antennas that are turned, but upright, are fine.
scene.get("station").look_at([0, 0, 0])
for los in True, False:
    with pytest.raises(ValueError, match="is tilted"):
        Site.from_sionna(trace(los=los))

scene.get("station").orientation = [0, 0, 0]
for user in scene.receivers.values():
    user.look_at(scene.get("station"))
with pytest.raises(ValueError, match="is tilted"):
    Site.from_sionna(trace())
"""


def test_omega_is_the_mean_over_phases_of_sionnas_own_array_channels(python, tmp_path, ray_tracer):
    python("-c", TRACE, **ray_tracer)
    site, panel = load_site(tmp_path / "site.npz"), Panel(4, 8, 2, 3, 0.7, 6, "sector")
    # Sionna counts its elements from the top, column by column.
    elements = (
        np.load(tmp_path / "channels.npy").reshape(3, 4, 2, 8, 12, -1)[:, :, :, :, ::-1].reshape(3, 4, 2, 8, 4, 3, -1)
    )
    feed = np.exp(2j * np.pi * 0.7 * np.arange(3) * np.sin(np.radians(6))) / np.sqrt(3)
    paths = np.einsum("knqcrep,e->kpnqrc", elements, feed).reshape(3, -1, 4, 64)
    # With independent phases, the paths' powers add.
    expected, omega = (
        estimate_omega(paths, "ksnm", panel.basis) * paths.shape[1],
        site.omega(panel, 4, "distance")[:, 0],
    )
    assert min(np.count_nonzero(site.gains[..., 0, 0], axis=1)) > 1  # One path alone leaves the eigenmodes open.
    scale = expected.max(axis=(1, 2), keepdims=True)
    assert_allclose(omega / scale, expected / scale, atol=1e-4)
    strongest = -np.sort(-np.abs(site.gains[..., 0, 0]), axis=1)[:, :2]
    assert_allclose(np.abs(load_site(tmp_path / "vertical.npz").gains), np.tile(strongest, (2, 1)), rtol=1e-4)
