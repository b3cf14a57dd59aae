"""Each allocator's colour and marker. The markers tell the entries apart in grey."""

import zlib
from collections.abc import Iterable
from typing import Any

from remimo_baselines.allocators.registry import listings

# An entry without a style of its own gets one of these, with a hollow marker.
_OTHERS = [
    ("#c400c4", ">"),
    ("#00a67d", "v"),
    ("#4338ff", "d"),
    ("#b35900", "<"),
    ("#6b8e00", "*"),
    ("#5e2b97", "s"),
    ("#4fa8ff", "X"),
    ("#d4b106", "o"),
    ("#003f6b", "^"),
    ("#ff5c33", "P"),
]


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's keywords for each allocator. They follow from its name, and never from its rank.

    If two of the user's names would get the same style, the later one in the alphabet takes the next that is free.
    """
    names = list(names)
    own = {name: listing.style for name, listing in listings().items() if listing.style}
    chosen = {name: {"color": colour, "marker": marker} for name, (colour, marker) in own.items()}
    free: list[tuple[str, str]] = []
    for name in sorted(set(names) - set(chosen)):
        free = free or list(_OTHERS)
        start = zlib.crc32(name.encode(errors="replace")) % len(_OTHERS)
        colour, marker = next(style for style in _OTHERS[start:] + _OTHERS[:start] if style in free)
        free.remove((colour, marker))
        chosen[name] = {"color": colour, "marker": marker, "mfc": "white"}
    return {name: chosen[name] for name in names}
