"""One table, in each markup. Every cell is escaped, because allocator and file names are users' text."""

import html
import math
import string
import textwrap
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from remimo_baselines.output.spelling import escape_latex, escape_markdown, plain

TEXT_WIDTH = 80
_GAP = 2
# A column of text is not squeezed below this many characters: the table is split instead.
_NARROWEST_TEXT = 12
# The line of LaTeX's `article` is 345 pt. In \small a digit takes 4.63 pt, and a gap between columns about two.
_LATEX_WIDTH, _LATEX_DIGIT_PT = 74, 4.63
# The other characters of its font, in digits, rounded up. One that the font lacks is shown by its long code.
_LATEX_SIZES = (
    dict.fromkeys(string.digits + "acegorszfkvxy_/*$", 1.0)
    | dict.fromkeys(" .,:;!'[]()-ijlt", 0.7)
    | dict.fromkeys("bdhnpqu", 1.12)
    | dict.fromkeys("MW", 2.06)
)
_LATEX_WIDE, _LATEX_CODE = 1.67, 10

Measure = Callable[[str], int]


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
        blocks = ["\n".join(part._text_lines(widths, width)) + "\n" for part, widths in self._parts(width, cell_len)]
        return "\n".join(blocks) + "".join(f"{line}\n" for line in wrap(self.note, width))

    def markdown(self) -> str:
        """Return a GitHub table, without the title."""
        rule = [":--" if index in self.text_columns else "--:" for index in range(len(self.columns))]
        head, *body = ([escape_markdown(cell) for cell in row] for row in (self.columns, *self.rows))
        table = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))
        return f"{table}\n{escape_markdown(self.note)}\n" if self.note else table

    def latex(self) -> str:
        """Return one or more tables that need no package, and fit the line of `article`."""
        return "\n".join(part._latex_float(widths) for part, widths in self._parts(_LATEX_WIDTH, _in_digits))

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

    def _parts(self, width: int, measure: Measure) -> Iterator[tuple["Table", list[int]]]:
        """Yield as many columns at a time as fit, each time after the first column, and their widths."""
        pending = list(range(1, len(self.columns)))
        while True:
            for count in range(len(pending), min(len(pending), 1) - 1, -1):
                part = self._select([0, *pending[:count]])
                widths = part._widths(width, measure)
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

    def _widths(self, width: int, measure: Measure) -> list[int]:
        """Narrow the columns towards `width`: first by wrapping their headings, and then by wrapping text."""
        cells = [max((measure(row[index]) for row in self.rows), default=0) for index in range(len(self.columns))]
        words = [max(map(measure, heading.split()), default=0) for heading in self.columns]
        widths = list(map(max, cells, map(measure, self.columns)))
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
        def line(row: Sequence[str], place: str) -> str:
            cells = (
                _latex_cell(text, size, place, r"\raggedright" if index in self.text_columns else r"\raggedleft")
                for index, (text, size) in enumerate(zip(row, widths, strict=True))
            )
            # The braces keep a first cell that starts with [ or * apart from the line break before it.
            return "{}" + " & ".join(cells) + r" \\"

        alignment = "".join("l" if index in self.text_columns else "r" for index in range(len(widths)))
        lines = [
            r"\begin{table*}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{_breakable_latex(f'{self.title}. {self.note}', _LATEX_WIDTH // 2)}}}\smallskip",
            rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
            *(r"\hline", line(self.columns, "b"), r"\hline", *(line(row, "t") for row in self.rows), r"\hline"),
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


def _in_digits(text: str) -> int:
    """Estimate how wide LaTeX sets a text."""
    return math.ceil(sum(_LATEX_SIZES.get(each, _LATEX_WIDE if each.isascii() else _LATEX_CODE) for each in text))


def _latex_cell(text: str, width: int, place: str, alignment: str) -> str:
    if _in_digits(text) <= width:
        return escape_latex(text)
    box = rf"\parbox[{place}]{{{width * _LATEX_DIGIT_PT:.0f}pt}}"
    return rf"{box}{{{alignment}\strut {_breakable_latex(text, width)}\strut}}"


def _breakable_latex(text: str, width: int) -> str:
    """Escape text, and let LaTeX break those words anywhere that are wider than `width` digits."""

    def word_in_latex(word: str) -> str:
        if max(map(_in_digits, word.replace("-", "- ").split())) <= width:  # LaTeX breaks after a hyphen by itself.
            return escape_latex(word)
        return r"\hskip0pt plus1pt{}".join(map(escape_latex, word))

    return " ".join(map(word_in_latex, plain(text).split()))
