"""Trace a site with Sionna RT: python trace_site.py SCENE SPACING_M FILE.npz

It needs remimo's extra `trace`, and LLVM on a machine without a GPU.
Without arguments, it traces a few positions in Munich, in seconds.
"""

import sys

import mitsuba as mi
import numpy as np
from sionna import rt

from remimo_env import Site

arguments = [each for each in sys.argv[1:] if each != "--quick"]
name, spacing_m, out = arguments or ("munich", "100", "few.npz")
scene = rt.load_scene(getattr(rt.scene, name))
scene.frequency = 3.5e9
scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
scene.rx_array = scene.tx_array
for material in scene.radio_materials.values():
    material.scattering_coefficient = 0.3  # With smooth walls, most users have under five paths.


def roofs_m(places: np.ndarray) -> np.ndarray:
    """Return the height of what stands at each x + jy."""
    down = mi.Ray3f(mi.Point3f(places.real, places.imag, 500), mi.Vector3f(0, 0, -1))
    return 500 - np.array(scene.mi_scene.ray_intersect(down).t)


# The station stands at the origin, 5 m above the roofs around it, and faces +x.
nearby = np.arange(-20, 21)[:, None] + 1j * np.arange(-20, 21)
height_m = max(float(roofs_m(nearby.ravel()).max()) + 5, 25)
scene.add(rt.Transmitter("station", [0, 0, height_m]))
ticks = np.arange(-350, 350, float(spacing_m))
grid = (ticks[:, None] + 1j * ticks).ravel()
sector = grid[(abs(grid) >= 30) & (abs(grid) <= 350) & (abs(np.angle(grid, deg=True)) <= 60)]
outdoors = sector[abs(roofs_m(sector)) < 0.5].tolist()
solver = rt.PathSolver(deterministic=True)


def trace(places: list[complex]) -> rt.Paths:
    """Return the paths to users at these places."""
    scene.remove(list(scene.receivers))
    scene.add([rt.Receiver(f"user{i}", [z.real, z.imag, 1.5]) for i, z in enumerate(places)])
    effects = {"diffraction": True, "diffuse_reflection": True, "refraction": False}
    return solver(scene, max_depth=5, samples_per_src=200_000, **effects)


# Sionna drops a few paths when a call has many receivers: up to 2 dB at 50, and 0.2 dB at 10.
calls = (trace(outdoors[start : start + 10]) for start in range(0, len(outdoors), 10))
site = Site.from_sionna(calls, strongest=32)

# Rounded to 8 bits and to 1/16 degree, the file takes a third of the space.
mantissas, exponents = np.frexp(site.gains.view(float))
gains = np.ldexp(np.round(mantissas * 256) / 256, exponents).view(complex)
angles = (np.round(each * 16) / 16 for each in (site.departures_deg, site.arrivals_deg))
Site(gains, *angles, site.positions_m, bearing_deg=0, station_m=site.station_m).save(out)
print(site)
