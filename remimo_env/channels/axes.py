"""The letters that name an array's axes."""

import math
from typing import Any

import numpy as np

from remimo_env.model.checks import check_sizes

Shape = tuple[int, ...]

LETTERS = (
    "d drop, k user, n user antenna, m beam or base-station antenna, b in place of m for complex data that is in beams "
    "already, s sample, p path, t time step, c real and imaginary part"
)
SEVERAL_STATIONS = (
    "remimo has one base station, so of the covariances of several cells take one station's, "
    "times any gains that are stored apart, as the manual's recipes for channel files show"
)
# The axes along which whole matrices follow each other. Tracks have all three, and drops have no t.
LEADING = "dtk"
# The order in which `arrange` puts the axes.
_ORDER = LEADING + "spnmc"


def check_axes(axes: Any) -> str:
    """Return valid axes in lower case. Only s and p may repeat, and m for covariances. One colon may part them."""
    if not isinstance(axes, str) or not axes or set(axes.lower().replace(":", "", 1)) - set(_ORDER + "b"):
        raise ValueError(f"axes must be letters such as 'knm' ({LETTERS}) with at most one colon, got {axes!r}")
    axes = axes.lower()
    if ("m" in axes) == ("b" in axes):
        fault = "both m and b" if "m" in axes else "no m"
        raise ValueError(f"axes {axes!r} has {fault}: name the axis of the beams or base-station antennas with one")
    if holds_covariances(axes) and (set("nsp") & set(axes) or any(axes.count(each) > 1 for each in LEADING)):
        raise ValueError(
            f"axes {axes!r} has the beams twice, so it names covariance matrices. They are means over samples and user "
            f"antennas, and have no s, p or n, and d, t and k at most once; {SEVERAL_STATIONS}"
        )
    for letter in "dtkncmb":
        most = 2 if letter in "mb" else 1
        if axes.count(letter) > most:
            raise ValueError(f"axes {axes!r} repeats {letter}; only s and p may repeat, and m in 'kmm' for covariances")
    return axes


def holds_covariances(axes: str) -> bool:
    """Tell whether `axes` names a square matrix over the base station's antennas or beams."""
    return axes.replace("b", "m").count("m") == 2


def without_ones(shape: Shape) -> Shape:
    """Return the lengths that are not one."""
    return tuple(length for length in shape if length != 1)


def fitted(shape: Shape, axes: str, drops_trailing_ones: bool = False) -> Shape | None:
    """Return `shape` with one length per letter, if it has such a form. Axes of length one may all go unnamed.

    MATLAB does not store trailing axes of length one; `drops_trailing_ones` puts them back.
    """
    if len(shape) == len(axes):
        return shape
    if len(shape) > len(axes) and len(without_ones(shape)) == len(axes):
        return without_ones(shape)
    if drops_trailing_ones and len(shape) < len(axes):
        return shape + (1,) * (len(axes) - len(shape))
    return None


def fit_shape(shape: Shape, axes: str, drops_trailing_ones: bool = False) -> Shape:
    """Return what `fitted` does, or raise ValueError."""
    found = fitted(shape, axes, drops_trailing_ones)
    if found is None:
        raise ValueError(f"axes {axes!r} names {len(axes)} axes, but the shape is {shape}")
    return found


def sizes_of(shape: Shape, axes: str) -> dict[str, int]:
    """Return the length behind each letter, for a fitted shape. A b counts as m, and s and p over all their axes."""
    sizes = dict.fromkeys(_ORDER, 1) | dict(zip(axes.replace("b", "m"), shape, strict=True))
    for repeated in "sp":
        sizes[repeated] = math.prod(length for letter, length in zip(axes, shape, strict=True) if letter == repeated)
    return sizes


def omega_shape(shape: Shape, axes: str) -> Shape:
    """Return the (drops, steps, K, N, M) that a fitted shape stands for, if one problem is within the limits."""
    sizes = sizes_of(shape, axes)
    if "c" in axes and sizes["c"] != 2:
        raise ValueError(f"c is the real and the imaginary part, so its length must be 2, not {sizes['c']}")
    return (sizes["d"], sizes["t"], *check_sizes(sizes["k"], sizes["n"], sizes["m"]))


def arrange(array: np.ndarray, axes: str) -> np.ndarray:
    """View an array of fitted shape as (d, t, k, *s, *p, n, m), or covariances as (d, t, k, m, m). A c goes last."""
    axes = axes.replace("b", "m")
    required_letters = LEADING if holds_covariances(axes) else LEADING + "n"
    for letter in required_letters:
        if letter not in axes:
            array = array[..., None]
            axes += letter
    order = sorted(range(len(axes)), key=lambda axis: _ORDER.index(axes[axis]))
    return array.transpose(order)
