"""Text that is a bare matrix, real or complex, perhaps below a title and beside labels."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from remimo_env.channels.files.text import DELIMITERS, Decimals, Lines, TextValues, as_number, check_index, number, rows
from remimo_env.channels.files.variables import check_entries

_NOUNS = {"k": "user", "n": "antenna", "m": "beam", "b": "beam"}
# A spreadsheet's errors, such as #N/A, are no comments.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z]+[/!?]))")
_BLANKS_WITHIN_COMPLEX = re.compile(r"(?<=\d) +([+-]) *(?=-?[\d.,]+([eE][+-]?\d+)?[ij])")
_FRACTION = re.compile(r"\W*\d+([.,]|[eE]-)\d")
_DECIMAL_COMMA = re.compile(r"-?\d,\d+[eE][+-]?\d+")
# No gain with its pathloss in it is above this, so whole numbers beside such values are labels.
_LARGEST_GAIN = 1e-3
# Fewer values than this may count up by chance.
_FEWEST_COUNTED = 3


def read_matrix(lines: Lines, axes: str) -> TextValues:
    """Return the (rows, columns) values. `axes` tells how many rows there may be."""
    delimiter, model = _model_row(lines.head)
    labels = next(column for column, cell in enumerate(model) if as_number(cell) is not None)
    decimals = Decimals(delimiter)
    found: list[np.ndarray] = []
    title_line = 0
    for row in _rows(lines, delimiter):
        if not found and len(row) == len(model) and _has_corner(row[labels:]):
            labels += 1
            continue
        if _is_title(row, len(model)):
            title_line = lines.number if found else 0
            continue
        if title_line:
            raise ValueError(f"line {title_line} has text between two matrices; save one in a file, or use .npy")
        if len(row) != len(model):
            raise ValueError(f"line {lines.number} has {len(row)} cells, but another has {len(model)}")
        found.append(np.array([number(cell, "value", lines.number, may_be_complex=True) for cell in row[labels:]]))
        for cell in row[labels:]:
            decimals.note(cell, lines.number)
        check_index(_NOUNS.get(axes[0], "row"), len(found) - 1, lines.number)  # One row may be labels.
        check_entries((len(found), len(row)))
    values = np.array(found)
    if _are_labels(values[0], values[1:, 1:], "row"):
        values = values[1:]
    if _are_labels(values[:, 0], values[:, 1:], "column"):
        values = values[:, 1:]
    lines.check_complete(values)
    return TextValues(values, "the matrix", decimals.checked_step())


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield the rows, without empty cells at their ends. A comment is one cell of text."""
    tidy = ("#" if _COMMENT.match(line) else _BLANKS_WITHIN_COMPLEX.sub(r"\1", line) for line in lines)
    for row in rows(tidy, delimiter):
        while not row[-1]:
            row.pop()
        yield row


def _numbers_in(row: list[str]) -> list[complex]:
    return [value for value in map(as_number, row) if value is not None]


def _is_mostly_numbers(row: list[str]) -> bool:
    return 2 * len(_numbers_in(row)) > sum(map(bool, row))


def _model_row(head: list[str]) -> tuple[str, list[str]]:
    """Return the delimiter that parts the most lines into numbers, and the last row with the most numbers."""
    parted = {delimiter: list(filter(_is_mostly_numbers, _rows(head, delimiter))) for delimiter in DELIMITERS}
    delimiter = max(parted, key=lambda each: sum(len(row) > 1 for row in parted[each]))
    if not parted[delimiter]:
        raise ValueError("no row of numbers was found, separated by commas, semicolons, tabs, bars or spaces")
    if delimiter == "," and all(_DECIMAL_COMMA.fullmatch(",".join(row)) for row in parted[delimiter]):
        raise ValueError("a row may be two numbers, or one with a decimal comma; save it with decimal points")
    return delimiter, max(reversed(parted[delimiter]), key=lambda row: len(_numbers_in(row)))


def _is_title(row: list[str], width: int) -> bool:
    """A row of the matrix's width with a fraction in it is one of its rows, however much text it has."""
    has_fraction = any(map(_FRACTION.match, row))
    return not _is_mostly_numbers(row) and not (len(row) == width and has_fraction)


def _has_corner(row: list[str]) -> bool:
    """Tell a header such as pandas writes, whose first cell stands above a column that numbers the rows."""
    if len(row) < 2 or as_number(row[0]) is not None:
        return False
    counts_up = any(row[1:] == list(map(str, first + np.arange(len(row) - 1))) for first in (0, 1))
    return counts_up or not (row[0] or _numbers_in(row))


def _are_labels(edge: np.ndarray, others: np.ndarray, name: str) -> bool:
    """Tell whether the first row or column only numbers the others."""
    rises = np.diff(edge.real)
    if len(edge) < 2 or (edge != edge.real.round()).any() or (rises <= 0).any():
        return False
    if 0 < np.abs(others).max(initial=0) < _LARGEST_GAIN:
        return True
    if len(edge) >= _FEWEST_COUNTED and (rises == 1).all() and (others != others.round()).any():
        raise ValueError(f"the first {name} counts up, so it may be labels or values; delete it, or save a .npy file")
    return False
