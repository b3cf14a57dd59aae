"""Checks on what users pass in, and the size limits."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from remimo_env.model.units import FloatArray

MAX_USERS = 256
MAX_USER_ANTENNAS = 32
MAX_BEAMS = 4096
MAX_PROBLEM_ENTRIES = 2**24
MAX_FILE_ENTRIES = 2**28


def check_number(name: str, value: Any, *, positive: bool = False, signed: bool = False) -> float:
    """Return `value` as a finite float that is not negative, unless `signed`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, got {value!r}")
    number = float(value)
    if positive and number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    if number < 0 and not signed:
        raise ValueError(f"{name} must not be negative, got {number:g}")
    return number


def check_count(name: str, value: Any, *, least: int = 1, limit: int | None = None) -> int:
    """Return `value` as an int from `least` to `limit`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")
    if limit is not None and int(value) > limit:
        raise ValueError(f"{name} is {int(value):,}, past the limit of {limit:,}")
    return int(value)


def check_name(kind: str, name: Any, known: Collection[str]) -> None:
    """Refuse a name that is not one of `known`, and suggest the nearest."""
    if not isinstance(name, str) or name not in known:
        near = difflib.get_close_matches(str(name), known, n=1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        raise ValueError(f"unknown {kind} {name!r}{hint}; choose from {', '.join(known) or 'none'}")


def check_keywords(unknown: Collection[str], function: Callable[..., Any]) -> None:
    """Refuse keywords that `function` does not name, as Python would, but suggest the nearest that it does."""
    for keyword in unknown:
        parameters = inspect.signature(function).parameters.values()
        try:
            check_name("argument", keyword, [each.name for each in parameters if each.kind != each.VAR_KEYWORD])
        except ValueError as error:
            raise TypeError(str(error)) from None


def check_sizes(users: Any, user_antennas: Any, beams: Any) -> tuple[int, int, int]:
    """Return (K, N, M) if one problem of that size is within the limits."""
    sizes = (
        check_count("the number of users", users, limit=MAX_USERS),
        check_count("the number of user antennas", user_antennas, limit=MAX_USER_ANTENNAS),
        check_count("the number of beams", beams, limit=MAX_BEAMS),
    )
    check_count("the number of entries in one problem's omega", math.prod(sizes), limit=MAX_PROBLEM_ENTRIES)
    return sizes


def real_array(name: str, values: Any) -> np.ndarray:
    """View `values` as an array of real numbers, without copying or converting it."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has no regular shape: its rows differ in length") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, but it is complex")
    if array.dtype.kind not in "fiu":
        kind = f"an array of {array.dtype}" if array.ndim else type(values).__name__
        raise ValueError(f"{name} must be an array of real numbers, got {kind}")
    return array


def check_non_negative(name: str, array: np.ndarray) -> None:
    """Refuse NaN, infinite and negative entries, and say where the first one is."""
    if array.min() >= 0 and array.max() < np.inf:
        return
    for cause, bad in (
        ("NaN", np.isnan),
        ("an infinite value", np.isinf),
        ("a negative value", _is_negative),
    ):
        found = bad(array)
        if found.any():
            index = tuple(int(i) for i in np.unravel_index(found.argmax(), array.shape))
            raise ValueError(f"{name} must be finite and non-negative, but has {cause} at index {index}")


def check_gains(omega: np.ndarray) -> None:
    """Refuse values that cannot be linear power gains."""
    # A few negative entries are a fault of their own; a large part of them is a logarithm.
    if omega.min() < -1 and np.count_nonzero(omega < 0) > omega.size / 4:
        raise ValueError(
            f"omega has negative values (down to {omega.min():.4g}) that look like dB; "
            "convert them to linear gains with 10 ** (omega / 10)"
        )
    check_non_negative("omega", omega)


def stack_users(matrices: Collection[Any]) -> FloatArray:
    """Stack one (N_k, M) matrix per user into (K, N, M). Zero rows pad them and change no rate."""
    if len(matrices) == 0:
        raise ValueError("omega is empty: it has no users")
    arrays = [real_array(f"omega of user {k}", matrix) for k, matrix in enumerate(matrices)]
    for k, array in enumerate(arrays):
        if array.ndim != 2 or array.size == 0:
            raise ValueError(
                f"omega of user {k} must be a non-empty (user antennas, beams) matrix, got shape {array.shape}"
            )
        if array.shape[1] != arrays[0].shape[1]:
            raise ValueError(f"omega of user {k} has {array.shape[1]} beams, but user 0 has {arrays[0].shape[1]}")
    stacked = np.zeros(check_sizes(len(arrays), max(len(array) for array in arrays), arrays[0].shape[1]))
    for k, array in enumerate(arrays):
        stacked[k, : len(array)] = array
    return stacked


def _is_negative(array: np.ndarray) -> np.ndarray:
    return array < 0
