"""What long tables and bare matrices share: lines, cells and numbers, as programs and spreadsheets save them."""

import cmath
import csv
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from remimo_env.model.checks import MAX_BEAMS, MAX_FILE_ENTRIES, MAX_USER_ANTENNAS, MAX_USERS

# A space stands for any run of blanks. The comma is last, because between the others it may be a decimal mark.
DELIMITERS = ";\t| ,"
_LIMITS = {"user": MAX_USERS, "antenna": MAX_USER_ANTENNAS, "beam": MAX_BEAMS}
_POOL_REMEDY = "; for a pool, give each user a drop of its own, and draw K of them with users=K (--users K)"
_HEAD_LINES = 100
# Room for a row of 4,096 complex numbers.
_MAX_LINE_LENGTH = 2**18
# Spaces of any kind, and the mark with which DOS ends a file.
_BLANKS = " \t\xa0\x1a\n\ufeff"
# A number such as 1,234 can be read as a decimal, or as a whole number with a thousands separator.
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# What spreadsheets and R write in place of a value.
_NO_VALUE = re.compile(r"#[A-Z]+[/!?].*|N/?A")
_DECIMALS = re.compile(r"[.,](\d+)")
# A last number without a line end that is this far above all others has lost the end of its exponent.
_CUT_OFF_RATIO = 1e6


class TextValues(NamedTuple):
    """The numbers of a text file."""

    values: np.ndarray
    how: str
    step: float
    """What they were rounded to, if they were saved with a fixed number of decimals. Otherwise it is zero."""


class Lines:
    """Iterates over lines of bounded length, and counts them. The first ones can be looked at before."""

    def __init__(self, file: TextIO) -> None:
        self._lines = iter(lambda: file.readline(_MAX_LINE_LENGTH), "")
        self.head = list(map(_bounded, islice(self._lines, _HEAD_LINES)))
        self.number = 0
        self.last = ""

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        self.last = self.head[self.number] if self.number < len(self.head) else _bounded(next(self._lines))
        self.number += 1
        return self.last

    def check_complete(self, values: np.ndarray) -> None:
        """Refuse a file that was cut off within the last of its values."""
        sizes = np.abs(values.ravel())
        if not self.last.endswith("\n") and 0 < _CUT_OFF_RATIO * sizes[:-1].max(initial=0) < sizes[-1]:
            raise ValueError(f"the file looks truncated in the last gain, {sizes[-1]:g}; if it is not, end that line")


@contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    """Open UTF-8, -16 or -32. Text in a legacy code page can only be in titles and in columns that are not read."""
    with path.open("rb") as file:
        encoding = json.detect_encoding(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        lines = Lines(text)
        try:
            yield lines
        except csv.Error as error:
            raise ValueError(f"line {lines.number}: {error}") from None


def _bounded(line: str) -> str:
    if len(line) == _MAX_LINE_LENGTH:
        raise ValueError(f"a line is past the limit of {_MAX_LINE_LENGTH:,} characters")
    return line


def rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the cells of each row that is not empty."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        cells = [cell.strip(_BLANKS) for cell in row]
        if any(cells):
            yield cells


def as_number(cell: str) -> float | complex | None:
    """Return a cell's value, or None. MATLAB's imaginary unit is i."""
    if "_" in cell or cell.endswith(","):  # Python would take "1_000" and "1." as numbers.
        return None
    plain = cell.replace(",", ".").replace("\u2212", "-")
    try:
        return float(plain)
    except ValueError:
        pass
    if _NO_VALUE.fullmatch(cell):
        return cmath.nan
    try:
        return complex(plain.lower().replace("i", "j").replace("+-", "-")) if any(map(str.isdigit, plain)) else None
    except ValueError:
        return None


def number(cell: str, name: str, line: int, may_be_complex: bool = False) -> float | complex:
    """Return a cell's finite value."""
    value = as_number(cell)
    if value is None or (isinstance(value, complex) and not may_be_complex):
        cause = f"{cell[:40]!r} is not a {'' if may_be_complex else 'real '}number" if cell else "is missing"
        raise ValueError(f"line {line}: the {name} {cause}")
    if not cmath.isfinite(value):
        raise ValueError(f"line {line}: the {name} must be finite, not NaN or infinite, got {cell[:40]!r}")
    return value


def check_index(name: str, index: float, line: int) -> None:
    """Refuse a user, an antenna or a beam past the limits as soon as it turns up."""
    limit = _LIMITS.get(name, MAX_FILE_ENTRIES)
    if index > limit:
        remedy = _POOL_REMEDY if name == "user" else ""
        raise ValueError(f"line {line}: {name} {index:.0f} is past the limit of {limit:,}{remedy}")


class Decimals:
    """Makes sure that the point or comma in the gains is a decimal mark, and counts the digits behind it."""

    def __init__(self, delimiter: str) -> None:
        # Where each mark was first seen.
        self._first: dict[str, str] = {}
        # The marks that are known to be decimal marks.
        self._proven = {"," if delimiter == ";" else "."}
        self._most_digits = 0
        self._has_exponents = False

    def note(self, cell: str, line: int) -> None:
        """Look at one gain."""
        self._has_exponents = self._has_exponents or "e" in cell.lower()
        if not self._has_exponents:
            self._most_digits = max([self._most_digits, *map(len, _DECIMALS.findall(cell))])
        for mark in ".,":
            if mark in cell:
                if mark not in self._first:
                    self._first[mark] = f"{cell!r} on line {line}"
                if mark not in self._proven and not _MAYBE_GROUPED.fullmatch(cell):
                    self._proven.add(mark)

    def checked_step(self) -> float:
        """Refuse marks that are in doubt, and return the `step` of `TextValues`."""
        if len(self._first) == 2:
            raise ValueError(f"the gains mix decimal points and commas: {' and '.join(self._first.values())}")
        for mark, where in self._first.items():
            if mark not in self._proven:
                raise ValueError(f"{where} may be a decimal or have a thousands separator; save it as 1.234E+00")
        return 0.0 if self._has_exponents else 10.0**-self._most_digits
