"""The plots of a run's report.

A plot of shares has a panel with all entries. A second panel pairs a few of them with the entry in focus: the report's
subject, or else the best.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.evaluation.report.quantities import Quantity, curve_of_means
from remimo_baselines.evaluation.report.results import Results, subject_of
from remimo_baselines.evaluation.running.rows import Row, count_drops, have_rates, shares, user_rates
from remimo_baselines.evaluation.statistics.summaries import Breakdown, compare, split_by
from remimo_baselines.output.charts import SHARE, TIME, Axis, Chart, Curve, Plot
from remimo_baselines.output.drawing import COLUMN_INCHES, LINE_INCHES, LOOK, column_figure, in_few_lines
from remimo_baselines.output.styles import styles
from remimo_env.model.units import FloatArray

BARS = "Points are means, and any bars are 95% intervals."
_PAIRED = " The lower panel has paired differences."
_WIDE_BARS = (
    " If most drops tie and a few differ much, a bar is wide and can reach past zero: another run might meet more such "
    "drops, of either sign."
)
# Shares this near the best are hard to tell from it on an axis that spans all entries.
_NEAR = 0.05
_MOST_PAIRED = 3
# Of the values beyond a box's whiskers, about this many are drawn, so that the page stays small.
_MOST_DOTS = 200
# A distribution function has at most about this many steps, for the same reason.
_MOST_STEPS = 250
# The entries' bars at one level are this part of the axis apart, so that none hides another.
_SIDE_BY_SIDE = 0.025
_BOX_PERCENTILES = (5, 25, 50, 75, 95)


def quality_against_time(results: Results) -> Plot:
    """Plot the mean share of `mm` against the time per decision."""
    focus, paired = _focus_and_paired(results)
    drops = [count_drops(results.rows)]
    means, leads = [], []
    for name, style in styles(results.summary).items():
        entry = results.summary[name]
        milliseconds = [max(1e3 * entry["seconds"], 1e-3)]  # An allocator that never ran must fit a logarithmic axis.
        means.append(curve_of_means(name, milliseconds, [entry["share_of_mm"]], drops, style))
        if name in paired:
            leads.append(curve_of_means(name, milliseconds, [results.compare(name, focus)], drops, style))
    return _plot_of_shares(results, "Quality against time", TIME, means, leads)


def by_setting(results: Results, breakdown: Breakdown) -> Plot:
    """Plot the mean share of `mm` against the budget or the pilot power."""
    focus, paired = _focus_and_paired(results)
    look = styles(results.summary)
    focus_at = split_by(results.by_allocator[focus], breakdown.field)
    levels = list(focus_at)
    # A suite poses each drop at one level only, so a level may have far fewer drops than the run.
    drops = list(map(count_drops, focus_at.values()))
    means = [
        curve_of_means(name, levels, list(entry[breakdown.intervals].values()), drops, look[name])
        for name, entry in results.summary.items()
    ]
    leads = []
    for rank, name in enumerate(paired):
        rows_at = split_by(results.by_allocator[name], breakdown.field)
        differences = [compare(rows_at[level], focus_at[level]) for level in levels]
        shift = _SIDE_BY_SIDE * np.ptp(levels) * (rank - (len(paired) - 1) / 2)
        leads.append(curve_of_means(name, levels, differences, drops, look[name])._replace(shift=shift))
    return _plot_of_shares(results, f"Share against {breakdown.label}", _axis(breakdown), means, leads)


def quantity_by_setting(results: Results, quantity: Quantity, breakdown: Breakdown) -> Plot:
    """Plot the mean RE, SE or EE against the budget or the pilot power."""
    curves = []
    for name, style in styles(results.summary).items():
        rows_at = split_by(results.by_allocator[name], breakdown.field)
        means = list(map(quantity.interval, rows_at.values()))
        curves.append(curve_of_means(name, list(rows_at), means, list(map(count_drops, rows_at.values())), style))
    charts = [Chart(_axis(breakdown), quantity.axis, curves)]
    figure = column_figure(charts, short_names(results.summary))
    return Plot(f"{quantity.title} against {breakdown.label}", BARS, figure, charts)


def rate_distribution(results: Results) -> Plot:
    """Plot the empirical distribution function of the users' rates, for the entries that have them."""
    curves = [
        _distribution_function(name, results.by_allocator[name], style)
        for name, style in styles(results.summary).items()
        if have_rates(results.by_allocator[name])
    ]
    x = Axis("rate", "A user's rate (bit/s/Hz)")
    charts = [Chart(x, Axis("share_of_users", "Share of users (CDF)"), curves)]
    figure = column_figure(charts, short_names(results.summary))
    figure.axes[0].set_ylim(0, 1.02)
    caption = (
        "All users of all problems count alike. A curve that starts above zero leaves that share of them unserved."
    )
    if results.rows[0].steps:
        caption = "All users of all episodes count alike, each with its mean rate over the episode."
    if "min_rate" in results.settings:
        figure.axes[0].axvline(results.settings["min_rate"], color="black", linestyle=":", linewidth=0.8)
        caption += " The dotted line is the minimum rate."
    return Plot("Distribution of the users' rates", caption, figure, charts)


@rc_context(LOOK)
def distributions(results: Results) -> Plot:
    """Plot each entry's shares of `mm` as a box, and those of the paired entries also as differences."""
    focus, paired = _focus_and_paired(results)
    labels = {name: in_few_lines(label) for name, label in short_names(results.summary).items()}
    look = styles(results.summary)
    panels = {SHARE: {name: shares(rows) for name, rows in results.by_allocator.items()}}
    if paired:
        differences = {name: _by_problem(results, name) - _by_problem(results, focus) for name in paired}
        panels[_difference(results, focus, " ")] = differences
    row_heights = [np.array([1.3 + labels[name].count("\n") for name in panel]) for panel in panels.values()]
    inches = [LINE_INCHES * heights.sum() for heights in row_heights]
    figure = Figure(figsize=(COLUMN_INCHES, sum(inches) + 0.5 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=inches)[:, 0]
    charts = []
    for axes, (axis, panel), heights in zip(grid, panels.items(), row_heights, strict=True):
        places = heights.cumsum() - heights / 2
        curves = []
        for place, (name, values) in zip(places, panel.items(), strict=True):
            curves.append(Curve(name, _BOX_PERCENTILES, np.percentile(values, _BOX_PERCENTILES).tolist(), look[name]))
            _box(axes, place, curves[-1], values)
        axes.set(yticks=places, yticklabels=[labels[name] for name in panel], ylim=(heights.sum(), 0))
        axes.set_xlabel(axis.label)
        charts.append(Chart(Axis("percentile", "Percentile"), axis, curves))
    caption = "A box spans the middle half, and its whiskers run from 5% to 95%." + (_PAIRED if paired else "")
    return Plot("Distribution of the shares", caption, figure, charts)


def _focus_and_paired(results: Results) -> tuple[str, list[str]]:
    """Return the subject with its nearest rivals, or else the best entry with the next ones that lie near it."""
    means = {name: entry["share_of_mm"]["mean"] for name, entry in results.summary.items()}
    subject = subject_of(results)
    focus = subject or next(iter(means))
    distances = {name: abs(mean - means[focus]) for name, mean in means.items() if name != focus}
    nearest = sorted(distances, key=distances.__getitem__)[:_MOST_PAIRED]
    return focus, [name for name in means if name in nearest and (subject or distances[name] <= _NEAR)]


def _plot_of_shares(results: Results, title: str, x: Axis, means: Sequence[Curve], leads: Sequence[Curve]) -> Plot:
    """Only the subject's shares get bars: the lower panel tells whether entries differ, and overlapping bars do not."""
    charts = [Chart(x, SHARE, [curve._replace(has_bars=curve.name == subject_of(results)) for curve in means])]
    caption = BARS
    if leads:
        focus, _ = _focus_and_paired(results)
        charts.append(Chart(x, _difference(results, focus, "\n"), leads))
        caption += _PAIRED + _WIDE_BARS
    return Plot(title, caption, column_figure(charts, short_names(results.summary)), charts)


def _axis(breakdown: Breakdown) -> Axis:
    return Axis(breakdown.field, f"{breakdown.label.capitalize()} (dBm)", is_setting=True)


def _difference(results: Results, focus: str, gap: str) -> Axis:
    label = in_few_lines(short_names(results.summary)[focus])
    return Axis(f"difference_from_{focus}", f"Difference from{gap}{label}")


def _distribution_function(name: str, rows: Sequence[Row], style: Mapping[str, str]) -> Curve:
    rates = np.sort(user_rates(rows), axis=None)
    steps = np.unique(np.quantile(rates, np.linspace(0, 1, _MOST_STEPS + 1), method="inverted_cdf"))
    at_or_below = np.searchsorted(rates, steps, side="right") / len(rates)
    return Curve(name, steps.tolist(), at_or_below.tolist(), {**style, "drawstyle": "steps-post"})


def _box(axes: Axes, place: float, percentiles: Curve, values: FloatArray) -> None:
    low, lower, median, upper, high = percentiles.y
    colour = percentiles.style["color"]
    axes.use_sticky_edges = False
    axes.barh(place, upper - lower, 0.8, lower, facecolor=(colour, 0.35), edgecolor=colour)
    axes.hlines([place, place], [low, upper], [lower, high], color=colour)
    axes.vlines(median, place - 0.4, place + 0.4, color="black")
    outside = np.sort(values[(values < low) | (values > high)])
    shown = np.append(outside[:: len(outside) // _MOST_DOTS + 1], outside[-1:])
    axes.plot(shown, np.full(len(shown), place), ".", color=colour, markersize=2)


def _by_problem(results: Results, name: str) -> FloatArray:
    """Return each problem's share, as the mean over training seeds."""
    rows = sorted(results.by_allocator[name], key=lambda row: row.problem)
    return shares(rows).reshape(len({row.problem for row in rows}), -1).mean(axis=1)
