"""The report as one web page that needs no other file."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from remimo_baselines.evaluation.report.leaderboards import method_note, tracebacks
from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.statistics.summaries import TIE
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
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 0 2rem }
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
_TERMS = {
    "Allocator": "A rule that shares the base station's transmit power among its users and beams.",
    "Drop, budget": "A drop is one placement of the users. The budget is the most power that may be sent.",
    "SE, EE, RE": "Spectral efficiency is the sum of the users' rates, in bit/s/Hz. Energy efficiency is the bits "
    "sent per joule consumed. Resource efficiency, the score, is a weighted sum of the two.",
    "mm": "The paper's solver, by minorisation-maximisation. With the true channel statistics it is the reference. "
    "It finds a local optimum, so a share can exceed 1.",
    "95% interval": "Where the mean over all such drops is likely to lie. Overlapping intervals do not show that two "
    "allocators are equal: see their paired difference.",
    "Lead, wins, ties, losses": "The mean difference of two allocators' shares on the same problems, and how often the "
    f"first is ahead, within {TIE:g} or behind. A lead is established if its interval excludes zero.",
    "Jain": "Jain's index of the users' rates: 1 if they are equal, and 1/K if one of K users has everything.",
}
# These are explained if the results have the statistic.
_TERMS_BY_KEY = {
    "worst_5_percent": ("Worst 5%", "The mean of the lowest twentieth of the shares of mm."),
    "share_of_mm_by_pilot": (
        "Pilot power",
        "The power of the signal by which the base station measures a channel. A weaker one gives more noise.",
    ),
    "worst_rate": (
        "Fair RE, worst user's rate",
        "An episode's score: the RE with a geometric mean of the users' rates, which falls if anyone is starved. "
        "The worst user is the one with the lowest mean rate over the episode, in bit/s/Hz.",
    ),
    "monte_carlo_re": (
        "DE, sampled",
        "Scores come from the deterministic equivalent, a formula for the mean rates. Sampled ones draw the fading.",
    ),
}


class Plot(NamedTuple):
    """A figure with its words."""

    title: str
    caption: str
    figure: "Figure"


def page(
    results: Results, tables: Sequence[Table], plots: Sequence[Plot], provenance: Mapping[str, Any], stamp: str
) -> str:
    """Return the page: the leaderboard, the plots, the other tables, and what their terms mean."""
    leaderboard, *others = (f'<h2>{escape(each.title)}</h2>\n<div class="table">{each.html()}</div>' for each in tables)
    entry = next(iter(results.summary.values()))
    terms = _TERMS | dict(term for key, term in _TERMS_BY_KEY.items() if key in entry)
    title = escape(plain(results.headline))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="{stamp}">',
        f"<title>remimo: {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f"<p>{escape(method_note(results.settings))} The other terms are explained at the end.</p>",
        leaderboard,
        '<div class="plots">',
        *map(_figure, plots),
        "</div>",
        *others,
        *(f"<pre>{escape(text)}</pre>" for text in tracebacks(results.tracebacks)),
        "<h2>Terms</h2>\n<dl>",
        *(f"<dt>{escape(term)}</dt><dd>{escape(meaning)}</dd>" for term, meaning in terms.items()),
        f"</dl>\n<h2>Settings and versions</h2>\n<pre>{escape(json.dumps(provenance, indent=2))}</pre>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _figure(plot: Plot) -> str:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.figure.savefig(buffer, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    picture = f'<img alt="{plot.title}" src="{source}">'
    return f"<figure>\n<h2>{plot.title}</h2>\n{picture}\n<figcaption>{plot.caption}</figcaption>\n</figure>"
