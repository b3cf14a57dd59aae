"""Each allocator's colour and marker. The markers tell the entries apart in grey."""

import zlib
from collections.abc import Iterable
from typing import Any

# No two on a default leaderboard have the same colour or marker.
_BUILT_IN = {
    "mm": ("#111111", "o"),
    "mm-unweighted": ("#555f6b", "o"),
    "fast": ("#1f77b4", "s"),
    "best": ("#d62728", "*"),
    "wmmse": ("#17becf", "X"),
    "qos": ("#0b6e75", "x"),
    "greedy": ("#9467bd", "v"),
    "strongest-user": ("#8c564b", "P"),
    "proportional": ("#e377c2", "<"),
    "random": ("#bcbd22", "d"),
    "uniform": ("#7f7f7f", ">"),
    "neural": ("#2ca02c", "D"),
    "ppo": ("#ff7f0e", "^"),
    "sb3-ppo": ("#f0407e", "p"),
    "compact-ppo": ("#1b4f9c", "+"),
    "compact-sac": ("#808000", "1"),
    "ppo-sounded": ("#e69f00", "^"),
    "filter": ("#17becf", "P"),
    "tracking-filter": ("#0b6e75", "v"),
    "look-ahead": ("#2ca02c", ">"),
    "denoiser": ("#f0627e", "D"),
    "tracking-denoiser": ("#a3123a", "d"),
    "look-ahead:allocator=tracking-denoiser": ("#5b2a86", "*"),
    "planner": ("#d62728", "X"),
}
# All other entries get one of these, with a hollow marker.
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
    chosen = {name: {"color": colour, "marker": marker} for name, (colour, marker) in _BUILT_IN.items()}
    free: list[tuple[str, str]] = []
    for name in sorted(set(names) - set(chosen)):
        free = free or list(_OTHERS)
        start = zlib.crc32(name.encode(errors="replace")) % len(_OTHERS)
        colour, marker = next(style for style in _OTHERS[start:] + _OTHERS[:start] if style in free)
        free.remove((colour, marker))
        chosen[name] = {"color": colour, "marker": marker, "mfc": "white"}
    return {name: chosen[name] for name in names}
