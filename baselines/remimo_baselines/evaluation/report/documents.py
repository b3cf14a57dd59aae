"""Write a report of a run or of a sweep: as one web page that needs no other file, as Markdown and as LaTeX."""

import base64
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from remimo_baselines.output.charts import Plot
from remimo_baselines.output.escaping import escape_markdown, plain
from remimo_baselines.output.files import FORMAT_VERSION, save_figure
from remimo_baselines.output.latex import as_latex
from remimo_baselines.output.numbers import write_numbers
from remimo_baselines.output.tables import Table
from remimo_env.runtime.atomic import write_text

PAGE_FILE = "report.html"
_MARKDOWN_FILE = "tables.md"
_LATEX_FILE = "tables.tex"
_STAMP = f"remimo report, format {FORMAT_VERSION}"
# On a narrow screen each row of a table becomes a card, whose cells repeat their column's name.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: white }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, p { overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
h2 { margin: 2.2rem 0 .5rem; font-size: 1.2rem }
.table, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #d8dee4 }
.text { text-align: left; min-width: 7rem; overflow-wrap: anywhere }
.number { text-align: right; white-space: nowrap }
.note, figcaption { color: #57606a; font-size: .9rem }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); gap: 0 2rem }
figure { margin: 0 }
img { width: 100% }
dt { font-weight: 600 }
dd { margin: 0 0 .6rem }
pre { background: #f4f6f8; padding: 1rem; font-size: .8rem }
@media (max-width: 44rem) {
  thead { display: none }
  table, tbody { display: block }
  tr { display: flex; flex-wrap: wrap; gap: .1rem .9rem; padding: .4rem 0; border-bottom: 1px solid #d8dee4 }
  td, td.number, td.text { padding: 0; border: 0; min-width: 0; text-align: left; font-size: .9rem }
  td.text:first-child { width: 100%; font-weight: 600; font-size: 1rem }
  td + td::before { content: attr(data-column); display: block; color: #57606a; font-size: .7rem }
}
"""


class Report(NamedTuple):
    """All that a report says."""

    headline: str
    opening: str
    tables: Sequence[Table]
    """The first one is the result."""
    draw_plots: Callable[[], Mapping[str, Plot]]
    """Returns each plot under the stem of its files."""
    tracebacks: Sequence[str]
    terms: Sequence[str]
    """Each as "term: meaning"."""
    label: str
    """What LaTeX's labels begin with."""
    provenance: Mapping[str, Any]
    table_for_a_paper: Table | None = None
    """What LaTeX has in place of the first table."""


def document_files(plot_stems: Iterable[str]) -> tuple[str, ...]:
    """Return the names of the files of a report with these plots."""
    return PAGE_FILE, _MARKDOWN_FILE, _LATEX_FILE, *(f"{stem}.{kind}" for stem in plot_stems for kind in ("pdf", "csv"))


def write_documents(report: Report, folder: Path) -> None:
    """Write the page, the tables, and each plot as a PDF with its numbers as a CSV."""
    write_text(folder / _MARKDOWN_FILE, _markdown(report))
    write_text(folder / _LATEX_FILE, _latex(report))
    figures = [_write_plot(plot, folder, stem) for stem, plot in report.draw_plots().items()]
    write_text(folder / PAGE_FILE, _page(report, figures))


def _write_plot(plot: Plot, folder: Path, stem: str) -> str:
    """Write a plot's files, and return its part of the page."""
    from remimo_baselines.output.drawing import IN_PRINT, own_look, tolerate_missing_glyphs

    write_numbers(folder / f"{stem}.csv", plot.chart)
    svg = io.BytesIO()
    with own_look(IN_PRINT), tolerate_missing_glyphs():
        plot.figure.get_layout_engine().execute(plot.figure)  # type: ignore[union-attr]
        plot.figure.set_layout_engine(None)  # Otherwise each format would draw it once more, for the layout.
        save_figure(plot.figure, folder / f"{stem}.pdf")
        plot.figure.savefig(svg, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    title = escape(plot.title)
    picture = f'<img alt="{title}" src="{source}">'
    return f"<figure>\n<h2>{title}</h2>\n{picture}\n<figcaption>{escape(plot.caption)}</figcaption>\n</figure>"


def _markdown(report: Report) -> str:
    heading = f"<!-- {_STAMP} -->\n# {escape_markdown(report.headline)}\n\n{escape_markdown(report.opening)}\n"
    sections = "".join(f"\n## {escape_markdown(table.title)}\n\n{table.markdown()}" for table in report.tables)
    terms = "".join(f"- {line}\n" for line in report.terms)
    return f"{heading}{sections}\n## Terms\n\n{terms}"


def _latex(report: Report) -> str:
    floats = []
    result, *others = report.tables
    for table in [report.table_for_a_paper or result, *others]:
        label = f"{report.label} {table.title.partition(',')[0]}"
        floats.append(as_latex(table._replace(title=f"{table.title}. {report.headline}"), label))
    return f"% {_STAMP}\n" + "\n".join(floats)


def _page(report: Report, figures: Iterable[str]) -> str:
    """Return the page: the result, its table, the plots, the other tables, and what their terms mean."""
    result, *others = (
        f'<h2>{escape(each.title)}</h2>\n<div class="table">{each.html()}</div>' for each in report.tables
    )
    title = escape(plain(report.headline))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="{_STAMP}">',
        f"<title>remimo: {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f'<p>{escape(plain(report.opening))} <a class="note" href="#terms">Terms</a></p>',
        result,
        *('<div class="plots">', *figures, "</div>"),
        *others,
        *(f"<pre>{escape(text)}</pre>" for text in report.tracebacks),
        '<h2 id="terms">Terms</h2>\n<dl>',
        *("<dt>{}</dt><dd>{}</dd>".format(*escape(line).split(": ", 1)) for line in report.terms),
        f"</dl>\n<h2>Settings and versions</h2>\n<pre>{escape(json.dumps(report.provenance, indent=2))}</pre>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)
