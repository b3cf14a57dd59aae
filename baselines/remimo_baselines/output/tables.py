"""One table, in each markup. Every cell is escaped, because allocator and file names are users' text."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from remimo_baselines.output.spelling import escape_latex, escape_markdown, plain

TEXT_WIDTH = 80
_GAP = 2
# A column of text is not squeezed below this many characters: the table is split instead.
_NARROWEST_TEXT = 12
# The line of LaTeX's `article` is 345 pt. In \small a digit takes 4.6 pt; headings are wider, and need some room.
_LATEX_WIDTH, _LATEX_CHARACTER_PT = 69, 4.6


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
        head, *body = ([escape_markdown(cell) for cell in row] for row in (self.columns, *self.rows))
        table = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
        return f"{table}\n{escape_markdown(self.note)}\n" if self.note else table

    def latex(self) -> str:
        """Return one or more tables that need no package, and fit the line of `article`."""
        return "\n".join(part._latex_float(widths) for part, widths in self._parts(_LATEX_WIDTH))

    def html(self) -> str:
        """Return a table element, without the title. A cell carries its column's name, for narrow screens."""

        def line(row: Sequence[str], tag: str) -> str:
            cells = (
                f'<{tag} class="{"text" if index in self.text_columns else "number"}" '
                f'data-column="{html.escape(self.columns[index])}">{html.escape(plain(cell))}</{tag}>'
                for index, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        table = f"<table>\n<thead>{line(self.columns, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
        return f'{table}\n<p class="note">{html.escape(plain(self.note))}</p>' if self.note else table

    def _parts(self, width: int) -> Iterator[tuple["Table", list[int]]]:
        """Yield as many columns at a time as fit, each time after the first column, and their widths."""
        pending = list(range(1, len(self.columns)))
        while True:
            for count in range(len(pending), min(len(pending), 1) - 1, -1):
                part = self._select([0, *pending[:count]])
                widths = part._widths(width)
                if _total(widths) <= width:
                    break
            yield part, widths
            if not (pending := pending[count:]):
                return

    def _select(self, kept: Sequence[int]) -> "Table":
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
        squeezed = [min(size, _NARROWEST_TEXT) if i in self.text_columns else size for i, size in enumerate(cells)]
        for least in cells, squeezed:
            while _total(widths) > width:
                slack = [now - max(cell, word, 1) for now, cell, word in zip(widths, least, words, strict=True)]
                if max(slack) <= 0:
                    break
                widths[slack.index(max(slack))] -= 1
        return widths

    def _text_lines(self, widths: Sequence[int], width: int) -> Iterator[str]:
        def line(cells: Sequence[str]) -> str:
            pads = [" " * (size - cell_len(cell)) for cell, size in zip(cells, widths, strict=True)]
            aligned = [cell + pads[i] if i in self.text_columns else pads[i] + cell for i, cell in enumerate(cells)]
            return (" " * _GAP).join(aligned).rstrip()

        upwards = (wrap(heading, size)[::-1] for heading, size in zip(self.columns, widths, strict=True))
        yield from reversed([line(cells) for cells in zip_longest(*upwards, fillvalue="")])
        yield "-" * _total(widths)
        for name, *others in self.rows:
            if cell_len(name) > widths[0]:  # On a line of its own, a long name can still be searched for.
                yield from wrap(name, width)
                name = ""
            yield from map(line, zip_longest(*map(wrap, [name, *others], widths), fillvalue=""))

    def _latex_float(self, widths: Sequence[int]) -> str:
        def cell(index: int, text: str) -> str:
            if index not in self.text_columns:
                return escape_latex(text)
            return rf"\raggedright {_breakable_latex(text, widths[index])}\strut"

        def heading(index: int, text: str) -> str:
            lines = "\\\\".join(f"{{}}{escape_latex(line)}\\strut" for line in wrap(text, widths[index]))
            return rf"\shortstack[{'l' if index in self.text_columns else 'r'}]{{{lines}}}"

        kinds = (
            f"p{{{size * _LATEX_CHARACTER_PT + 4:.0f}pt}}" if index in self.text_columns else "r"
            for index, size in enumerate(widths)
        )
        head = " & ".join(heading(*each) for each in enumerate(self.columns)) + r" \tabularnewline"
        body = (" & ".join(cell(*each) for each in enumerate(row)) + r" \tabularnewline" for row in self.rows)
        lines = [
            r"\begin{table*}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{_breakable_latex(f'{self.title}. {self.note}'.strip(), _LATEX_WIDTH // 3)}}}",
            rf"\begin{{tabular}}{{@{{}}{''.join(kinds)}@{{}}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines of at most `width` terminal cells, between words where it can."""
    lines = textwrap.wrap(plain(text), max(width, 1), break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, max(width, 2))]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _breakable_latex(text: str, width: int) -> str:
    """Escape text, and let LaTeX break those words anywhere that may not fit `width` digits."""

    def digits_wide(word: str) -> float:
        # Capitals, m and w take up to two digits, and a character that is shown by its code takes nine.
        return sum(9 if not each.isascii() else 2 if each.isupper() or each in "mw%&@#+=<>" else 1 for each in word)

    return " ".join(
        escape_latex(word) if digits_wide(word) <= width else r"\hskip0pt plus1pt{}".join(map(escape_latex, word))
        for word in plain(text).split()
    )
