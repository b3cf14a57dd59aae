"""The files that a benchmark leaves in its folder."""

import warnings
from pathlib import Path
from typing import Any

from remimo_baselines.evaluation.report.leaderboards import breakdowns
from remimo_baselines.evaluation.report.page import Plot, page
from remimo_baselines.evaluation.report.results import Results, opening, subject_of, subjects_leads
from remimo_baselines.evaluation.report.terms import glossary
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.intervals import BOOTSTRAP_RESAMPLES, BOOTSTRAP_SEED, CONFIDENCE
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS
from remimo_baselines.evaluation.storage.journal import SUMMARY_FILE, Journal
from remimo_baselines.output.files import FORMAT_VERSION, save_figure, to_json, write_csv
from remimo_baselines.output.spelling import escape_markdown
from remimo_env.runtime.atomic import write_text

PAGE_FILE = "report.html"
_ROWS_FILE = "problems.csv"
_MARKDOWN_FILE = "tables.md"
_LATEX_FILE = "tables.tex"
_TIME_FILE = "quality-against-time.pdf"
_DISTRIBUTIONS_FILE = "distributions.pdf"
_BREAKDOWN_FILES = {each: f"share-by-{each.name}.pdf" for each in BREAKDOWNS}
REPORT_FILES = (
    *(_ROWS_FILE, SUMMARY_FILE, _MARKDOWN_FILE, _LATEX_FILE, PAGE_FILE),
    *(_TIME_FILE, _DISTRIBUTIONS_FILE, *_BREAKDOWN_FILES.values()),
)
_STAMP = f"remimo report, format {FORMAT_VERSION}"
# Scripts read the CSV by position, so the fields that rows have gained follow all columns of the first release.
_ADDED = ("pilot_dbm", "training_seed", "steps", "failed_steps", "worst_rate", "unconverged")
_COLUMNS = (*Row._fields[: Row._fields.index(_ADDED[0])], "share_of_mm", "share_of_best", "format_version", *_ADDED)


def summary_json(results: Results) -> str:
    """Return the statistics, with all that is needed to repeat the run."""
    found = {"allocators": results.summary, "comparisons": results.comparisons()}
    if subject_of(results):
        found["leads_of_the_subject"] = subjects_leads(results)
    return to_json("results", _provenance(results) | found | {"tracebacks": results.tracebacks})


def replace_run(journal: Journal, folder: Path) -> None:
    """Write a journal in place of any earlier one, whose report must not stand beside it. Other files stay."""
    journal.write(folder)
    for name in REPORT_FILES:
        (folder / name).unlink(missing_ok=True)


def write_report(results: Results, folder: Path) -> None:
    """Write those of `REPORT_FILES` that these results have."""
    write_csv(folder / _ROWS_FILE, _COLUMNS, map(_cells, results.rows))
    write_text(folder / SUMMARY_FILE, summary_json(results))
    tables = results.tables()
    sections = "".join(f"\n## {table.title}\n\n{table.markdown()}" for table in tables)
    heading = f"<!-- {_STAMP} -->\n# {escape_markdown(results.headline)}\n\n{escape_markdown(opening(results))}\n"
    terms = "".join(f"- {line}\n" for line in glossary(results.settings, tables))
    write_text(folder / _MARKDOWN_FILE, f"{heading}{sections}\n## Terms\n\n{terms}")
    labels = {f"{results.name} {table.title.partition(',')[0]}": table for table in tables}
    captioned = (each._replace(title=f"{each.title} ({results.headline})").latex(key) for key, each in labels.items())
    write_text(folder / _LATEX_FILE, f"% {_STAMP}\n" + "\n".join(captioned))
    with warnings.catch_warnings():
        # A name may hold characters that Matplotlib's font lacks. In the page, the browser draws them.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plots = _plots(results)
        write_text(folder / PAGE_FILE, page(results, tables, list(plots.values()), _provenance(results), _STAMP))
        for name, (_, _, figure) in plots.items():
            save_figure(figure, folder / name)


def _cells(row: Row) -> list[Any]:
    derived = {"share_of_mm": row.re / row.mm_re, "share_of_best": row.re / row.best_re}
    values = row._asdict() | derived | {"format_version": FORMAT_VERSION}
    return [values[name] for name in _COLUMNS]


def _plots(results: Results) -> dict[str, Plot]:
    from remimo_baselines.evaluation.report import plots

    bars = "Points are means, and any bars are 95% intervals."
    drawn = {_TIME_FILE: ("Quality against time", bars, plots.quality_against_time(results))}
    for each in breakdowns(results.summary):
        drawn[_BREAKDOWN_FILES[each]] = f"Share against {each.label}", bars, plots.by_setting(results, each)
    boxes = "A box spans the middle half, and its whiskers run from 5% to 95%."
    return drawn | {_DISTRIBUTIONS_FILE: ("Distribution of the shares", boxes, plots.distributions(results))}


def _provenance(results: Results) -> dict[str, Any]:
    return {
        "name": results.name,
        "settings": results.settings,
        "bootstrap": {"seed": BOOTSTRAP_SEED, "resamples": BOOTSTRAP_RESAMPLES, "confidence": CONFIDENCE},
        "versions": results.versions,
    }
