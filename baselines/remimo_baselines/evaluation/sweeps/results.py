"""The results of a sweep, with its tables and its opening."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING, Any

from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.report import leaderboards, titles
from remimo_baselines.evaluation.report.opening import about_failures, about_the_optimum, paragraph
from remimo_baselines.evaluation.report.quantities import TIME, Quantity, efficiencies
from remimo_baselines.evaluation.report.results import Results, amount, as_text, has_intervals, own_entries
from remimo_baselines.evaluation.running.rows import count_drops
from remimo_baselines.evaluation.sweeps.points import label
from remimo_baselines.output.tables import Table

if TYPE_CHECKING:
    import pandas

# What a table shows where an entry was left out, or a point has no bounds.
_ABSENT = "–"


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Mapping[Any, Results]):
    """What `sweep` returns: a mapping from each value to its `Results`. Printing it gives the shares of `mm`."""

    setting: str
    points: dict[Any, Results]
    left_out: dict[Any, dict[str, str]]
    """At each value, the entries that refused it, and why."""
    against: str | None = None

    def __getitem__(self, value: Any) -> Results:
        return self.points[value]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def by_allocator(self) -> dict[str, dict[Any, Results]]:
        """The points at which each allocator ran, the best mean share of `mm` first."""
        found: dict[str, dict[Any, Results]] = defaultdict(dict)
        for value, results in self.items():
            for name in results.summary:
                found[name][value] = results
        means = {name: fmean(_share(results, name) for results in own.values()) for name, own in found.items()}
        return dict(sorted(found.items(), key=lambda item: -means[item[0]]))

    @property
    def headline(self) -> str:
        """One line that says what all points have in common."""
        runs = list(self.values())
        names = {results.name for results in runs}
        name = f"{names.pop()}, by {self.setting}" if len(names) == 1 else f"By {self.setting}"
        points = titles.counted(len(runs), "point") + "".join(_common([f" of {amount(each)}"] for each in runs))
        traits = _common(titles.traits(results.settings) for results in runs)
        return titles.headline(name, points, traits, _common(titles.origins(results.settings) for results in runs))

    def to_frame(self) -> "pandas.DataFrame":
        """Return all points' rows as one table of pandas, with a column for the setting."""
        frames = [
            results.to_frame().assign(**{self.setting: [value] * len(results.rows)}) for value, results in self.items()
        ]
        import pandas  # If it is missing, the points have said so.

        return pandas.concat(frames, ignore_index=True)

    def tables(self) -> list[Table]:
        """Return each allocator's shares, outage, RE, SE, EE and time at each point, and any failures."""
        rows = [results.rows[0] for results in self.values()]
        means = [_table(self, each.axis.label, _mean_cell(each)) for each in (*efficiencies(rows), TIME)]
        return [_shares(self), *_bounds(self), *_outages(self), *means, *_failures(self)]

    def __repr__(self) -> str:
        return as_text(self.headline, opening(self), main_tables(self), first_tracebacks(self))


def main_tables(study: Sweep) -> list[Table]:
    """Return the shares of `mm`, any outages, and any failures."""
    return [_shares(study), *_outages(study), *_failures(study)]


def own_ranking(study: Sweep) -> list[str]:
    """Return the entries that are not built in, the best first."""
    own = {name for results in study.values() for name in own_entries(results)}
    return [name for name in study.by_allocator if name in own]


def first_tracebacks(study: Sweep) -> dict[str, str]:
    """Return the first traceback of each allocator that raised an exception."""
    return {name: text for results in reversed(study.points.values()) for name, text in results.tracebacks.items()}


def opening(study: Sweep) -> str:
    """Say what the report's subject gets from its worst point to its best, and who is ahead where."""
    subject = _subject(study)
    points = study.by_allocator[subject]
    shares = {value: _share(results, subject) for value, results in points.items()}
    scores = {task_of(results.settings).score for results in points.values()}
    reference = f"of the {' or the '.join(sorted(scores))} that mm gets with the true statistics"
    worst, best = min(shares, key=shares.__getitem__), max(shares, key=shares.__getitem__)
    sentences = [f"{subject} gets {shares[best]:.2%} {reference}."]
    if f"{shares[worst]:.2%}" != f"{shares[best]:.2%}":
        low, high = (f"{shares[value]:.2%} ({_where(study, [value])})" for value in (worst, best))
        sentences = [f"{subject} gets between {low} and {high} {reference}."]
    if len(points) < len(study):
        sentences.append(f"It is left out at {_where(study, [value for value in study if value not in points])}.")
    if len(study.by_allocator) > 1:
        sentences.append(_about_the_leaders(study))
    for value, results in points.items():
        if "share_of_bound" in results.summary[subject]:
            sentences.append(f"At {_where(study, [value])}, {about_the_optimum(subject, results.summary[subject])}")
    outages = [each.summary[subject]["outage"]["mean"] for each in points.values() if "outage" in each.summary[subject]]
    if outages:
        span = " to ".join(dict.fromkeys(f"{outage:.1%}" for outage in (min(outages), max(outages))))
        sentences.append(f"The outage of {subject} is {span} of the users.")
    failures = {
        name: {"failures": sum(results.summary[name]["failures"] for results in own.values())}
        for name, own in study.by_allocator.items()
    }
    return paragraph(about_failures(failures), *sentences)


def _subject(study: Sweep) -> str:
    """Return the entry that `against` names, or the user's best, or else the best beside the reference."""
    rivals = [name for name in study.by_allocator if name != "mm"]
    return study.against or [*own_ranking(study), *rivals, "mm"][0]


def _about_the_leaders(study: Sweep) -> str:
    leading = defaultdict(list)
    for value, results in study.items():
        leading[next(iter(results.summary))].append(value)
    if len(leading) == 1:
        return f"{next(iter(leading))} scores highest at every point."
    leads = "; ".join(f"{name} at {_where(study, values)}" for name, values in leading.items())
    return f"These score highest: {leads}."


def _shares(study: Sweep) -> Table:
    def cell(results: Results, name: str) -> str:
        return leaderboards.share_with_margin(results.summary[name], has_intervals(results))

    table = _table(study, "Share of mm", cell)
    if any(map(has_intervals, study.values())):
        table = table._replace(title=f"{table.title}, with 95% margins")
    return table._replace(note=" ".join(_notes(study)))


def _bounds(study: Sweep) -> list[Table]:
    def cell(results: Results, name: str) -> str:
        entry = results.summary[name]
        return leaderboards.bound_text(entry) if "share_of_bound" in entry else _ABSENT

    has_bounds = any("share_of_bound" in entry for results in study.values() for entry in results.summary.values())
    return [_table(study, "Share of bound", cell)] if has_bounds else []


def _outages(study: Sweep) -> list[Table]:
    if not all("min_rate" in results.settings for results in study.values()):
        return []
    return [_table(study, "Outage", lambda results, name: leaderboards.outage_text(results.summary[name]))]


def _failures(study: Sweep) -> list[Table]:
    rows = [
        (name, label(value), count, cause)
        for value, results in study.items()
        for table in leaderboards.failures(results.summary)
        for name, count, cause in table.rows
    ]
    columns = ("Allocator", study.setting, "Count", "Cause")
    return [Table("Problems or episodes with failures", columns, rows, (0, 1, 3))] if rows else []


def _mean_cell(quantity: Quantity) -> Callable[[Results, str], str]:
    return lambda results, name: f"{results.summary[name][quantity.field] / quantity.unit:#.4g}"


def _table(study: Sweep, title: str, cell: Callable[[Results, str], str]) -> Table:
    """Return a table with a row for each entry, and a column for each point."""
    labels = leaderboards.short_names(study.by_allocator)
    rows = [
        [labels[name], *(cell(own[value], name) if value in own else _ABSENT for value in study)]
        for name, own in study.by_allocator.items()
    ]
    return Table(f"{title} by {study.setting}", ["Allocator", *map(label, study)], rows)


def _notes(study: Sweep) -> Iterator[str]:
    """Yield the notes of all points' leaderboards, each once, and what only the sweep knows."""
    where = defaultdict(list)
    for value, results in study.items():
        for text in leaderboards.notes(results.summary, count_drops(results.rows), results.settings):
            where[text].append(value)
        for name, cause in study.left_out.get(value, {}).items():
            where[f"{name} is left out ({cause})."].append(value)
    for text, values in where.items():
        yield text if len(values) == len(study) else f"At {_where(study, values)}: {text}"
    for name, own in study.by_allocator.items():
        if len({results.settings["allocators"][name] for results in own.values()}) > 1:
            yield f"The file of {name} has changed between the points."


def _share(results: Results, name: str) -> float:
    return results.summary[name]["share_of_mm"]["mean"]


def _where(study: Sweep, values: list[Any]) -> str:
    return f"{study.setting} = {', '.join(map(label, values))}"


def _common(lists: Iterator[list[str]]) -> list[str]:
    first, *others = lists
    return [item for item in first if all(item in other for other in others)]
