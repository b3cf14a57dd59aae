"""A long table: text with one row per entry of Ω, whose columns say what is what."""

import math
from array import array
from itertools import islice
from typing import NamedTuple

import numpy as np

from remimo_env.channels.files.markers import MARKED_AXES, TRACKS_MARKER, check_version
from remimo_env.channels.files.text import DELIMITERS, Decimals, Lines, TextValues, check_index, number, rows
from remimo_env.channels.files.variables import check_entries
from remimo_env.model.checks import MAX_FILE_ENTRIES
from remimo_env.model.units import FloatArray, IntArray

DROP_COLUMNS = ("drop", "user", "antenna", "beam")
TRACK_COLUMNS = ("episode", "step", "user", "antenna", "beam")
_REQUIRED = ("user", "antenna", "beam", "gain")


class Header(NamedTuple):
    """The line that names a table's columns."""

    line: int
    delimiter: str
    names: list[str]

    @property
    def missing(self) -> list[str]:
        """The columns that a long table needs, and this line lacks."""
        return [name for name in _REQUIRED if name not in self.names]


def find_header(lines: Lines) -> Header:
    """Return the first line that names all columns, or else the nearest. A title in words is the last to be tried."""
    nearest = Header(0, ",", [])
    for delimiter in sorted(DELIMITERS, key=" ".__eq__):
        for index, line in enumerate(lines.head):
            cells = next(rows([line.lstrip("#% ")], delimiter), [])
            header = Header(index + 1, delimiter, [cell.strip("#% ").lower() for cell in cells])
            if not header.missing:
                return header
            # A later format may have other columns.
            if MARKED_AXES.keys() & header.names:
                first_row = next(rows(lines.head[header.line :], delimiter), [])
                _check_versions(first_row, _marker_columns(header.names), header.line + 1)
            nearest = min(nearest, header, key=lambda each: len(each.missing))
    return nearest


def read_table(lines: Lines, header: Header) -> TextValues:
    """Return (drops, K, N, M) or (episodes, steps, K, N, M) gains."""
    if header.missing:
        lacking = f" (the nearest lacks {', '.join(header.missing)})" if header.names else ""
        raise ValueError(
            f"it has no header with the columns user, antenna, beam and gain, which is linear and not in dB{lacking}. "
            "If it is a bare matrix, give axes (to load_omega, or as --axes): km for a row per user, mk for a column"
        )
    names = _index_columns(header.names)
    for name in *names, "gain":
        if header.names.count(name) > 1:
            raise ValueError(f"line {header.line}: the header has the column {name!r} twice")
    decimals = Decimals(header.delimiter)
    indices, gains, line_numbers = _read_rows(lines, header, names, decimals)
    step = decimals.checked_step()
    lines.check_complete(gains)
    first = _first_index(indices, names)
    omega = _to_grid(indices - first, first, gains, line_numbers, names)
    return TextValues(omega, f"a table (separated by {header.delimiter!r}, counted from {first[-1]})", step)


def _index_columns(header: list[str]) -> tuple[str, ...]:
    """Return the columns that index Ω. A column "step" is only the user's note if it stands alone or beside "drop"."""
    tracks = {"episode", "step"} <= set(header) and ("drop" not in header or TRACKS_MARKER in header)
    return TRACK_COLUMNS if tracks else DROP_COLUMNS


def _marker_columns(header: list[str]) -> list[int]:
    return [column for column, name in enumerate(header) if name in MARKED_AXES]


def _check_versions(row: list[str], columns: list[int], line: int) -> None:
    """Rows that were added by hand may have no version."""
    for column in columns:
        if column < len(row) and row[column]:
            check_version(number(row[column], "format version", line))


def _read_rows(
    lines: Lines, header: Header, names: tuple[str, ...], decimals: Decimals
) -> tuple[IntArray, FloatArray, IntArray]:
    """Return (rows, len(names)) indices, the gains, and each row's line number."""
    columns = {name: header.names.index(name) for name in names if name in header.names}
    markers = _marker_columns(header.names)
    gain_column = header.names.index("gain")
    width = max(column for column, name in enumerate(header.names) if name) + 1
    # Between spaces an empty cell does not show, and would shift all that follow it.
    needed = width if header.delimiter == " " else max(gain_column, *columns.values()) + 1
    indices = array("q")
    gains = array("d")
    line_numbers = array("q")
    for row in rows(islice(lines, header.line, None), header.delimiter):
        if len(row) < needed or any(row[width:]):
            raise ValueError(f"line {lines.number} has {len(row)} cells, but the header has {width}")
        _check_versions(row, markers, lines.number)
        for name, column in columns.items():
            index = number(row[column], name, lines.number).real
            check_index(name, index, lines.number)
            if index < 0 or not index.is_integer():
                raise ValueError(f"line {lines.number}: {name} must be a whole number from 0, got {row[column]!r}")
            indices.append(int(index))
        gains.append(number(row[gain_column], "gain", lines.number).real)
        decimals.note(row[gain_column], lines.number)
        line_numbers.append(lines.number)
        if len(gains) > MAX_FILE_ENTRIES:
            check_entries((len(gains),))
    if not gains:
        raise ValueError("the table is empty: it has a header and no rows")
    table = np.asarray(indices).reshape(len(gains), -1)
    absent_columns = len(names) - len(columns)  # A table without the column "drop" is drop 0.
    return np.pad(table, ((0, 0), (absent_columns, 0))), np.asarray(gains), np.asarray(line_numbers)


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
