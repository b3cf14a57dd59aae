"""What to say about a shape whose axes are unknown.

A shape never proves a layout. So a hint is given only if one reading is far more usual than the others, and it
spells out the sizes under which it is right.
"""

import math
from itertools import product

from remimo_env.channels.axes import LETTERS, Shape, without_ones
from remimo_env.model.checks import MAX_BEAMS, MAX_USER_ANTENNAS, MAX_USERS

GIVE_AXES = "give axes (to load_omega, or as --axes)"
POOL_REMEDY = "users=K (--users K) then draws K users for each drop"
_NOUNS = {"d": "drop", "t": "step", "k": "user", "n": "user antenna", "m": "beam", "s": "sample", "c": "part"}
# The layouts of remimo, MATLAB scripts, DeepMIMO, QuaDRiGa and Sionna.
_CUSTOMARY = {
    *("km", "mk", "knm", "nmk", "dkm", "mkd", "dnm", "dknm", "nmdk", "nmkd", "dtknm"),
    *("kms", "ksm", "knms", "dnms", "ksnm", "knmss", "dknms", "dknsmss"),
    *("k:nm", "d:mk", "d:km", "d:nmk", "d:knm", "dk:nm"),
    *("k:ms", "dk:ms", "k:nms", "d:nms", "k:nmss", "dk:nms"),
}
# What a customary layout takes off a reading's oddness.
_CUSTOM_BONUS = 2.0
# A hint needs this lead over every reading that has the antennas elsewhere, and half of it over the others.
_CLEAR_LEAD = 1.0
# With more axes than this, only customary layouts are tried.
_MAX_PERMUTED_AXES = 5


def spelled_out(lengths: Shape, axes: str, samples: bool = False) -> str:
    """Return "4 users × 32 beams" for a fitted shape."""
    nouns = _NOUNS | ({"m": "base-station antenna"} if samples else {}) | ({"d": "episode"} if "t" in axes else {})
    pairs = zip(lengths, axes.replace(":", ""), strict=True)
    return " × ".join(f"{length:,} {nouns[letter]}{'' if length == 1 else 's'}" for length, letter in pairs)


def ask_for_axes(cells: Shape, shape: Shape, is_complex: bool) -> str:
    """Say how to name the axes of cells of arrays, or of one array if there are no `cells`."""
    cells = without_ones(cells)
    wanted = "one letter per axis"
    if cells:
        wanted = f"a letter for each of {list(cells)}, a colon, and a letter for each of {list(shape)}"
    message = f"{GIVE_AXES} with {wanted} ({LETTERS})"
    if is_complex and len(shape) > 1 and any(shape.count(length) > 1 for length in without_ones(shape)):
        message += "; covariance matrices have m twice"
    if (axes := likely_axes(cells, shape, is_complex)) is None:
        return message
    message += f"; likely axes={axes!r}, but only if it holds {spelled_out(cells + shape, axes, is_complex)}"
    if "d" in axes and "k" not in axes:
        message += f", each of one user; {POOL_REMEDY}"
    elif is_complex and "d" in axes and "s" not in axes:
        message += " (write s for d if those are samples of the same users)"
    return message


def likely_axes(cells: Shape, shape: Shape, is_complex: bool) -> str | None:
    """Return the reading that is far more usual than the others, if there is one."""
    ranked = _ranked(cells, shape, is_complex)
    if not ranked:
        return None
    (least, best), lengths = ranked[0], cells + shape
    for other_oddness, other in ranked[1:]:
        pairs = zip(_long_axes(lengths, best), _long_axes(lengths, other), strict=True)
        changes = [{own, rival} for own, rival in pairs if own != rival]
        if changes in ([], [{"d", "k"}], [{"d", "s"}]):  # The message itself tells these apart.
            continue
        moves_antennas = any(change & {"n", "m"} for change in changes)
        if other_oddness - least < (_CLEAR_LEAD if moves_antennas else _CLEAR_LEAD / 2):
            return None
    return best


def rival_axes(cells: Shape, shape: Shape, axes: str) -> str | None:
    """Return the most usual reading of real gains that gives another Ω than `axes` does."""
    own = _long_axes(cells + shape, axes)
    return next((other for _, other in _ranked(cells, shape, False) if _long_axes(cells + shape, other) != own), None)


def is_far_odder(lengths: Shape, axes: str, other: str) -> bool:
    """Tell whether a reading is so much odder than another that no custom makes up for it."""
    return oddness(lengths, axes) - oddness(lengths, other) >= _CUSTOM_BONUS + _CLEAR_LEAD


def _ranked(cells: Shape, shape: Shape, is_complex: bool) -> list[tuple[float, str]]:
    readings = {axes for axes in _CUSTOMARY if is_complex or "s" not in axes}
    if len(cells + shape) <= _MAX_PERMUTED_AXES:
        for letters in map("".join, product("dknms" if is_complex else "dknm", repeat=len(cells + shape))):
            if "m" in letters[len(cells) :] and all(letters.count(letter) <= 1 for letter in "dknm"):
                readings.add(f"{letters[: len(cells)]}:{letters[len(cells) :]}".lstrip(":"))
    fitting = [axes for axes in readings if tuple(map(len, axes.rpartition(":")[::2])) == (len(cells), len(shape))]
    scored = [(oddness(cells + shape, axes), axes) for axes in fitting]
    return sorted(pair for pair in scored if pair[0] < math.inf)


def oddness(lengths: Shape, axes: str) -> float:
    """Return how unusual a reading is, roughly in bits."""
    letters = axes.replace(":", "")
    sizes = dict(zip(letters, lengths, strict=True))
    bits = sum(map(_length_oddness, letters, lengths))
    if "k" not in axes:
        bits += _length_oddness("k", 1)
    if sizes["m"] < sizes.get("n", 1):
        bits += 3
    if sizes["m"] < sizes.get("k", 1):
        bits += 1
    return bits - (_CUSTOM_BONUS if axes in _CUSTOMARY else 0)


def _length_oddness(letter: str, length: int) -> float:
    """Base stations have about 64 antennas, mostly a power of two. They serve a few users, with a few antennas each."""
    if length > {"m": MAX_BEAMS, "n": MAX_USER_ANTENNAS, "k": MAX_USERS}.get(letter, math.inf):
        return math.inf
    if letter == "m":
        unround = 0 if length.bit_count() == 1 and length > 1 else 1 if length % 8 == 0 else 2
        return abs(math.log2(length / 64)) / 2 + unround
    if letter == "n":
        return 0 if length in (1, 2, 4) else 1 if length <= 8 else 4
    if letter == "k":
        return 1 if length == 1 else max(math.log2(length / 16), 0)
    return 1.5 if 1 < length < 8 else 0.5


def _long_axes(lengths: Shape, axes: str) -> str:
    return "".join(letter for letter, length in zip(axes.replace(":", ""), lengths, strict=True) if length > 1)
