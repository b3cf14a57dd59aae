"""The plots of a run's report."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.evaluation.report.quantities import BARS, Quantity, caption_against, curve_of_means, share_axis
from remimo_baselines.evaluation.report.results import Results, is_batched, own_entries
from remimo_baselines.evaluation.running.rows import Row, count_drops, have_rates, shares, user_rates
from remimo_baselines.evaluation.statistics.summaries import Breakdown, split_by
from remimo_baselines.output.charts import TIME, Axis, Chart, Curve, Plot
from remimo_baselines.output.drawing import COLUMN_INCHES, IN_PRINT, LINE_INCHES, column_figure, in_few_lines, own_look
from remimo_baselines.output.styles import styles
from remimo_env.model.units import FloatArray

_WIDE_BARS = " A bar is wide if most drops tie and a few differ much: another run might meet more such drops."
# Of the values beyond a box's whiskers, about this many are drawn, so that the page stays small.
_MOST_DOTS = 200
# A distribution function has at most about this many steps, for the same reason.
_MOST_STEPS = 250
_BOX_PERCENTILES = (5, 25, 50, 75, 95)
# The height of the ticks and the label below the boxes.
_AXIS_INCHES = 0.5


def quality_against_time(results: Results) -> Plot:
    """Plot the mean share of `mm` against the time per decision."""
    drops = [count_drops(results.rows)]
    curves = []
    for name, style in _styles(results).items():
        entry = results.summary[name]
        milliseconds = [max(1e3 * entry["seconds"], 1e-3)]  # An allocator that never ran must fit a logarithmic axis.
        curve = curve_of_means(name, milliseconds, [entry["share_of_mm"]], drops, style)
        curves.append(curve._replace(is_batched=is_batched(results, name)))
    return _plot(results, "Quality against time", BARS, Chart(TIME, share_axis(results.settings), curves))


def by_setting(results: Results, breakdown: Breakdown) -> Plot:
    """Plot the mean share of `mm` against the budget or the pilot power."""
    rows_at = split_by(results.rows, breakdown.field)
    # A suite poses each drop at one level only, so a level may have far fewer drops than the run.
    drops = list(map(count_drops, rows_at.values()))
    curves = [
        curve_of_means(name, list(rows_at), list(results.summary[name][breakdown.intervals].values()), drops, style)
        for name, style in _styles(results).items()
    ]
    chart = Chart(_axis(breakdown), share_axis(results.settings), curves)
    return _plot(results, f"Share against {breakdown.label}", BARS + _WIDE_BARS, chart)


def quantity_by_setting(results: Results, quantity: Quantity, breakdown: Breakdown) -> Plot:
    """Plot the mean RE, SE or EE against the budget or the pilot power."""
    curves = []
    for name, style in _styles(results).items():
        rows_at = split_by(results.by_allocator[name], breakdown.field)
        means = list(map(quantity.interval, rows_at.values()))
        curves.append(curve_of_means(name, list(rows_at), means, list(map(count_drops, rows_at.values())), style))
    chart = Chart(_axis(breakdown), quantity.axis, curves)
    caption = caption_against(breakdown.field, quantity.axis)
    return _plot(results, f"{quantity.title} against {breakdown.label}", caption, chart)


@own_look(IN_PRINT)
def rate_distribution(results: Results) -> Plot:
    """Plot the empirical distribution function of the users' rates, for the entries that have them."""
    curves = [
        _distribution_function(name, results.by_allocator[name], style)
        for name, style in _styles(results).items()
        if have_rates(results.by_allocator[name])
    ]
    x = Axis("rate", "A user's rate (bit/s/Hz)")
    chart = Chart(x, Axis("share_of_users", "Share of users (CDF)"), curves)
    figure = column_figure(chart, short_names(results.summary))
    figure.axes[0].set_ylim(0, 1.02)
    caption = (
        "All users of all problems count alike. A curve that starts above zero leaves that share of them unserved."
    )
    if results.rows[0].steps:
        caption = "All users of all episodes count alike, each with its mean rate over the episode."
    if "min_rate" in results.settings:
        figure.axes[0].axvline(results.settings["min_rate"], color="black", linestyle=":", linewidth=0.8)
        caption += " The dotted line is the minimum rate."
    return Plot("Distribution of the users' rates", caption, figure, chart)


@own_look(IN_PRINT)
def distributions(results: Results) -> Plot:
    """Plot each entry's shares of `mm` as a box."""
    labels = [in_few_lines(label) for label in short_names(results.summary).values()]
    heights = np.array([1.3 + label.count("\n") for label in labels])
    places = heights.cumsum() - heights / 2
    figure = Figure(figsize=(COLUMN_INCHES, LINE_INCHES * heights.sum() + _AXIS_INCHES), layout="constrained")
    axes = figure.subplots()
    curves = []
    for place, (name, style) in zip(places, styles(results.summary).items(), strict=True):
        values = shares(results.by_allocator[name])
        curves.append(Curve(name, _BOX_PERCENTILES, np.percentile(values, _BOX_PERCENTILES).tolist(), style))
        _box(axes, place, curves[-1], values)
    chart = Chart(Axis("percentile", "Percentile"), share_axis(results.settings), curves)
    axes.set(xlabel=chart.y.label, yticks=places, yticklabels=labels, ylim=(heights.sum(), 0))
    caption = "A box spans the middle half, and its whiskers run from 5% to 95%."
    return Plot("Distribution of the shares", caption, figure, chart)


def _styles(results: Results) -> dict[str, dict[str, Any]]:
    """Return each entry's style. The user's own come first, so that no rival's curve hides theirs."""
    return styles(dict.fromkeys([*own_entries(results), *results.summary]))


def _plot(results: Results, title: str, caption: str, chart: Chart) -> Plot:
    return Plot(title, caption, column_figure(chart, short_names(results.summary)), chart)


def _axis(breakdown: Breakdown) -> Axis:
    return Axis(breakdown.field, f"{breakdown.label.capitalize()} (dBm)", is_setting=True)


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
