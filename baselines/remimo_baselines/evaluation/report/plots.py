"""The plots of a benchmark report, for one column of a paper.

Each has a panel with all entries. A second panel pairs a few of them with the entry in focus: the report's subject, or
else the best.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.evaluation.report.results import Results, has_intervals, subject_of
from remimo_baselines.evaluation.running.rows import Row, shares
from remimo_baselines.evaluation.statistics.summaries import Breakdown, compare
from remimo_baselines.output.styles import styles
from remimo_baselines.output.tables import NAME_BREAKS, NAME_WIDTH, wrap
from remimo_env.model.units import FloatArray

# That of an IEEE column.
_WIDTH_INCHES = 3.48
_PANEL_INCHES = 2.2
_LINE_INCHES = 0.16
_MOST_LABEL_LINES = 4
_MOST_LEVEL_TICKS = 8
_LOOK: Any = {
    "font.size": 8,
    "lines.linewidth": 1,
    "lines.markersize": 5,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.3,
    "legend.columnspacing": 0.8,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.2,
    "text.parse_math": False,
}
# Shares this near the best are hard to tell from it on an axis that spans all entries.
_NEAR = 0.05
_MOST_PAIRED = 3
# Times that differ by more get a logarithmic axis. Shares never do.
_MOST_LINEAR_RATIO = 10
# Of the values beyond a box's whiskers, about this many are drawn, so that the page stays small.
_MOST_DOTS = 200
# The entries' bars at one level are this part of the axis apart, so that none hides another.
_SIDE_BY_SIDE = 0.025


@rc_context(_LOOK)
def distributions(results: Results) -> Figure:
    """Draw each entry's shares of `mm` as a box, and those of the paired entries also as differences."""
    focus, paired = _focus_and_paired(results)
    labels = _labels(results)
    look = styles(results.summary)
    panels = {"Share of mm": {name: shares(rows) for name, rows in results.by_allocator.items()}}
    if paired:
        differences = {name: _by_problem(results, name) - _by_problem(results, focus) for name in paired}
        panels[f"Difference from {labels[focus]}"] = differences
    row_heights = [np.array([1.3 + labels[name].count("\n") for name in panel]) for panel in panels.values()]
    inches = [_LINE_INCHES * heights.sum() for heights in row_heights]
    figure = Figure(figsize=(_WIDTH_INCHES, sum(inches) + 0.5 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=inches)[:, 0]
    for axes, (xlabel, panel), heights in zip(grid, panels.items(), row_heights, strict=True):
        places = heights.cumsum() - heights / 2
        for place, (name, values) in zip(places, panel.items(), strict=True):
            _box(axes, place, values, look[name]["color"])
        axes.set(yticks=places, yticklabels=[labels[name] for name in panel], xlabel=xlabel, ylim=(heights.sum(), 0))
    return figure


@rc_context(_LOOK)
def by_setting(results: Results, breakdown: Breakdown) -> Figure:
    """Draw the mean share of `mm` against the budget or the pilot power."""
    focus, paired = _focus_and_paired(results)
    look = styles(results.summary)
    figure, grid = _panels(results, f"{breakdown.label.capitalize()} (dBm)")
    levels = np.unique([getattr(row, breakdown.field) for row in results.rows])

    def rows_at(name: str, level: float) -> list[Row]:
        return [row for row in results.by_allocator[name] if getattr(row, breakdown.field) == level]

    # A suite poses each drop at one level only, so a level may have far fewer drops than the run.
    with_bars = all(has_intervals(results, rows_at(focus, level)) for level in levels)
    for name, entry in results.summary.items():
        is_subject = name == subject_of(results)
        _plot_means(grid[0], levels, list(entry[breakdown.intervals].values()), look[name], with_bars and is_subject)
    for rank, name in enumerate(paired):
        leads = [compare(rows_at(name, level), rows_at(focus, level)) for level in levels]
        shift = _SIDE_BY_SIDE * np.ptp(levels) * (rank - (len(paired) - 1) / 2)
        _plot_means(grid[1], levels + shift, leads, look[name], with_bars)
    if len(levels) <= _MOST_LEVEL_TICKS:
        grid[0].set_xticks(levels)
    return figure


@rc_context(_LOOK)
def quality_against_time(results: Results) -> Figure:
    """Draw the mean share of `mm` against the time per decision."""
    focus, paired = _focus_and_paired(results)
    figure, grid = _panels(results, "Time per decision (ms)")
    upper = grid[0]
    with_bars = has_intervals(results)
    for name, style in styles(results.summary).items():
        entry = results.summary[name]
        milliseconds = max(1e3 * entry["seconds"], 1e-3)  # An allocator that never ran must fit a logarithmic axis.
        _plot_means(upper, [milliseconds], [entry["share_of_mm"]], style, with_bars and name == subject_of(results))
        if name in paired:
            _plot_means(grid[1], [milliseconds], [results.compare(name, focus)], style, with_bars)
    if upper.dataLim.x1 > _MOST_LINEAR_RATIO * upper.dataLim.x0:
        upper.set_xscale("log", subs=[])
        upper.xaxis.set(major_locator=LogLocator(subs=(1, 3), numticks=20), major_formatter="{x:g}")
    return figure


def _focus_and_paired(results: Results) -> tuple[str, list[str]]:
    """Return the subject with its nearest rivals, or else the best entry with the next ones that lie near it."""
    means = {name: entry["share_of_mm"]["mean"] for name, entry in results.summary.items()}
    subject = subject_of(results)
    focus = subject or next(iter(means))
    distances = {name: abs(mean - means[focus]) for name, mean in means.items() if name != focus}
    nearest = sorted(distances, key=distances.__getitem__)[:_MOST_PAIRED]
    return focus, [name for name in means if name in nearest and (subject or distances[name] <= _NEAR)]


def _panels(results: Results, xlabel: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with its legend, a panel for shares and, if any entries are paired, one for differences."""
    focus, paired = _focus_and_paired(results)
    labels = _labels(results)
    texts = [f" {label}" for label in labels.values()]  # Matplotlib hides a label that starts with _.
    columns = 3 if max(map(len, texts)) <= NAME_WIDTH * 0.7 else 2
    legend_inches = _LINE_INCHES * np.ceil(sum(text.count("\n") + 1 for text in texts) / columns)
    heights = [_PANEL_INCHES, 0.6 * _PANEL_INCHES] if paired else [_PANEL_INCHES]
    figure = Figure(figsize=(_WIDTH_INCHES, sum(heights) + legend_inches), layout="constrained")
    grid = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    marks = [Line2D([], [], **style) for style in styles(results.summary).values()]
    figure.legend(marks, texts, loc="outside upper center", ncols=columns, frameon=False)
    grid[0].set_ylabel("Share of mm")
    grid[-1].set_xlabel(xlabel)
    if paired:
        grid[1].set_ylabel(f"Difference from\n{labels[focus]}")
        grid[1].axhline(0, color="black", linewidth=0.6)
    return figure, grid


def _plot_means(
    axes: Axes, places: Any, intervals: Sequence[Mapping[str, Any]], style: dict[str, Any], with_bars: bool
) -> None:
    if with_bars:
        lows = [interval["low"] for interval in intervals]
        highs = [interval["high"] for interval in intervals]
        axes.vlines(places, lows, highs, color=style["color"], linewidth=0.8)
    axes.plot(places, [interval["mean"] for interval in intervals], **style)


def _box(axes: Axes, place: float, values: FloatArray, colour: str) -> None:
    low, lower, median, upper, high = np.percentile(values, (5, 25, 50, 75, 95))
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


def _labels(results: Results) -> dict[str, str]:
    """Return each entry's name in a few short lines."""
    labels = {}
    for name, short in short_names(results.summary).items():
        lines = wrap(short, NAME_WIDTH, NAME_BREAKS)
        labels[name] = "\n".join(lines[:_MOST_LABEL_LINES])
        if len(lines) > _MOST_LABEL_LINES:
            labels[name] += "…"
    return labels
