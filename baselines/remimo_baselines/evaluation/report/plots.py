"""The plots of a benchmark report, for one column of a paper. Markers tell the entries apart in grey."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.rows import shares
from remimo_baselines.evaluation.statistics.summaries import Breakdown, compare
from remimo_baselines.output.tables import NAME_BREAKS, NAME_WIDTH, wrap
from remimo_env.model.units import FloatArray

# No two on a default leaderboard have the same colour or marker. All other entries get hollow markers.
_BUILT_IN = {
    **{"mm": "#111111 o", "mm-unweighted": "#555f6b o", "fast": "#1f77b4 s", "best": "#d62728 *"},
    **{"greedy": "#9467bd v", "strongest-user": "#8c564b P", "proportional": "#e377c2 <", "random": "#bcbd22 d"},
    **{"uniform": "#7f7f7f >", "neural": "#2ca02c D", "ppo": "#ff7f0e ^", "ppo-sounded": "#e69f00 ^"},
    **{"filter": "#17becf P", "tracking-filter": "#0b6e75 v", "look-ahead": "#2ca02c >"},
    **{"denoiser": "#f0627e D", "tracking-denoiser": "#a3123a d"},
    "look-ahead:allocator=tracking-denoiser": "#5b2a86 *",
}
_OTHERS = (
    *("#c400c4 p", "#00a67d v", "#4338ff d", "#b35900 <", "#6b8e00 *"),
    *("#5e2b97 s", "#4fa8ff X", "#d4b106 o", "#003f6b ^", "#ff5c33 P"),
)
# The width is that of an IEEE column.
_WIDTH_INCHES, _PANEL_INCHES, _LINE_INCHES, _MOST_LINES, _MOST_LEVEL_TICKS = 3.48, 2.2, 0.16, 4, 8
_LOOK: Any = {"font.size": 8, "lines.linewidth": 1, "lines.markersize": 5, "axes.formatter.useoffset": False}
_LOOK |= {"legend.columnspacing": 0.8, "legend.handlelength": 1.4, "legend.handletextpad": 0.2}
_LOOK |= {"axes.grid": True, "grid.alpha": 0.3, "axes.axisbelow": True, "text.parse_math": False}
# Shares this near the best are hard to tell from it on an axis that spans all entries. The first few are paired.
_NEAR, _MOST_PAIRED = 0.05, 3
# Times that differ by more get a logarithmic axis. Shares never do.
_MOST_LINEAR_RATIO = 10
# Of the values beyond a box's whiskers, about this many are drawn, so that the page stays small.
_MOST_DOTS = 200
# The entries' bars at one level are this part of the axis apart, so that none hides another.
_SIDE_BY_SIDE = 0.025


@rc_context(_LOOK)
def distributions(results: Results) -> Figure:
    """Draw each entry's shares of `mm` as a box, and those near the best also as differences from it."""
    (best, *near), look = _leaders(results), styles(results.summary)
    panels = [{name: shares(rows) for name, rows in results.by_allocator.items()}]
    if near:
        panels.append({name: _by_problem(results, name) - _by_problem(results, best) for name in near})
    heights = [_LINE_INCHES * sum(1.3 + _label(name).count("\n") for name in panel) for panel in panels]
    figure = Figure(figsize=(_WIDTH_INCHES, sum(heights) + 0.5 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel, label in zip(grid, panels, ("Share of mm", f"Difference from {_label(best)}"), strict=False):
        sizes = np.array([1.3 + _label(name).count("\n") for name in panel])
        places = sizes.cumsum() - sizes / 2
        for place, (name, values) in zip(places, panel.items(), strict=True):
            _box(axes, place, values, look[name]["color"])
        axes.set(yticks=places, yticklabels=list(map(_label, panel)), xlabel=label, ylim=(sizes.sum(), 0))
    return figure


@rc_context(_LOOK)
def by_setting(results: Results, breakdown: Breakdown) -> Figure:
    """Draw the mean share of `mm` against the budget or the pilot power."""
    (best, *near), look = _leaders(results), styles(results.summary)
    figure, (upper, *lower) = _panels(results, f"{breakdown.label.capitalize()} (dBm)")
    levels = np.unique([getattr(row, breakdown.field) for row in results.rows])
    for name, entry in results.summary.items():
        upper.plot(levels, list(entry[breakdown.means].values()), **look[name])
    for rank, name in enumerate(near):
        pair = results.by_allocator[name], results.by_allocator[best]
        leads = [compare(*([r for r in rows if getattr(r, breakdown.field) == at] for rows in pair)) for at in levels]
        _bars(lower[0], levels + _SIDE_BY_SIDE * np.ptp(levels) * (rank - (len(near) - 1) / 2), leads, look[name])
    if len(levels) <= _MOST_LEVEL_TICKS:
        upper.set_xticks(levels)
    return figure


@rc_context(_LOOK)
def quality_against_time(results: Results) -> Figure:
    """Draw the mean share of `mm` against the time per decision."""
    best, *near = _leaders(results)
    figure, (upper, *lower) = _panels(results, "Time per decision (ms)")
    for name, style in styles(results.summary).items():
        entry = results.summary[name]
        milliseconds = max(1e3 * entry["seconds"], 1e-3)  # An allocator that never ran must fit a logarithmic axis.
        upper.plot(milliseconds, entry["share_of_mm"]["mean"], linestyle="", **style)
        if name in near:
            _bars(lower[0], [milliseconds], [results.compare(name, best)], style)
    if upper.dataLim.x1 > _MOST_LINEAR_RATIO * upper.dataLim.x0:
        upper.set_xscale("log", subs=[])
        upper.xaxis.set(major_locator=LogLocator(subs=(1, 3), numticks=20), major_formatter="{x:g}")
    return figure


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each allocator a colour and a marker by its name, never by its rank.

    Two of users' names that would get the same are told apart in alphabetical order.
    """
    names, chosen = list(names), dict(_BUILT_IN)
    free: list[str] = []
    for name in sorted(set(names) - set(chosen)):
        free = free or list(_OTHERS)
        start = zlib.crc32(name.encode(errors="replace")) % len(_OTHERS)
        style = next(style for style in _OTHERS[start:] + _OTHERS[:start] if style in free)
        free.remove(style)
        chosen[name] = f"{style} white"
    return {name: dict(zip(("color", "marker", "mfc"), chosen[name].split(), strict=False)) for name in names}


def _leaders(results: Results) -> list[str]:
    """Return the best entry, and the next ones that lie near it."""
    means = {name: entry["share_of_mm"]["mean"] for name, entry in results.summary.items()}
    return [name for name, mean in means.items() if mean >= max(means.values()) - _NEAR][: 1 + _MOST_PAIRED]


def _panels(results: Results, xlabel: str) -> tuple[Figure, list[Axes]]:
    """Return a figure with its legend, a panel for shares and, if the leaders are close, one for differences."""
    best, *near = _leaders(results)
    labels = [f" {_label(name)}" for name in results.summary]  # Matplotlib hides a label that starts with _.
    columns = 3 if max(map(len, labels)) <= NAME_WIDTH * 0.7 else 2
    legend = _LINE_INCHES * np.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
    heights = [_PANEL_INCHES, 0.6 * _PANEL_INCHES] if near else [_PANEL_INCHES]
    figure = Figure(figsize=(_WIDTH_INCHES, sum(heights) + legend), layout="constrained")
    grid = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    marks = [Line2D([], [], **style) for style in styles(results.summary).values()]
    figure.legend(marks, labels, loc="outside upper center", ncols=columns, frameon=False)
    grid[0].set_ylabel("Share of mm")
    grid[-1].set_xlabel(xlabel)
    if near:
        grid[1].set_ylabel(f"Difference from\n{_label(best)}")
        grid[1].axhline(0, color="black", linewidth=0.6)
    return figure, grid


def _bars(axes: Axes, places: Any, leads: Sequence[Mapping[str, Any]], style: dict[str, Any]) -> None:
    mean, low, high = (np.array([lead[key] for lead in leads], float) for key in ("mean", "low", "high"))
    axes.vlines(places, low, high, color=style["color"], linewidth=0.8)
    axes.plot(places, mean, **style)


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


def _label(name: str) -> str:
    lines = wrap(name, NAME_WIDTH, NAME_BREAKS)
    return "\n".join(lines[:_MOST_LINES]) + "…" * (len(lines) > _MOST_LINES)
