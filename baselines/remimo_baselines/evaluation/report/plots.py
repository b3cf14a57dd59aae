"""The plots of a benchmark report."""

import textwrap
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.evaluation.report.results import Results
from remimo_baselines.evaluation.running.rows import shares
from remimo_baselines.evaluation.statistics.summaries import Breakdown
from remimo_baselines.output.spelling import plain

# Colours that stand side by side on a default leaderboard are far apart.
_BUILT_IN = {
    "mm": ("#111111", "o"),
    "fast": ("#1f77b4", "s"),
    "best": ("#d62728", "*"),
    "neural": ("#2ca02c", "D"),
    "ppo": ("#ff7f0e", "^"),
    "greedy": ("#9467bd", "v"),
    "strongest-user": ("#8c564b", "P"),
    "proportional": ("#e377c2", "<"),
    "random": ("#bcbd22", "X"),
    "uniform": ("#7f7f7f", ">"),
    "mm-unweighted": ("#555f6b", "h"),
    "filter": ("#17becf", "P"),
    "tracking-filter": ("#0b6e75", "X"),
    "denoiser": ("#f0627e", "D"),
    "tracking-denoiser": ("#a3123a", "d"),
    "ppo-sounded": ("#e69f00", "^"),
}
_OTHERS = (
    *(("#c400c4", "p"), ("#00a67d", "H"), ("#4338ff", "d"), ("#b35900", "8"), ("#6b8e00", "*")),
    *(("#5e2b97", "s"), ("#4fa8ff", "X"), ("#d4b106", "o"), ("#003f6b", "^"), ("#ff5c33", "P")),
)
# Narrow enough to be read on a phone, or across the page of a paper, at its own size.
_WIDTH_INCHES, _LEGEND_COLUMNS = 5.4, 3
_LABEL_WIDTH = 20
# Of the shares beyond a box's whiskers, about this many are drawn, so that the page stays small.
_MOST_DOTS = 200
# The entries' bars at one level are spread over this part of the axis, so that none hides another.
_SIDE_BY_SIDE = 0.05
_MOST_LEVEL_TICKS = 10
# Above this share the scale is stretched, because that is where the good allocators differ.
_STRETCH_FROM, _STRETCH = 0.9, 6
_SHARE_TICKS = (0, 0.3, 0.5, 0.7, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.5, 2, 5)
_SHARE_LABEL = f"Share of mm (stretched above {_STRETCH_FROM})"


def distributions(results: Results) -> Figure:
    """Draw each allocator's shares of `mm` as a box."""
    labels = [_label(name) for name in results.summary]
    figure, axes = _figure(1.0 + len(labels) * (0.3 + 0.12 * max(label.count("\n") for label in labels)))
    for place, (name, style) in enumerate(styles(results.summary).items()):
        values, colour = shares(results.by_allocator[name]), style["color"]
        low, lower, median, upper, high = np.percentile(values, (5, 25, 50, 75, 95))
        axes.barh(place, upper - lower, 0.6, lower, facecolor=(colour, 0.35), edgecolor=colour)
        axes.hlines([place, place], [low, upper], [lower, high], color=colour)
        axes.vlines(median, place - 0.3, place + 0.3, color=colour, linewidth=2)
        outside = np.sort(values[(values < low) | (values > high)])
        shown = np.append(outside[:: len(outside) // _MOST_DOTS + 1], outside[-1:])
        axes.plot(shown, np.full(len(shown), place), ".", color=colour, markersize=3)
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.invert_yaxis()
    _share_axis(axes, "x")
    return figure


def by_setting(results: Results, breakdown: Breakdown) -> Figure:
    """Draw the mean share of `mm` against the budget or the pilot power, with its intervals as bars."""
    figure, axes = _figure(3.6)
    for rank, (name, style) in enumerate(styles(results.summary).items()):
        split = results.summary[name][breakdown.intervals]
        levels = np.array([float(dbm) for dbm in split])
        means, low, high = (np.array([each[key] for each in split.values()], float) for key in ("mean", "low", "high"))
        places = levels + _SIDE_BY_SIDE * np.ptp(levels) * ((rank + 0.5) / len(results.summary) - 0.5)
        axes.plot(places, means, markersize=5, **style)
        # The means set the scale: a few drops give bars that would flatten every curve.
        limits = axes.dataLim.frozen()
        axes.vlines(places, low, high, color=style["color"], linewidth=1, alpha=0.6)
        axes.dataLim.set(limits)
    if len(levels) <= _MOST_LEVEL_TICKS:
        axes.set_xticks(levels)
    axes.set_xlabel(f"{breakdown.label.capitalize()} (dBm)")
    return _finish(figure, axes, results)


def quality_against_time(results: Results) -> Figure:
    """Draw the mean share of `mm` against the time per decision."""
    figure, axes = _figure(3.6)
    for name, style in styles(results.summary).items():
        entry = results.summary[name]
        milliseconds = max(1e3 * entry["seconds"], 1e-3)  # An allocator that never ran must fit a logarithmic axis.
        axes.plot(milliseconds, entry["share_of_mm"]["mean"], linestyle="", markersize=9, **style)
    axes.set(xscale="log", xlabel="Time per decision (ms)")
    axes.xaxis.set_major_formatter("{x:g}")
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(lambda ms, _: f"{ms:g}" if high < 100 * low and f"{ms:e}"[0] in "25" else "")
    return _finish(figure, axes, results)


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each allocator a colour and a marker by its name, never by its rank.

    Two of users' names that would get the same are told apart in alphabetical order.
    """
    names, chosen = list(names), dict(_BUILT_IN)
    free: list[tuple[str, str]] = []
    for name in sorted(set(names) - set(chosen)):
        free = free or list(_OTHERS)
        start = zlib.crc32(name.encode(errors="replace")) % len(_OTHERS)
        chosen[name] = next(style for style in _OTHERS[start:] + _OTHERS[:start] if style in free)
        free.remove(chosen[name])
    return {name: dict(zip(("color", "marker"), chosen[name], strict=True)) for name in names}


def _figure(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_INCHES, height), layout="constrained")
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    return figure, axes


def _finish(figure: Figure, axes: Axes, results: Results) -> Figure:
    labels = [f" {_label(name)}" for name in results.summary]  # Matplotlib hides a label that starts with _.
    legend = figure.legend(
        axes.lines,
        labels,
        loc="outside lower center",
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        columnspacing=1,
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.2 * np.ceil(lines / _LEGEND_COLUMNS))
    _share_axis(axes, "y")
    return figure


def _share_axis(axes: Axes, which: str) -> None:
    low, high = getattr(axes.dataLim, f"interval{which}")
    functions = (
        lambda share: share + (_STRETCH - 1) * np.maximum(share - _STRETCH_FROM, 0),
        lambda place: place - (1 - 1 / _STRETCH) * np.maximum(place - _STRETCH_FROM, 0),
    )
    getattr(axes, f"set_{which}scale")("function", functions=functions)
    getattr(axes, f"set_{which}ticks")(_SHARE_TICKS, [f"{tick:g}" for tick in _SHARE_TICKS])
    limits = (min(low, _STRETCH_FROM) - 0.05, max(high, 1) + 0.012)
    axes.set(**{f"{which}lim": limits, f"{which}label": _SHARE_LABEL})


def _label(name: str) -> str:
    return "\n".join(textwrap.wrap(plain(name), _LABEL_WIDTH, max_lines=4, placeholder="…"))
