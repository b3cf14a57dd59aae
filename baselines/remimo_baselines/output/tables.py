"""One table, as text, Markdown or HTML. Every cell is escaped, because allocator and file names are users' text."""

import html
import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from remimo_baselines.output.escaping import escape_markdown, plain

TEXT_WIDTH = 80
NAME_WIDTH = 22
NAME_BREAKS = "-:=/,"
_GAP = 2
# A column of text is not squeezed below this many characters: the table is split instead.
_NARROWEST_TEXT = 12


class Table(NamedTuple):
    """Cells that are already formatted. The columns in `text_columns` are aligned left, and the others right."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    note: str = ""
    """What a reader must know about these numbers. Every markup puts it below the table."""

    def text(self, width: int = TEXT_WIDTH) -> str:
        """Return aligned lines of at most `width` characters, without the title. No number is ever broken."""
        blocks = ["\n".join(part._text_lines(widths, width)) + "\n" for part, widths in self._parts(width)]
        return "\n".join(blocks) + "".join(f"{line}\n" for line in wrap(self.note, width))

    def markdown(self) -> str:
        """Return a GitHub table, without the title."""
        rule = [":--" if index in self.text_columns else "--:" for index in range(len(self.columns))]
        head = [escape_markdown(cell) for cell in self.columns]
        body = [[escape_markdown(cell) for cell in row] for row in self.rows]
        table = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
        if self.note:
            return f"{table}\n{escape_markdown(self.note)}\n"
        return table

    def html(self) -> str:
        """Return a table element, without the title. A cell carries its column's name, for narrow screens."""

        def line(row: Sequence[str], tag: str) -> str:
            cells = []
            for index, cell in enumerate(row):
                kind = "text" if index in self.text_columns else "number"
                column = html.escape(self.columns[index])
                cells.append(f'<{tag} class="{kind}" data-column="{column}">{html.escape(plain(cell))}</{tag}>')
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        table = f"<table>\n<thead>{line(self.columns, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
        if self.note:
            return f'{table}\n<p class="note">{html.escape(plain(self.note))}</p>'
        return table

    def _parts(self, width: int) -> Iterator[tuple["Table", list[int]]]:
        """Yield parts of the table that fit `width`, each with its widths. Every part repeats the first column."""
        kept = [0]
        for index in range(1, len(self.columns)):
            if len(kept) > 1 and _total(self.select([*kept, index])._widths(width)) > width:
                part = self.select(kept)
                yield part, part._widths(width)
                kept = [0]
            kept.append(index)
        part = self.select(kept)
        yield part, part._widths(width)

    def select(self, kept: Sequence[int]) -> "Table":
        """Return the table with only these columns."""
        return self._replace(
            columns=[self.columns[index] for index in kept],
            rows=[[plain(row[index]) for index in kept] for row in self.rows],
            text_columns=[place for place, index in enumerate(kept) if index in self.text_columns],
        )

    def _widths(self, width: int) -> list[int]:
        """Narrow the columns towards `width`: first by wrapping their headings, and then by wrapping text."""
        cells = [max((cell_len(row[index]) for row in self.rows), default=0) for index in range(len(self.columns))]
        words = [max(map(cell_len, heading.split()), default=0) for heading in self.columns]
        widths = list(map(max, cells, map(cell_len, self.columns)))
        squeezed = list(cells)
        for index in range(len(cells)):
            if index in self.text_columns:
                squeezed[index] = min(cells[index], _NARROWEST_TEXT)
        for least in cells, squeezed:
            while _total(widths) > width:
                slack = [now - max(cell, word, 1) for now, cell, word in zip(widths, least, words, strict=True)]
                if max(slack) <= 0:
                    break
                widths[slack.index(max(slack))] -= 1
        return widths

    def _text_lines(self, widths: Sequence[int], width: int) -> Iterator[str]:
        def line(cells: Sequence[str]) -> str:
            aligned = []
            for index, (cell, size) in enumerate(zip(cells, widths, strict=True)):
                padding = " " * (size - cell_len(cell))
                if index in self.text_columns:
                    aligned.append(cell + padding)
                else:
                    aligned.append(padding + cell)
            return (" " * _GAP).join(aligned).rstrip()

        yield from map(line, self._heading_lines(widths))
        yield "-" * _total(widths)
        for name, *others in self.rows:
            if cell_len(name) > widths[0]:  # On a line of its own, a long name can still be searched for.
                yield from wrap(name, width)
                name = ""
            yield from map(line, _row_lines([name, *others], widths))

    def _heading_lines(self, widths: Sequence[int]) -> list[tuple[str, ...]]:
        """Wrap the headings so that they all end on the last line."""
        upwards = (wrap(heading, size)[::-1] for heading, size in zip(self.columns, widths, strict=True))
        return list(zip_longest(*upwards, fillvalue=""))[::-1]


def percent_at_most(share: float) -> str:
    """Format a proven gap. It is rounded up, so that what is printed is still proven."""
    return f"{math.ceil(1e4 * share) / 1e4:.2%}"


def wrap(text: str, width: int, after: str = " ") -> list[str]:
    """Break text into lines of at most `width` terminal cells: where it can, between words or `after` one of these."""
    width = max(width, 2)
    up_to_a_break = rf".{{1,{width}}}(?:$| |(?<=[{re.escape(after)}]))"
    full_line = rf".{{1,{width}}}"
    lines = re.findall(f"{up_to_a_break}|{full_line}", plain(text))
    return [piece for line in lines for piece in chop_cells(line.strip(), width)]


def _row_lines(row: Sequence[str], widths: Sequence[int]) -> Iterator[tuple[str, ...]]:
    wrapped_cells = [wrap(cell, size, NAME_BREAKS) for cell, size in zip(row, widths, strict=True)]
    return zip_longest(*wrapped_cells, fillvalue="")


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)
