"""The report as one web page that needs no other file."""

import base64
import io
import json
from html import escape
from typing import TYPE_CHECKING, Any

from remimo_baselines.evaluation.report.leaderboards import tracebacks
from remimo_baselines.evaluation.report.results import Results, opening
from remimo_baselines.evaluation.report.terms import glossary
from remimo_baselines.output.spelling import plain
from remimo_baselines.output.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
Plot = tuple[str, str, "Figure"]
"""A figure after its title and its caption."""


def page(results: Results, tables: list[Table], plots: list[Plot], provenance: dict[str, Any], stamp: str) -> str:
    """Return the page: the result, the leaderboard, the plots, the other tables, and what their terms mean."""
    leaderboard, *others = (f'<h2>{escape(each.title)}</h2>\n<div class="table">{each.html()}</div>' for each in tables)
    title = escape(plain(results.headline))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="{stamp}">',
        f"<title>remimo: {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f'<p>{escape(plain(opening(results)))} <a class="note" href="#terms">Terms</a></p>',
        leaderboard,
        *('<div class="plots">', *(_figure(*plot) for plot in plots), "</div>"),
        *others,
        *(f"<pre>{escape(text)}</pre>" for text in tracebacks(results.tracebacks)),
        '<h2 id="terms">Terms</h2>\n<dl>',
        *("<dt>{}</dt><dd>{}</dd>".format(*escape(line).split(": ", 1)) for line in glossary(results.settings, tables)),
        f"</dl>\n<h2>Settings and versions</h2>\n<pre>{escape(json.dumps(provenance, indent=2))}</pre>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _figure(title: str, caption: str, figure: "Figure") -> str:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    picture = f'<img alt="{title}" src="{source}">'
    caption += " The lower panel has paired differences." if len(figure.axes) > 1 else ""
    return f"<figure>\n<h2>{title}</h2>\n{picture}\n<figcaption>{caption}</figcaption>\n</figure>"
