"""The plots of a benchmark report."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.evaluation.results import Results, shares
from remimo_baselines.output.spelling import plain

_MARKERS = "osD^vP<X>*h"
_LABEL_WIDTH = 30
# Above this share the scale is stretched, because that is where the good allocators differ.
_STRETCH_FROM, _STRETCH = 0.9, 6
_SHARE_TICKS = (0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.925, 0.95, 0.975, 1, 1.025, 1.05, 1.1, 1.2, 1.5, 2, 5)
_SHARE_LABEL = f"Share of mm (stretched above {_STRETCH_FROM})"


def distributions(results: Results) -> Figure:
    """Draw each allocator's shares of `mm` as a box."""
    figure, axes = _figure(1.4 + 0.36 * len(results.summary))
    values = [shares(rows, "re", "mm_re") for rows in results.by_allocator.values()]
    axes.boxplot(values, whis=(5, 95), widths=0.6, flierprops={"markersize": 2.5}, orientation="horizontal")
    axes.set_yticks(range(1, len(values) + 1), map(_label, results.summary), parse_math=False)
    axes.invert_yaxis()
    _share_axis(axes, "x")
    return figure


def by_budget(results: Results) -> Figure:
    """Draw the mean share of `mm` against the budget."""
    figure, axes = _figure(4.4)
    for index, entry in enumerate(results.summary.values()):
        means = entry["share_of_mm_by_budget"]
        axes.plot([float(dbm) for dbm in means], list(means.values()), **_style(index))
    axes.set_xlabel("Budget (dBm)")
    return _finish(figure, axes, results)


def quality_against_time(results: Results) -> Figure:
    """Draw the mean share of `mm` against the time per decision."""
    figure, axes = _figure(4.4)
    for index, entry in enumerate(results.summary.values()):
        axes.plot(1e3 * entry["seconds"], entry["share_of_mm"]["mean"], linestyle="", markersize=9, **_style(index))
    axes.set(xscale="log", xlabel="Time per decision (ms)")
    axes.xaxis.set_major_formatter("{x:g}")
    return _finish(figure, axes, results)


def _figure(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.4, height), layout="constrained")
    axes = figure.subplots()
    axes.grid(alpha=0.3)
    return figure, axes


def _finish(figure: Figure, axes: Axes, results: Results) -> Figure:
    legend = figure.legend(axes.lines, [f" {_label(name)}" for name in results.summary], loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)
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
    axes.set(
        **{
            f"{which}lim": (min(low, _STRETCH_FROM) - 0.05, max(high, 1) + 0.012),
            f"{which}label": _SHARE_LABEL,
        }
    )


def _style(index: int) -> dict[str, Any]:
    return {"color": colormaps["tab10"](index % 10), "marker": _MARKERS[index % len(_MARKERS)]}


def _label(name: str) -> str:
    return "\n".join(textwrap.wrap(plain(name), _LABEL_WIDTH, max_lines=3, placeholder="…"))
