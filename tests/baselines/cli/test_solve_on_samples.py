"""The precoders that solve writes, applied by hand to the file's own channels, give the rates that it prints."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from remimo_baselines import problem_set
from remimo_env import Panel, monte_carlo
from tests.env.channels.files.writing import by_hand_rates, cells, fading

H = fading(3, 3, 2, 12, 10) * np.exp(fading(3, 3, 1, 12, 1, seed=1).real * 1e6)
RAGGED = [[drop[0], drop[1, :1], drop[2, ..., :4]] for drop in H]
IN_CELLS = cells([user for drop in RAGGED for user in drop], (3, 3))
IN_BEAMS = np.fft.fft(H, axis=3, norm="ortho")


def by_user(stored, drop=()):
    return [stored["precoder"][drop][:, stored["stream_user"][drop] == user] for user in range(3)]


def at_100_db(user):
    return user * 1e-5 / np.sqrt(np.mean(np.abs(user) ** 2))


@pytest.mark.parametrize(
    ("stored", "options", "channels"),
    [
        (H, "--axes dknms", H),
        (H, "--axes dknms --pilot-dbm 10 --user-weights 1,2,3", H),
        (H, "--axes dknms --monte-carlo 5", H[..., ::2]),
        *((H, f"--axes dknms --planar 2x3x2 --port-order {order}", H) for order in ("prc", "crp", "rpc")),
        (IN_BEAMS, "--axes dknbs", H),
        (np.einsum("dknms,mb->dknbs", H, Panel(3, 4).basis), "--axes dknbs --planar 3x4", H),
        (H[..., 0], "--axes dknm", H[..., :1]),
        (IN_CELLS, "--axes dk:nms", RAGGED),
        (IN_CELLS, "--axes dk:nms --gain-db -100", [list(map(at_100_db, d)) for d in RAGGED]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_file(run, stored, options, channels):
    savemat("h.mat", {"H": stored})
    line = f"solve --channels h.mat {options} -a proportional --json"
    of_all = json.loads(run(f"{line} --drop all --out all.npz").out)["sampled"]
    of_one = json.loads(run(f"{line} --drop 2 --out one.npz").out)["sampled"]
    with np.load("all.npz") as every, np.load("one.npz") as one:
        expected = [by_hand_rates(users, by_user(every, drop)) for drop, users in enumerate(channels)]
        assert_allclose([of_all["rates"], every["sampled_rates"]], [expected] * 2, rtol=1e-9)
        assert_allclose(of_one["rates"], by_hand_rates(channels[2], by_user(one)), rtol=1e-9)
        if "gain-db" in options:
            assert_allclose(one["channel_scale"][1] * RAGGED[2][1], channels[2][1])


def test_a_pools_users_are_named(run):
    pool = H.reshape(9, 2, 12, 10) * (np.arange(9) % 4 > 0)[:, None, None, None]
    np.save("pool.npy", pool)
    options = "--channels pool.npy --axes dnms --users 3 --drops 4 --p-max-dbm 30 -a greedy --json"
    printed = json.loads(run(f"solve {options} --drop all --out w.npz").out)
    with np.load("w.npz") as stored:
        expected = [by_hand_rates(pool[stored["pool_user"][drop]], by_user(stored, drop)) for drop in range(4)]
    assert_allclose(printed["sampled"]["rates"], expected, rtol=1e-9)
    benched = json.loads(run(f"bench {options}").out)["allocators"]["greedy"]
    assert benched["monte_carlo_re"] == pytest.approx(np.mean(printed["sampled"]["re"]))


def test_paths_are_scored_at_random_phases(run):
    np.save("paths.npy", H[0, ..., :3])
    line = "solve --channels paths.npy --axes knmp -a proportional"
    assert "own paths, which also gave Ω, at random phases" in " ".join(run(line).out.split())
    printed = json.loads(run(f"{line} --monte-carlo 3000 --json --out w.npz").out)
    fades = H[0, ..., :3] @ np.exp(2j * np.pi * np.random.default_rng(0).random((3, 1000)))
    with np.load("w.npz") as stored:
        assert_allclose(printed["sampled"]["rates"], by_hand_rates(fades, by_user(stored)), rtol=0.03)


def test_all_drops_are_the_same_in_each_format_and_keep_their_places(run):
    np.save("h.npy", H * np.array([1, 0, 1])[:, None, None, None, None])
    for suffix in "npz", "mat", "csv":
        printed = run(f"solve --channels h.npy --axes dknms -a greedy --drop all --out w.{suffix}")
    assert "mean of 2 drops" in printed.out and "On the samples" in printed.out and "solve 100%" in printed.err
    stored, matlab = dict(np.load("w.npz")), loadmat("w.mat")
    assert stored["power_w"].any(axis=(1, 2)).tolist() == [True, False, True] and stored["remimo_allocation"] == 3
    for name in "power_w", "rates", "precoder", "stream_user":
        assert_array_equal(matlab[name], stored[name])
    powers, weights = (np.genfromtxt(f"{name}.csv", delimiter=",", names=True) for name in ("w", "w_precoders"))
    assert_array_equal(powers["power_w"].reshape(3, 3, 12), stored["power_w"])
    assert_array_equal(powers["rates"][::12].reshape(3, 3), stored["rates"])
    for drop, user in np.ndindex(3, 3):
        rows = weights[(weights["drop"] == drop) & (weights["user"] == user)]
        assert_array_equal((rows["real"] + 1j * rows["imag"]).reshape(-1, 12).T, by_user(stored, drop)[user])
        assert_array_equal(matlab["user_precoder"][drop, user], by_user(stored, drop)[user])


def test_without_samples_only_monte_carlo_gives_sampled_rates(run):
    line = "solve --users 2 --beams 16 -a greedy --json"
    assert "sampled" not in json.loads(run(line).out)
    printed = json.loads(run(f"{line} --monte-carlo 50 --out w.mat").out)
    problem = problem_set(users=2, beams=16, p_max_dbm=40)[0].problem
    expected = monte_carlo(problem, loadmat("w.mat")["power_w"], 50, interference="instantaneous")
    assert printed["sampled"]["se"] == pytest.approx(expected.se)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--drop first", "or all, got 'first'"),
        ("--drops 3", "goes with --drop all"),
        ("--drop all --certify", "--certify takes one drop"),
        ("--drop all --picture p.png", "--picture takes one drop"),
        ("--steps 2 --monte-carlo 5", "cannot rescore episodes"),
    ],
)
def test_a_mistake_gets_its_cause(run, options, cause):
    assert cause in run(f"solve --users 2 --beams 8 {options}", status=1).err
