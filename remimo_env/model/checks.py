"""Checks on what users pass in, and the size limits."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from remimo_env.model.units import FloatArray

MAX_USERS = 256
MAX_USER_ANTENNAS = 32
MAX_BEAMS = 4096
MAX_PROBLEM_ENTRIES = 2**24
MAX_FILE_ENTRIES = 2**28

# A few negative gains are a fault of their own. If more than this share is negative, the gains are probably in dB.
_NEGATIVE_SHARE_OF_DB = 0.25


class Sizes(NamedTuple):
    """(K, N, M), the shape of Ω. Users' saved Stable-Baselines3 models hold this class by name."""

    users: int
    user_antennas: int
    beams: int

    @property
    def allocation(self) -> tuple[int, int]:
        """(K, M), the shape of an allocation."""
        return self.users, self.beams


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


def check_range(name: str, value: Any, *, signed: bool = False) -> tuple[float, float]:
    """Return a number or a (low, high) pair as a range."""
    is_sequence = isinstance(value, list | tuple) or np.ndim(value) > 0
    ends = value if is_sequence else (value, value)
    if len(ends) != 2:
        raise ValueError(f"{name} must be a number or a (low, high) range, got {value!r}")
    low, high = (check_number(name, end, signed=signed) for end in ends)
    if low > high:
        raise ValueError(f"{name} must be a (low, high) range, but {low:g} is above {high:g}")
    return low, high


def check_name(kind: str, name: Any, known: Collection[str]) -> None:
    """Refuse a name that is not one of `known`, and suggest the nearest."""
    if not isinstance(name, str) or name not in known:
        near = difflib.get_close_matches(str(name), known, n=1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        choice = f"choose from {', '.join(known)}" if known else "there are none"
        raise ValueError(f"unknown {kind} {name!r}{hint}; {choice}")


def check_sizes(users: Any, user_antennas: Any, beams: Any) -> Sizes:
    """Return (K, N, M) if one problem of that size is within the limits."""
    sizes = Sizes(
        check_count("the number of users", users, limit=MAX_USERS),
        check_count("the number of user antennas", user_antennas, limit=MAX_USER_ANTENNAS),
        check_count("the number of beams", beams, limit=MAX_BEAMS),
    )
    check_count("the number of entries in one problem's omega", math.prod(sizes), limit=MAX_PROBLEM_ENTRIES)
    return sizes


def real_array(name: str, values: Any) -> np.ndarray:
    """View `values` as an array of real numbers. Only a type that NumPy lacks is converted."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} has no regular shape: its rows differ in length") from None
    except TypeError:  # NumPy lacks some of torch's floating types, such as bfloat16.
        if isinstance(values, list | tuple):
            return real_array(name, [real_array(name, each) for each in values])
        if not hasattr(values, "float"):
            raise
        array = np.asarray(values.float())
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32):  # JAX's bfloat16.
        array = array.astype(np.float32)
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
    for cause, is_bad in (
        ("NaN", np.isnan),
        ("an infinite value", np.isinf),
        ("a negative value", _is_negative),
    ):
        found = is_bad(array)
        if found.any():
            index = tuple(int(i) for i in np.unravel_index(found.argmax(), array.shape))
            raise ValueError(f"{name} must be finite and non-negative, but has {cause} at index {index}")


def checked_gains(name: str, values: Any) -> FloatArray:
    """Return a read-only copy of (K, N, M) gains, or of a list with one matrix per user."""
    if isinstance(values, list | tuple):
        values = stack_users(values, name)
    gains = real_array(name, values)
    if gains.size == 0:
        raise ValueError(f"{name} is empty: its shape is {gains.shape}")
    if gains.ndim != 3:
        raise ValueError(f"{name} must have shape (users, user antennas, beams), got {gains.shape}")
    check_sizes(*gains.shape)
    check_gains(gains, name)
    gains = np.array(gains, dtype=np.float64, order="C")
    gains.flags.writeable = False
    return gains


def check_gains(omega: np.ndarray, name: str = "omega") -> None:
    """Refuse values that cannot be linear power gains."""
    if omega.min() < -1 and np.count_nonzero(omega < 0) > omega.size * _NEGATIVE_SHARE_OF_DB:
        raise ValueError(
            f"{name} has negative values (down to {omega.min():.4g}) that look like dB; "
            f"convert them to linear gains with 10 ** ({name} / 10)"
        )
    check_non_negative(name, omega)


def stack_users(matrices: Collection[Any], name: str = "omega") -> FloatArray:
    """Stack one (N_k, M) matrix per user into (K, N, M). Zero rows pad them and change no rate."""
    if len(matrices) == 0:
        raise ValueError(f"{name} is empty: it has no users")
    arrays = [real_array(f"{name} of user {k}", matrix) for k, matrix in enumerate(matrices)]
    for k, array in enumerate(arrays):
        if array.ndim != 2 or array.size == 0:
            raise ValueError(
                f"{name} of user {k} must be a non-empty (user antennas, beams) matrix, got shape {array.shape}"
            )
        if array.shape[1] != arrays[0].shape[1]:
            raise ValueError(f"{name} of user {k} has {array.shape[1]} beams, but user 0 has {arrays[0].shape[1]}")
    most_antennas = max(len(array) for array in arrays)
    sizes = check_sizes(len(arrays), most_antennas, arrays[0].shape[1])
    stacked = np.zeros(sizes)
    for k, array in enumerate(arrays):
        stacked[k, : len(array)] = array
    return stacked


def _is_negative(array: np.ndarray) -> np.ndarray:
    return array < 0
