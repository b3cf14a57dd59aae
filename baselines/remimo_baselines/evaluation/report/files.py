"""The files that a benchmark leaves in its folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from remimo_baselines.evaluation.report.built_ins import describe_built_ins
from remimo_baselines.evaluation.report.documents import Report, document_files, write_documents
from remimo_baselines.evaluation.report.leaderboards import breakdowns, for_a_paper, tracebacks
from remimo_baselines.evaluation.report.quantities import EE, RE, SE, efficiencies
from remimo_baselines.evaluation.report.results import REFERENCES, Results, opening, subject_of, subjects_leads
from remimo_baselines.evaluation.report.terms import glossary
from remimo_baselines.evaluation.report.titles import SET_NUMBERS, set_cells, set_label
from remimo_baselines.evaluation.running.rows import Row, count_drops, have_rates
from remimo_baselines.evaluation.statistics.intervals import BOOTSTRAP_RESAMPLES, BOOTSTRAP_SEED, CONFIDENCE
from remimo_baselines.evaluation.statistics.summaries import BREAKDOWNS
from remimo_baselines.evaluation.storage.journal import SUMMARY_FILE, SWEEP_FILE, Journal
from remimo_baselines.output.charts import Plot
from remimo_baselines.output.files import to_json, write_csv
from remimo_env.runtime.atomic import write_text

_ROWS_FILE = "problems.csv"
_RATES_FILE = "user-rates.csv"
_TIME_PLOT = "quality-against-time"
_SHARES_PLOT = "distributions"
_RATES_PLOT = "rate-distribution"
_PLOTS_BY_SETTING = [
    f"{what}-by-{each.name}" for each in BREAKDOWNS for what in ("share", RE.field, SE.field, EE.field)
]
# What a new run in a folder replaces, beside the journal. That includes a sweep.
REPORT_FILES = (
    *(_ROWS_FILE, _RATES_FILE, SUMMARY_FILE, SWEEP_FILE),
    *document_files([_TIME_PLOT, _SHARES_PLOT, _RATES_PLOT, *_PLOTS_BY_SETTING]),
)
_KEYS = ("problem", "drop", "p_max_dbm", "pilot_dbm", "training_seed")
_TEXTS = ("problem_set", "allocator", "failure")
_MEASURES = tuple(name for name in Row._fields if name not in (*_KEYS, *_TEXTS, "rates"))
_COLUMNS = (*_KEYS, *REFERENCES, *_MEASURES, *SET_NUMBERS, *_TEXTS)


def summary(results: Results) -> dict[str, Any]:
    """Return the statistics, with all that is needed to repeat the run."""
    found = {"allocators": results.summary, "comparisons": results.comparisons()}
    if subject_of(results):
        found["leads_of_the_subject"] = subjects_leads(results)
    return provenance(results) | found | {"tracebacks": results.tracebacks}


def summary_json(results: Results) -> str:
    """Return the summary as a document."""
    return to_json("results", summary(results))


def provenance(results: Results) -> dict[str, Any]:
    """Return what is needed to repeat a run."""
    return {
        "name": results.name,
        "settings": results.settings,
        "bootstrap": {"seed": BOOTSTRAP_SEED, "resamples": BOOTSTRAP_RESAMPLES, "confidence": CONFIDENCE},
        "versions": results.versions,
    }


def replace_run(journal: Journal, folder: Path) -> None:
    """Write a journal in place of any earlier one, whose report must not stand beside it. Other files stay."""
    journal.write(folder)
    for name in REPORT_FILES:
        (folder / name).unlink(missing_ok=True)


def write_report(results: Results, folder: Path) -> None:
    """Write those of `REPORT_FILES` that these results have."""
    write_csv(folder / _ROWS_FILE, _COLUMNS, _problem_cells(results), text_columns=len(_TEXTS))
    if _has_any_rates(results):
        write_csv(folder / _RATES_FILE, (*_KEYS, "user", "rate", "allocator"), _rate_cells(results), text_columns=1)
    write_text(folder / SUMMARY_FILE, summary_json(results))
    tables = results.tables()
    report = Report(
        headline=results.headline,
        opening=opening(results),
        tables=tables + describe_built_ins(results.settings["built_in"]),
        draw_plots=lambda: _plots(results),
        tracebacks=tracebacks(results.tracebacks),
        terms=glossary(results.settings, tables),
        label=set_label(results.name, results.settings),
        provenance=provenance(results),
        table_for_a_paper=for_a_paper(results.summary, count_drops(results.rows), results.settings),
    )
    write_documents(report, folder)


def _problem_cells(results: Results) -> Iterator[list[Any]]:
    of_the_set = set_cells(results.name, results.settings)
    for row in results.rows:
        cells = row._asdict() | of_the_set
        for name, reference in REFERENCES.items():
            cells[name] = None if cells[reference] is None else row.re / cells[reference]
        yield [cells[name] for name in _COLUMNS]


def _has_any_rates(results: Results) -> bool:
    return any(map(have_rates, results.by_allocator.values()))


def _rate_cells(results: Results) -> Iterator[tuple[Any, ...]]:
    """An entry that has only some of its rates, from a resumed run of an earlier release, is left out."""
    for rows in filter(have_rates, results.by_allocator.values()):
        for row in rows:
            keys = [getattr(row, name) for name in _KEYS]
            for user, rate in enumerate(row.rates or ()):
                yield *keys, user, rate, row.allocator


def _plots(results: Results) -> dict[str, Plot]:
    from remimo_baselines.evaluation.report import plots

    drawn = {_TIME_PLOT: plots.quality_against_time(results), _SHARES_PLOT: plots.distributions(results)}
    for each in breakdowns(results.summary):
        drawn[f"share-by-{each.name}"] = plots.by_setting(results, each)
        for quantity in efficiencies(results.rows):
            drawn[f"{quantity.field}-by-{each.name}"] = plots.quantity_by_setting(results, quantity, each)
    if _has_any_rates(results):
        drawn[_RATES_PLOT] = plots.rate_distribution(results)
    return drawn
