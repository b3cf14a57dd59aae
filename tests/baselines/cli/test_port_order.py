import json
from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

from remimo_env import Panel, load_omega, model_mismatch
from tests.env.channels.files.writing import cells

PANEL = Panel(3, 4, 2)
ORDERS = ["".join(letters) for letters in permutations("prc")]


def plane_waves(order, panel=PANEL, users=4, rays=3, samples=20, alike=False):
    """Return (users, 2, M, samples) channels at ports that nested loops list, the outermost first."""
    lengths = {"p": panel.polarisations, "r": panel.rows, "c": panel.columns}
    ports = [dict(zip(order, index, strict=True)) for index in product(*(range(lengths[each]) for each in order))]
    places = np.array([[0, 0.5 * port["c"], 0.5 * port["r"]] for port in ports])
    rng = np.random.default_rng(0)
    zenith, azimuth = np.radians([rng.uniform(90, 115, (users, rays)), rng.uniform(-60, 60, (users, rays))])
    towards = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], axis=-1)
    fields = np.ones((users, rays, 2)) if alike else rng.normal(size=(users, rays, 2, 2)) @ [1, 1j]
    waves = np.exp(2j * np.pi * towards @ places.T) * fields[..., [port["p"] for port in ports]]
    fades = rng.normal(size=(users, 2, rays, samples, 2)) @ [1e-6, 1e-6j]
    return np.einsum("klm,knls->knms", waves, fades)


@pytest.mark.parametrize("order", ORDERS)
def test_every_order_gives_one_omega_whose_power_the_precoders_deliver(run, order):
    channels = plane_waves(order)
    savemat("h.mat", {"H": cells(channels)})
    np.save("r.npy", np.einsum("knms,knas->kma", channels.conj(), channels) / 20)
    omega = load_omega("h.mat", axes="k:nms", basis=PANEL, port_order=order)[0]
    beam_gains = omega.sum(axis=1)
    own = plane_waves("prc").reshape(4, 2, 2, 3, 4, 20)
    expected = (np.abs(np.fft.fft2(own, axes=(3, 4), norm="ortho")) ** 2).sum(axis=1).mean(axis=-1)
    assert_allclose(beam_gains, expected.reshape(4, 24), rtol=1e-9)
    assert_allclose(load_omega("r.npy", axes="kmm", basis=PANEL, port_order=order)[0, :, 0], beam_gains, rtol=1e-9)

    options = f"--axes k:nms --planar 3x4x2 --port-order {order}"
    run(f"channels convert h.mat own.mat {options}")
    run("channels convert own.mat own.npz")
    for source in f"h.mat {options}", "own.npz", "own.mat --planar 3x4x2":
        assert "warning" not in run(f"solve --channels {source} -a greedy --out w.npz --force").err
        with np.load("w.npz") as stored:
            received = (np.abs(np.einsum("knms,mw->knws", channels, stored["precoder"])) ** 2).sum(axis=1).mean(axis=2)
            watts = stored["power_w"][stored["stream_user"], stored["stream_beam"]]
            assert_allclose(received, beam_gains[:, stored["stream_beam"]] * watts, rtol=1e-9)
    stored = loadmat("own.mat")
    assert_allclose((np.abs(channels[0].swapaxes(1, 2) @ stored["basis"]) ** 2).sum(axis=0).mean(axis=0), beam_gains[0])


@pytest.mark.parametrize("axes", ["knms", "kmm"])
def test_complex_data_on_a_panel_needs_its_order(tmp_path, axes):
    channels = plane_waves("crp", alike=True)  # No check of the data tells this order from the others for sure.
    np.save(tmp_path / "h.npy", channels if axes == "knms" else np.einsum("knms,knas->kma", channels.conj(), channels))
    with pytest.raises(ValueError, match=r"shape \(4, .* 3x4x2 ports lie: give port_order.*crp for QuaDRiGa"):
        load_omega(tmp_path / "h.npy", axes=axes, basis=PANEL)
    in_a_line = load_omega(tmp_path / "h.npy", axes=axes)
    assert_allclose(load_omega(tmp_path / "h.npy", axes=axes, basis=Panel(1, 24)), in_a_line, atol=1e-24)


def test_inspect_shows_the_mismatch_of_each_order(run):
    np.save("h.npy", plane_waves("crp"))
    line = "channels inspect h.npy --axes knms --planar 3x4x2 --port-order CRP"
    shown = json.loads(run(f"{line} --json").out)["port_orders"]
    lengths = dict(zip("prc", PANEL.shape, strict=True))
    for order in ORDERS:
        taken = plane_waves("crp").reshape(4, 2, *(lengths[each] for each in order), 20)
        own = np.einsum(f"kn{order}s->knprcs", taken).reshape(4, 2, 24, 20)
        assert shown[order]["mismatch"] == pytest.approx(model_mismatch(own, "knms", PANEL).mean())
    assert max(shown, key=lambda order: shown[order]["plane_wave_fit"]) == "crp"
    assert "crp, as read" in run(line).out
    unsaid = run(f"{line.removesuffix(' --port-order CRP')} --json")
    assert json.loads(unsaid.out)["port_orders"] == shown
    assert "beams_90" not in unsaid.out and "give --port-order" in unsaid.err


def test_a_run_in_another_order_is_on_other_channels(run):
    np.save("h.npy", plane_waves("crp"))
    line = "bench --channels h.npy --axes knms --planar 3x4x2 -a uniform --p-max-dbm 30 --json"
    own, other = (json.loads(run(f"{line} --port-order {order}").out)["settings"] for order in ("prc", "crp"))
    assert own["channels"] != other["channels"]


def test_on_a_site_the_order_is_that_of_the_precoders(run):
    options = "--planar 3x4x2 --port-order crp --users 2"
    run(f"channels generate drops.npz --scenario paris --ground all --drops 1 {options}")
    for source in "drops.npz", f"paris {options}":
        run(f"solve --channels {source} -a greedy --out w.npz --force")
        with np.load("w.npz") as stored:
            own = stored["precoder"].reshape(4, 3, 2, -1).transpose(2, 1, 0, 3).reshape(24, -1)
            assert_allclose(own / np.linalg.norm(own, axis=0), PANEL.basis[:, stored["stream_beam"]], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("h.npy --axes knms --port-order crp", "needs the panel"),
        ("h.npy --axes knbs --port-order crp", "needs the panel"),
        ("h.npy --axes knms --planar 3x4x2 --port-order rc", "the slowest first"),
        ("h.npy --axes knms --planar 3x4x2", "give port_order"),
        ("paris --port-order xyz", "the slowest first"),
    ],
)
def test_a_mistaken_order_gets_its_cause(run, options, cause):
    np.save("h.npy", plane_waves("crp"))
    assert cause in run(f"solve --channels {options}", status=1).err
