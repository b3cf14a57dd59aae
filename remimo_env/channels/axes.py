"""The letters that name an array's axes: d drop, k user, n user antenna, m beam, s sample."""

import math
from typing import Any

import numpy as np

LETTERS = "d drop, k user, n user antenna, m beam or base-station antenna, s sample"
COMPLEX_LAYOUTS = "'knms' for DeepMIMO, 'knmss' for QuaDRiGa or 'dknsmss' for Sionna; covariances are 'kmm'"


def check_axes(axes: Any) -> str:
    """Return valid axes in lower case. Only s may repeat, and m for covariance matrices."""
    if not isinstance(axes, str) or not axes or set(axes.lower()) - set("dknms"):
        raise ValueError(f"axes must be letters such as 'knm' ({LETTERS}), got {axes!r}")
    axes = axes.lower()
    if "m" not in axes:
        raise ValueError(f"axes {axes!r} has no m: name the axis of the beams or base-station antennas")
    for letter, most in ("d", 1), ("k", 1), ("n", 1), ("m", 1 if {"n", "s"} & set(axes) else 2):
        if axes.count(letter) > most:
            raise ValueError(f"axes {axes!r} repeats {letter}; only s may repeat, and m in 'kmm' for covariances")
    return axes


def fit_shape(shape: tuple[int, ...], axes: str, drops_trailing_ones: bool = False) -> tuple[int, ...]:
    """Return `shape` with one length per letter. Axes of length one may go unnamed, if all of them do.

    MATLAB does not store trailing axes of length one; `drops_trailing_ones` puts them back.
    """
    longer = tuple(length for length in shape if length != 1)
    if len(shape) == len(axes):
        return shape
    if len(shape) > len(axes) == len(longer):
        return longer
    if drops_trailing_ones and len(shape) < len(axes):
        return shape + (1,) * (len(axes) - len(shape))
    raise ValueError(f"axes {axes!r} names {len(axes)} axes, but the shape is {shape}")


def sizes_of(shape: tuple[int, ...], axes: str) -> dict[str, int]:
    """Return the length behind each letter, for a fitted shape. Samples are counted over all their axes."""
    sizes = dict.fromkeys("dknm", 1) | dict(zip(axes, shape, strict=True))
    return sizes | {"s": math.prod(length for letter, length in zip(axes, shape, strict=True) if letter == "s")}


def arrange(array: np.ndarray, axes: str) -> np.ndarray:
    """View an array of fitted shape as (d, k, *samples, n, m), or covariances as (d, k, m, m)."""
    for letter in "dk" if axes.count("m") == 2 else "dkn":
        if letter not in axes:
            array, axes = array[..., None], axes + letter
    return array.transpose(sorted(range(len(axes)), key=lambda axis: "dksnm".index(axes[axis])))


def evident_axes(shape: tuple[int, ...]) -> str:
    """Return the axes of a real array that needs no explanation, or raise ValueError with the likely ones."""
    if len(shape) in (3, 4) and (shape[-1] > max(shape[-3:-1]) or max(shape[-3:]) == 1):
        return "dknm"[-len(shape) :]
    likely = _likely_axes(shape)
    hint = f"; likely axes={likely!r} if it holds gains" * bool(likely) + f"; complex samples take {COMPLEX_LAYOUTS}"
    raise ValueError(f"the shape {shape} does not show which axis is which: give axes ({LETTERS}){hint}")


def _likely_axes(shape: tuple[int, ...]) -> str:
    """Take the longest axis for beams, the shortest for antennas, the next for users, and one more for drops."""
    named = list(range(len(shape))) if len(shape) <= 4 else [i for i, length in enumerate(shape) if length > 1]
    if not 2 <= len(named) <= 4:
        return ""
    beams = max(reversed(named), key=shape.__getitem__)
    rest = sorted((axis for axis in named if axis != beams), key=shape.__getitem__)
    letters = "k" if len(rest) == 1 else "dnk" if len(rest) == 3 and shape[rest[0]] == 1 else "nkd"
    found = dict(zip(rest, letters, strict=False)) | {beams: "m"}
    return "".join(found[axis] for axis in named)
