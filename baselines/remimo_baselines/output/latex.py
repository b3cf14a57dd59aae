"""A table as LaTeX that needs no package, and fits a column of a paper if it can, or else its page."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import zip_longest

from remimo_baselines.output.escaping import escape_latex
from remimo_baselines.output.tables import NAME_BREAKS, NAME_WIDTH, Table, wrap

# All widths are in digits of \footnotesize. A paper with two columns has a page of 16.5 cm or more.
_PAGE = 110
_COLUMN = 54
# The line of `article` with one column, which text is wrapped to. A wider table reaches into both its margins alike.
_LINE = 81
_GAP = 1.42
# The characters of each width in Computer Modern, about. Times is narrower.
_CHARACTERS = {
    0.56: "il.,:;!'|[]",
    0.67: "fj -",
    0.78: "rstI()",
    0.89: "cez",
    1.0: "0123456789ago/$*",
    1.12: "bdhknpquvxyJS",
    1.67: "m",
    2.05: "MW",
}
_WIDTHS = {character: width for width, characters in _CHARACTERS.items() for character in characters}
# Other capitals, signs and Greek letters. A character that the fonts lack is spelt as its code, which is this long.
_WIDE = 1.56
_CODE = "[U+0000]"
# A last column of text, such as a cause, gets the rest of the line, if that leaves it this many characters.
_LEAST_LAST_TEXT = 12


def as_latex(table: Table, label: str = "") -> str:
    """Return a float, labelled `tab:` and `label` or else the title. If it must be split, the parts add -2, -3."""
    label = "-".join(re.findall("[a-z0-9]+", (label or table.title).lower()))
    parts = enumerate(_parts(table), 1)
    return "\n".join(_float(part, label if number == 1 else f"{label}-{number}") for number, part in parts)


def _parts(table: Table) -> Iterator[Table]:
    """Yield parts of the table that fit the page. Every part repeats the first column."""
    kept = [0]
    for index in range(1, len(table.columns)):
        if len(kept) > 1 and _width(_lines(table.select([*kept, index]))) > _PAGE:
            yield table.select(kept)
            kept = [0]
        kept.append(index)
    yield table.select(kept)


def _lines(table: Table) -> list[list[Sequence[str]]]:
    """Return the lines of the heading, and then of each row. Only a long name or a long text takes several."""
    most_characters = [NAME_WIDTH if index in table.text_columns else _PAGE for index in range(len(table.columns))]
    heading = _wrapped(table.columns, [NAME_WIDTH] * len(table.columns))
    if len(table.columns) == 1 or len(table.columns) - 1 not in table.text_columns:
        return [heading, *(_wrapped(row, most_characters) for row in table.rows)]
    for last in range(_LINE, _LEAST_LAST_TEXT - 1, -4):
        lines = [heading, *(_wrapped(row, [*most_characters[:-1], last]) for row in table.rows)]
        if _width(lines) <= _LINE:
            break
    return lines


def _wrapped(row: Sequence[str], most_characters: Sequence[int]) -> list[Sequence[str]]:
    cells = (wrap(cell, most, NAME_BREAKS) for cell, most in zip(row, most_characters, strict=True))
    return list(zip_longest(*cells, fillvalue=""))


def _width(rows: Sequence[Sequence[Sequence[str]]]) -> float:
    columns = list(zip(*(line for lines in rows for line in lines), strict=True))
    widest = [max(sum(map(_character_width, cell)) for cell in column) for column in columns]
    return sum(widest) + _GAP * (len(columns) - 1)


@cache
def _character_width(character: str) -> float:
    if escape_latex(character).startswith("[U+"):
        return sum(map(_character_width, _CODE))
    return _WIDTHS.get(character, _WIDE)


def _float(table: Table, label: str) -> str:
    rows = _lines(table)
    width = _width(rows)
    kind = "table" if width <= _COLUMN else "table*"
    box, box_end = (r"\makebox[\linewidth]{", "}") if width > _LINE else ("", "")
    alignment = "".join("l" if index in table.text_columns else "r" for index in range(len(table.columns)))
    # If a row takes several lines, the later ones are indented.
    heading, *body = ("\n\\enspace ".join(_source(table, line) for line in lines) for lines in rows)
    note = [rf"\par\smallskip\raggedright {_paragraph(table.note)}"] if table.note else []
    lines = [
        rf"\begin{{{kind}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}",
        rf"\caption{{{_paragraph(table.title)}}}\label{{tab:{label}}}\smallskip",
        rf"{box}\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\hline",
        heading,
        r"\hline",
        *body,
        r"\hline",
        rf"\end{{tabular}}{box_end}",
        *note,
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _source(table: Table, line: Sequence[str]) -> str:
    cells = []
    for index, cell in enumerate(line):
        escaped = escape_latex(cell)
        if index not in table.text_columns:  # A negative number gets a true minus sign.
            escaped = re.sub(r"-(?=\d)", "$-$", escaped)
        cells.append(escaped)
    # Without braces, LaTeX would take a leading [ or * as part of the line break before it.
    braces = "{}" if cells[0].startswith(("[", "*")) else ""
    return braces + " & ".join(cells) + r" \\"


def _paragraph(text: str) -> str:
    """Escape a text. A word that is longer than a column is broken, which LaTeX would not do."""
    return "\n".join(map(escape_latex, wrap(text, _COLUMN)))
