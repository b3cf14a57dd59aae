"""The values of a sweep, and what reports and folders call them."""

import numbers
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from remimo_env import Panel, PowerModel
from remimo_env.model.checks import check_count

# No table or plot could show more.
_MAX_POINTS = 1000
_MAX_FOLDER_LENGTH = 60


def named_values(values: Any) -> dict[Any, Any]:
    """Return each value under its key in the sweep: itself, unless the values come with names."""
    if isinstance(values, str | os.PathLike) or not isinstance(values, Iterable):
        raise ValueError(f"the values of a sweep must be a list, such as [4, 8, 16], got {values!r}")
    named = values.items() if isinstance(values, Mapping) else ((value, value) for value in values)
    pairs = [(_key(name), value) for name, value in islice(named, _MAX_POINTS + 1)]
    if len(pairs) > _MAX_POINTS:
        raise ValueError(f"the number of values of a sweep is past the limit of {_MAX_POINTS:,}")
    check_count("the number of values of a sweep", len(pairs))
    for text, count in Counter(label(key) for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the value {text} is given twice")
    return dict(pairs)


def is_number(key: Any) -> bool:
    """Tell a value that can stand on an axis from a name."""
    return isinstance(key, numbers.Real) and not isinstance(key, bool)


def label(key: Any) -> str:
    """Return a value as a report shows it."""
    if is_number(key):
        return f"{key:.12g}"
    if isinstance(key, tuple):
        return ",".join(map(label, key))
    return "none" if key is None else str(key)


def stored(key: Any) -> Any:
    """Return a value as a JSON file holds it."""
    return key if is_number(key) else label(key)


def folder_name(setting: str, key: Any) -> str:
    """Return one harmless name for a point's folder. Where the value had to be respelt, a checksum keeps it unique."""
    text = f"{setting}-{label(key)}"
    name = "-".join(re.findall(r"[a-z0-9_]+(?:\.[0-9]+)?", text.lower()))[-_MAX_FOLDER_LENGTH:].lstrip("-.")
    return name if name == text else f"{name}-{zlib.crc32(text.encode(errors='surrogatepass')):08x}"


@contextmanager
def at_point(setting: str, key: Any) -> Iterator[None]:
    """Say at which point a mistake is."""
    try:
        yield
    except (TypeError, ValueError) as error:  # An unknown setting is an unknown keyword of `problem_set`.
        raise ValueError(f"at {setting} = {label(key)}: {error}") from error


def _key(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple) and all(map(is_number, value)):
        return tuple(map(_key, value))
    if value is None or isinstance(value, numbers.Real | str | os.PathLike | Panel | PowerModel):
        return value
    raise ValueError(
        f"a value of type {type(value).__name__} has no name that a report could show: "
        "give the values as a dictionary from names to them"
    )
