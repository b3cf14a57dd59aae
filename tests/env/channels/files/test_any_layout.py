import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from remimo_env import load_omega
from tests.env.channels.files.writing import MATLAB, WRITERS, by_definition, cells, fading, structs, write


def nest(array, wrappers):
    """Turn the leading axes of an array into cell arrays or struct arrays, and put structs between them."""
    if not wrappers:
        return array
    (kind, axes, column), *rest = wrappers
    if kind == "struct":
        return {"field": nest(array, rest)}
    items = [nest(array[index], rest) for index in np.ndindex(array.shape[:axes])]
    shape = array.shape[:2] if axes == 2 else (-1, 1) if column else (1, -1)
    return cells(items, shape) if kind == "cells" else structs("field", items, shape)


@st.composite
def saved_channels(draw):
    """Return Ω, a file name, the variable to write, and the arguments that describe it."""
    sizes = draw(st.permutations([2, 3, 4]))
    beams = draw(st.sampled_from([3, 8]))
    samples = fading(*sizes, beams, 5)
    omega = np.array([[by_definition(user) for user in drop] for drop in samples])
    forms = {"dknm": omega, "dknms": samples, "dknmsc": np.stack([samples.real, samples.imag], -1)}
    forms["dknbs"] = np.fft.fft(samples, axis=3, norm="ortho")
    forms["dknmp"] = samples / np.sqrt(5)
    letters = draw(st.sampled_from(["dknm", *forms]))
    axes = "".join(draw(st.permutations(letters)))
    name = draw(st.sampled_from(["plain.npy", *WRITERS]))
    kinds = ["struct", "cells", "structs"] if name in MATLAB else ["struct"] if name == "plain.h5" else []
    wrappers, outer = [], 0
    for kind in draw(st.lists(st.sampled_from(kinds), max_size=3)) if kinds else []:
        count = 0 if kind == "struct" else draw(st.integers(1, 2))
        if outer + count <= 2:
            wrappers.append((kind, count, draw(st.booleans())))
            outer += count
    stored = nest(np.einsum(f"{letters}->{axes}", forms[letters]), wrappers)
    variable = ".".join(["data", *("field" for kind, *_ in wrappers if kind != "cells")])
    return omega, name, stored, None if name == "plain.npy" else variable, f"{axes[:outer]}:{axes[outer:]}".lstrip(":")


@settings(max_examples=150)
@given(saved_channels())
def test_any_saved_layout_loads_the_same_with_axes_and_not_without(tmp_path_factory, saved):
    omega, name, stored, variable, axes = saved
    path = tmp_path_factory.mktemp("layout") / name
    np.save(path, stored) if name == "plain.npy" else write(path.parent, name, data=stored)
    assert_allclose(load_omega(path, variable, axes), omega, rtol=1e-8)
    if not (name.endswith((".npy", ".npz")) and len(axes) == 4):
        with pytest.raises(ValueError, match="give axes"):
            load_omega(path, variable)
