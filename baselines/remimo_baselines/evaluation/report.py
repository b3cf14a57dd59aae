"""The files that a benchmark leaves in its folder."""

import base64
import html
import io
import json
import platform
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from remimo_baselines.evaluation.results import (
    BOOTSTRAP_RESAMPLES,
    BOOTSTRAP_SEED,
    CONFIDENCE,
    Results,
    shares,
)
from remimo_baselines.evaluation.scoring import SERVED_RATE, Row
from remimo_baselines.output.files import FORMAT_VERSION, to_json, write_csv
from remimo_baselines.output.spelling import escape_markdown, plain
from remimo_env.runtime.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_FILES = ("problems.csv", "summary.json", "tables.md", "tables.tex", "report.html")
_STAMP = f"remimo report, format {FORMAT_VERSION}"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: white }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, p { overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; font-size: 1.2rem }
div, pre { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #d8dee4 }
.text { text-align: left; min-width: 7rem; overflow-wrap: anywhere }
.number { text-align: right; white-space: nowrap }
img { max-width: 100% }
pre { background: #f4f6f8; padding: 1rem; font-size: .8rem }
"""


def summary_json(results: Results) -> str:
    """Return the statistics, with all that is needed to repeat the run."""
    return to_json("results", _provenance(results) | {"allocators": results.summary})


def method_note(results: Results) -> str:
    """Say in a few sentences how to read the tables."""
    stored = "suite" in results.settings
    return (
        "A share is the mean over problems of RE divided by the reference's RE; a failure counts as zero. "
        f"Best known is {'stored with the suite' if stored else 'the best of mm and of the allocators in this run'}. "
        "Worst 5% is the mean of the lowest shares of mm. Time is the mean per decision, after warm-up, on one "
        f"thread. Served counts users with at least {SERVED_RATE} bit/s/Hz."
    )


def write_report(results: Results, folder: Path) -> None:
    """Write each of `REPORT_FILES`."""
    rows_file, json_file, markdown_file, latex_file, html_file = (folder / name for name in REPORT_FILES)
    of_mm, of_best = (shares(results.rows, "re", reference) for reference in ("mm_re", "best_re"))
    rows = ((*row, *extra) for row, *extra in zip(results.rows, of_mm, of_best, strict=True))
    write_csv(rows_file, (*Row._fields, "share_of_mm", "share_of_best"), rows)
    write_text(json_file, summary_json(results))
    tables = results.tables()
    sections = "".join(f"\n## {table.title}\n\n{table.markdown()}" for table in tables)
    heading = f"<!-- {_STAMP} -->\n# {escape_markdown(results.headline)}\n\n{method_note(results)}\n"
    write_text(markdown_file, heading + sections)
    captioned = (table._replace(title=f"{table.title} ({results.headline})").latex() for table in tables)
    write_text(latex_file, f"% {_STAMP}\n" + "\n".join(captioned))
    write_text(html_file, _page(results))


def _provenance(results: Results) -> dict[str, Any]:
    packages = {name: version(name) for name in ("remimo", "numpy", "scipy", "numba", "gymnasium")}
    return {
        "name": results.name,
        "settings": results.settings,
        "bootstrap": {"seed": BOOTSTRAP_SEED, "resamples": BOOTSTRAP_RESAMPLES, "confidence": CONFIDENCE},
        "versions": packages | {"python": platform.python_version(), "platform": platform.platform()},
    }


def _page(results: Results) -> str:
    from remimo_baselines.evaluation import plots

    leaderboard, *others = (
        f"<h2>{html.escape(table.title)}</h2>\n<div>{table.html()}</div>" for table in results.tables()
    )
    pictures = {
        "Quality against time": plots.quality_against_time,
        "Score distributions (quartiles, and whiskers at 5% and 95%)": plots.distributions,
        "Score against budget": plots.by_budget,
    }
    title = html.escape(plain(results.headline))
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta name="generator" content="{_STAMP}">',
        f"<title>remimo: {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f"<p>{html.escape(method_note(results))}</p>",
        leaderboard,
        *(f'<h2>{name}</h2>\n<img alt="{name}" src="{_data_url(draw(results))}">' for name, draw in pictures.items()),
        *others,
        f"<h2>Settings and versions</h2>\n<pre>{html.escape(json.dumps(_provenance(results), indent=2))}</pre>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _data_url(figure: "Figure") -> str:
    import matplotlib

    buffer = io.BytesIO()
    # The browser draws the text, so a name may hold characters that Matplotlib's font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
