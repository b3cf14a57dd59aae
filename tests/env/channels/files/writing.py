"""Write files as other programs do. A dict is a struct or a group, and an array of objects is a cell array."""

import struct
import tracemalloc

import h5py
import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

from remimo_env import load_omega


def _write_plain(path, variables):
    def fill(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            else:
                group[name] = value

    with h5py.File(path, "w") as file:
        fill(file, variables)


WRITERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "plain.h5": _write_plain,
    "v5.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": lambda path, variables: hdf5storage.savemat(
        str(path), variables, store_python_metadata=False, truncate_existing=True
    ),
}
MATLAB = ["v5.mat", "v7.mat", "v73.mat"]


def write(folder, name, **variables):
    WRITERS[name](folder / name, variables)
    return folder / name


def cells(items, shape=(1, -1)):
    return np.fromiter(items, object).reshape(shape)


def structs(field, items, shape=(1, -1)):
    """Return a struct array with another field on either side of `field`."""
    values = cells(items, shape)
    array = np.empty(values.shape, [("before", object), (field, object), ("after", object)])
    array[field] = values
    array["before"] = array["after"] = cells([np.ones((1, 1))] * values.size, values.shape)
    return array


def element(kind, data, order="<"):
    return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(matlab_class, shape, contents, name=b"", order="<"):
    flags, lengths = struct.pack(f"{order}II", matlab_class, 0), struct.pack(f"{order}{len(shape)}i", *shape)
    header = element(6, flags, order) + element(5, lengths, order) + element(1, name, order)
    return element(14, header + contents, order)


def by_hand(folder, variables, order="<", title=b"MATLAB"):
    (folder / "hand.mat").write_bytes(title.ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + variables)
    return folder / "hand.mat"


def fading(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1e-6, 1e-6j]


def by_definition(samples):
    """Return the Ω of one user's (N, M, samples) channel, from its singular vectors and an explicit DFT."""
    antennas, beams, _ = samples.shape
    modes = np.linalg.svd(samples.reshape(antennas, -1))[0]
    dft = np.exp(-2j * np.pi * np.outer(range(beams), range(beams)) / beams) / np.sqrt(beams)
    return (np.abs(np.einsum("an,abs,bm->nms", modes.conj(), samples, dft)) ** 2).mean(axis=2)


def by_hand_rates(users, precoders, noise_w=10**-13.5):
    """Return the rates on (N, M, samples) channels, under (M, streams) or (samples, M, streams) precoders."""
    rates = np.zeros(len(users))
    for k, user in enumerate(users):
        for s in range(user.shape[2]):
            received = [user[:, :, s] @ (each if each.ndim == 2 else each[s]) for each in precoders]
            powers = [each @ each.conj().T / noise_w for each in received]
            noise = np.eye(len(user)) + sum(powers[:k] + powers[k + 1 :])
            rates[k] += np.log2(np.linalg.det(noise + powers[k]).real / np.linalg.det(noise).real) / user.shape[2]
    return rates


def refusal(path, **keywords):
    """Return the message of a refusal, which must be one line, name the file, and take little memory."""
    tracemalloc.start()
    try:
        with pytest.raises(ValueError) as caught:
            load_omega(path, **keywords)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2**25
    assert "\n" not in str(caught.value)
    assert path.name in str(caught.value)
    return str(caught.value)
