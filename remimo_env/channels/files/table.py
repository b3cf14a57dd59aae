"""CSV with one row per entry of Ω, as programs and spreadsheets save it."""

import codecs
import csv
import math
import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from remimo_env.channels.files.markers import MARKED_AXES, TRACKS_MARKER, check_version
from remimo_env.channels.files.variables import check_entries
from remimo_env.model.checks import MAX_BEAMS, MAX_FILE_ENTRIES, MAX_USER_ANTENNAS, MAX_USERS
from remimo_env.model.units import FloatArray, IntArray

DROP_COLUMNS = ("drop", "user", "antenna", "beam")
TRACK_COLUMNS = ("episode", "step", "user", "antenna", "beam")
_INDEX_LIMITS = {"user": MAX_USERS, "antenna": MAX_USER_ANTENNAS, "beam": MAX_BEAMS}
_POOL_REMEDY = "; for a pool, give each user a drop of its own, and draw K of them with users=K (--users K)"
_REQUIRED = ("user", "antenna", "beam", "gain")
_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 100
_MAX_LINE_LENGTH = 2**16
# A number such as 1,234 can be read as a decimal, or as a whole number with a thousands separator.
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A gain such as 0.00000012 was saved with a fixed number of decimals, which left it three digits or fewer.
_FEW_DIGITS = re.compile(r"0[.,]0{6,}\d{1,3}")
# A last gain without a line end that is this far above all others has lost the end of its exponent.
_CUT_OFF_RATIO = 1e6


def read_table(path: Path) -> tuple[FloatArray, str]:
    """Return (drops, K, N, M) or (episodes, steps, K, N, M) gains, and a description of the dialect."""
    encoding = _encoding(path)
    # Text in a legacy code page can only be in titles and in columns that are not read.
    with path.open(encoding=encoding, errors="replace") as file:
        lines = _Lines(file)
        delimiter, header = _find_header(lines)
        names = _index_columns(header)
        try:
            indices, gains, line_numbers = _read_rows(lines, delimiter, header, names)
        except csv.Error as error:
            raise ValueError(f"line {lines.number}: {error}") from None
    if not lines.last.endswith("\n") and len(gains) > 1:
        plausible_limit = _CUT_OFF_RATIO * gains[:-1].max()
        if plausible_limit > 0 and gains[-1] > plausible_limit:
            raise ValueError(f"the file looks truncated in the last gain, {gains[-1]:g}; if it is not, end that line")
    first = _first_index(indices, names)
    omega = _to_grid(indices - first, first, gains, line_numbers, names)
    dialect = f"CSV ({encoding.removesuffix('-sig')}, separated by {delimiter!r}, counted from {first[-1]})"
    return omega, dialect


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte order mark, UTF-16 shows in the zero that is every second byte of ASCII text.
    for offset, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8-sig"


class _Lines:
    """Iterates over lines of bounded length, and counts them."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self.number = 0
        self.last = ""

    def __iter__(self) -> Iterator[str]:
        while True:
            line = self._file.readline(_MAX_LINE_LENGTH)
            if not line:
                return
            self.number += 1
            self.last = line
            if len(line) == _MAX_LINE_LENGTH:
                raise ValueError(f"line {self.number} is past the limit of {_MAX_LINE_LENGTH:,} characters")
            yield line


def _find_header(lines: _Lines) -> tuple[str, list[str]]:
    """Skip any title lines, and return the delimiter and the names of the columns."""
    nearest: list[str] = []
    for line in islice(lines, _MAX_TITLE_LINES):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
            names = [cell.strip().strip("\ufeff#% ").lower() for cell in cells]
            found = [name for name in _REQUIRED if name in names]
            if len(found) == len(_REQUIRED):
                for name in (*_index_columns(names), "gain"):
                    if names.count(name) > 1:
                        raise ValueError(f"line {lines.number}: the header has the column {name!r} twice")
                return delimiter, names
            if MARKED_AXES.keys() & names:  # A later format may have other columns.
                first_row = next(iter(lines), "").split(delimiter)
                _check_versions(first_row, _marker_columns(names), lines.number)
            nearest = max(nearest, found, key=len)
    lacking = ""
    if nearest:
        missing = [name for name in _REQUIRED if name not in nearest]
        lacking = f"; the nearest lacks {', '.join(missing)}"
    raise ValueError(
        f"no header with the columns user, antenna, beam and gain (linear, not dB), "
        f"separated by commas, semicolons or tabs, was found{lacking}"
    )


def _index_columns(header: list[str]) -> tuple[str, ...]:
    """Return the columns that index Ω. A column "step" is only the user's note if it stands alone or beside "drop"."""
    tracks = {"episode", "step"} <= set(header) and ("drop" not in header or TRACKS_MARKER in header)
    return TRACK_COLUMNS if tracks else DROP_COLUMNS


def _marker_columns(header: list[str]) -> list[int]:
    return [column for column, name in enumerate(header) if name in MARKED_AXES]


def _check_versions(row: list[str], columns: list[int], line: int) -> None:
    """Rows that were added by hand may have no version."""
    for column in columns:
        if column < len(row) and row[column].strip():
            check_version(_number(row[column], "format version", line))


def _read_rows(
    lines: _Lines, delimiter: str, header: list[str], names: tuple[str, ...]
) -> tuple[IntArray, FloatArray, IntArray]:
    """Return (rows, len(names)) indices, the gains, and each row's line number."""
    columns = [
        (name, header.index(name), _INDEX_LIMITS.get(name, MAX_FILE_ENTRIES)) for name in names if name in header
    ]
    markers = _marker_columns(header)
    gain_column = header.index("gain")
    marks = _DecimalMarks(usual="," if delimiter == ";" else ".")
    width = max(column for column, name in enumerate(header) if name) + 1
    needed = max(gain_column, *(column for _, column, _ in columns)) + 1
    indices = array("q")
    gains = array("d")
    line_numbers = array("q")
    for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        if not "".join(row).strip(" \t\xa0\x1a\n"):
            continue
        if len(row) < needed or "".join(row[width:]).strip():
            raise ValueError(f"line {lines.number} has {len(row)} cells, but the header has {width}")
        _check_versions(row, markers, lines.number)
        for name, column, limit in columns:
            index = _number(row[column], name, lines.number)
            if index > limit:
                remedy = _POOL_REMEDY if name == "user" else ""
                raise ValueError(f"line {lines.number}: {name} {index:.0f} is past the limit of {limit:,}{remedy}")
            if index < 0 or not index.is_integer():
                raise ValueError(f"line {lines.number}: {name} must be a whole number from 0, got {row[column]!r}")
            indices.append(int(index))
        gains.append(_number(row[gain_column], "gain", lines.number))
        marks.note(row[gain_column].strip(), lines.number)
        line_numbers.append(lines.number)
        if len(gains) > MAX_FILE_ENTRIES:
            check_entries((len(gains),))
    if not gains:
        raise ValueError("the table is empty: it has a header and no rows")
    marks.check()
    table = np.asarray(indices).reshape(len(gains), -1)
    absent_columns = len(names) - len(columns)  # A table without the column "drop" is drop 0.
    return np.pad(table, ((0, 0), (absent_columns, 0))), np.asarray(gains), np.asarray(line_numbers)


def _number(cell: str, name: str, line: int) -> float:
    try:
        # `float` would take "1_000" as a number, so an underscore is replaced by a character that it refuses.
        value = float(cell.replace(",", ".").replace("\u2212", "-").replace("_", "?"))
    except ValueError:
        cause = f"{cell[:40]!r} is not a real number" if cell.strip() else "is missing"
        raise ValueError(f"line {line}: the {name} {cause}") from None
    if not math.isfinite(value):
        raise ValueError(f"line {line}: the {name} must be finite, not NaN or infinite, got {cell[:40]!r}")
    return value


class _DecimalMarks:
    """Makes sure that the point or comma in the gains is a decimal mark, and that they kept their digits."""

    def __init__(self, usual: str) -> None:
        # Where each mark was first seen.
        self._first: dict[str, str] = {}
        # The marks that are known to be decimal marks.
        self._proven = {usual}
        # Whether all gains but zeros look rounded. It is None as long as there were only zeros.
        self._rounded: bool | None = None

    def note(self, cell: str, line: int) -> None:
        if self._rounded is not False and cell.strip("0.,"):
            self._rounded = bool(_FEW_DIGITS.fullmatch(cell))
        for mark in ".,":
            if mark in cell:
                if mark not in self._first:
                    self._first[mark] = f"{cell!r} on line {line}"
                if mark not in self._proven and not _MAYBE_GROUPED.fullmatch(cell):
                    self._proven.add(mark)

    def check(self) -> None:
        if self._rounded:
            warnings.warn("the gains look rounded to three digits or fewer; save them as 1.234567E-12", stacklevel=1)
        if len(self._first) == 2:
            raise ValueError(f"the gains mix decimal points and commas: {' and '.join(self._first.values())}")
        for mark, where in self._first.items():
            if mark not in self._proven:
                raise ValueError(f"{where} may be a decimal or have a thousands separator; save it as 1.234E+00")


def _first_index(indices: IntArray, names: tuple[str, ...]) -> IntArray:
    """Return the number that each column counts from: 0 or 1, and the same for users, antennas and beams."""
    first = indices.min(axis=0)
    if first.max() > 1 or len(set(first[-3:])) > 1:
        starts = ", ".join(f"{name} at {start}" for name, start in zip(names, first, strict=True))
        starts = starts.removeprefix("drop at 0, ")
        raise ValueError(f"rows are missing, or the counting differs: all must start at 0 or all at 1, not {starts}")
    return first


def _to_grid(
    indices: IntArray, first: IntArray, gains: FloatArray, line_numbers: IntArray, names: tuple[str, ...]
) -> FloatArray:
    """Put the gains in their places in Ω, and refuse rows that are duplicates or missing."""
    shape = tuple(int(last) + 1 for last in indices.max(axis=0))
    check_entries(shape)
    places = np.ravel_multi_index(tuple(indices.T), shape)
    order = np.argsort(places, kind="stable")  # A full grid is in order exactly when it counts 0, 1, 2, ...
    ranked = places[order]

    def name(place: int) -> str:
        cell = zip(names, np.unravel_index(place, shape) + first, strict=True)
        parts = [f"{column} {index}" for column, index in cell]
        if shape[0] == 1:  # The only drop or episode needs no mention.
            parts = parts[1:]
        return ", ".join(parts)

    duplicates = np.flatnonzero(ranked[1:] == ranked[:-1])
    if len(duplicates) > 0:
        at = duplicates[0]
        one, other = line_numbers[order[at : at + 2]]
        raise ValueError(
            f"lines {one} and {other} are duplicates: both give {name(ranked[at])}; "
            "several drops need a column drop, and tracks the columns episode and step in its place"
        )
    if len(gains) < math.prod(shape):
        # The appended -1 marks a gap at the end, in case there is none before it.
        gap = int(np.argmax(np.append(ranked, -1) != np.arange(len(ranked) + 1)))
        absent = math.prod(shape) - len(gains)
        raise ValueError(f"{absent:,} of {math.prod(shape):,} rows are missing, first {name(gap)}; write zeros out too")
    return gains[order].reshape(shape)
