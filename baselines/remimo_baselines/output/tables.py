"""One table, in each markup. Every cell is escaped, because allocator and file names are users' text."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "β": r"$\beta$",
}


class Table(NamedTuple):
    """Cells that are already formatted. The columns in `text_columns` are aligned left, and the others right."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)

    def markdown(self) -> str:
        """Return a GitHub table, without the title."""
        rule = [":--" if index in self.text_columns else "--:" for index in range(len(self.columns))]
        head, *body = ([escape_markdown(cell) for cell in row] for row in (self.columns, *self.rows))
        return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))

    def latex(self) -> str:
        """Return a table that needs no package."""
        alignment = "".join("l" if index in self.text_columns else "r" for index in range(len(self.columns)))
        # The braces keep a first cell that starts with [ or * apart from the line break before it.
        head, *body = ("{}" + " & ".join(map(_escape_latex, row)) + r" \\" for row in (self.columns, *self.rows))
        lines = [
            r"\begin{table*}",
            r"\centering\small",
            rf"\caption{{{_escape_latex(self.title)}}}",
            rf"\begin{{tabular}}{{{alignment}}}",
            *(r"\hline", head, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            r"\end{table*}",
        ]
        return "\n".join(lines) + "\n"

    def html(self) -> str:
        """Return a table element, without the title."""

        def line(row: Sequence[str], tag: str) -> str:
            kinds = ("text" if index in self.text_columns else "number" for index in range(len(row)))
            cells = (
                f'<{tag} class="{kind}">{html.escape(plain(cell))}</{tag}>'
                for kind, cell in zip(kinds, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line(row, "td") for row in self.rows)
        return f"<table>\n<thead>{line(self.columns, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def plain(text: str) -> str:
    """Return one line without control characters."""
    return "".join(character if character.isprintable() else " " for character in text)


def escape_markdown(text: str) -> str:
    """Escape what Markdown would interpret."""
    return re.sub(r"[\\`*_|<>&~$#@!]|\](?=[(\[:])|:(?=//)", r"\\\g<0>", plain(text))


def _escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in plain(text)).replace("--", "-{}-")
