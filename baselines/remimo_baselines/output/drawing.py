"""Draw charts. Reports, sweeps and the paper's figures all do so here, so they look alike."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from remimo_baselines.output.charts import Axis, Chart, Curve, by_name
from remimo_baselines.output.legends import Item, add_legend
from remimo_baselines.output.tables import NAME_BREAKS, NAME_WIDTH, wrap

LOOK: Any = {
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
    "legend.labelspacing": 0.3,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # Publishers refuse PDFs with Type 3 fonts, which are Matplotlib's default.
    # STIX comes with Matplotlib, matches the Times of a paper, and is embedded in a fifth of DejaVu's time.
    # The other two are for browsers, which lack it.
    "font.serif": ["STIXGeneral", "Times New Roman", "Liberation Serif"],
}
# DejaVu adds the letters of further alphabets.
IN_PRINT = {"font.family": ["serif", "DejaVu Sans"], "svg.fonttype": "none"}
# That of an IEEE column.
COLUMN_INCHES = 3.48
LINE_INCHES = 0.16
_PANEL_INCHES = 2.3
_MOST_LABEL_LINES = 4
_MOST_SETTING_TICKS = 8
# Values that differ by more may get a logarithmic axis.
_MOST_LINEAR_RATIO = 10
# Where a logarithmic axis has ticks, up to each ratio of its ends.
_TICKS_IN_A_DECADE = {100: (1, 2, 5), 1000: (1, 3), np.inf: (1,)}
# With more points, markers would hide the line. It then gets one at each such part of the panel's diagonal.
_MOST_MARKED_POINTS = 15
_MARKER_SPACING = 0.16
# This surrounds each marker of an entry that was timed in batches.
_RING: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 10, "mfc": "none", "markeredgewidth": 0.6}


@contextmanager
def own_look(changes: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Draw in remimo's look with any changes. No setting of the user's counts, from a `matplotlibrc` or from code."""
    with style.context(["default", LOOK, dict(changes or {})]):
        yield


@contextmanager
def tolerate_missing_glyphs() -> Iterator[None]:
    """A name may hold characters that Matplotlib's fonts lack. In the page, the browser draws them."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@own_look(IN_PRINT)
@tolerate_missing_glyphs()
def column_figure(chart: Chart, labels: Mapping[str, str]) -> Figure:
    """Draw a chart below its legend, one column of a paper wide. Where curves meet, the first lies on top."""
    figure = Figure(figsize=(COLUMN_INCHES, _PANEL_INCHES), layout="constrained")
    lines = add_legend(figure, [_legend_item(curve, labels[curve.name]) for curve in by_name(chart.curves)])
    figure.set_figheight(_PANEL_INCHES + LINE_INCHES * lines)
    draw_chart(figure.subplots(), chart._replace(curves=chart.curves[::-1]))
    return figure


def draw_chart(axes: Axes, chart: Chart) -> None:
    """Draw the curves, and choose the scales and the ticks."""
    for place, curve in enumerate(chart.curves):
        _draw_curve(axes, curve, place / len(chart.curves))
    axes.set(xlabel=chart.x.label, ylabel=chart.y.label)
    _scale(axes, "x", chart.x, np.unique([x for curve in chart.curves for x in curve.x]))
    bar_ends = [end for curve in chart.curves for interval in curve.intervals for end in interval or ()]
    _scale(axes, "y", chart.y, np.unique([y for curve in chart.curves for y in curve.y] + bar_ends))


def in_few_lines(name: str) -> str:
    """Return an entry's name in a few short lines."""
    lines = wrap(name, NAME_WIDTH, NAME_BREAKS)
    return "\n".join(lines[:_MOST_LABEL_LINES]) + ("…" if len(lines) > _MOST_LABEL_LINES else "")


def _legend_item(curve: Curve, label: str) -> Item:
    text = textwrap.indent(in_few_lines(label), " ")  # Matplotlib hides a label that starts with _.
    sample = Line2D([], [], **curve.style)
    if curve.is_batched:
        return Item((sample, Line2D([], [], color=curve.style["color"], **_RING)), f"{text} (batched)")
    return Item(sample, text)


def _draw_curve(axes: Axes, curve: Curve, stagger: float) -> None:
    """`stagger`, from 0 to 1, keeps the sparse markers of long curves apart."""
    bars = [(x, *interval) for x, interval in zip(curve.x, curve.intervals, strict=False) if interval]
    if bars:
        places, lows, highs = zip(*bars, strict=True)
        axes.vlines(places, lows, highs, color=curve.style["color"], linewidth=0.8)
        # The caps show where a bar ends that another one covers.
        axes.scatter(places * 2, lows + highs, s=20, marker="_", color=curve.style["color"], linewidth=0.8)
    marked = None if len(curve.x) <= _MOST_MARKED_POINTS else (stagger * _MARKER_SPACING, _MARKER_SPACING)
    axes.plot(curve.x, curve.y, label=curve.name, markevery=marked, **curve.style)
    if curve.is_batched:
        axes.plot(curve.x, curve.y, color=curve.style["color"], **_RING)


def _scale(axes: Axes, side: str, axis: Axis, values: np.ndarray) -> None:
    """Give the side "x" or "y" its scale and its ticks. The values are sorted."""
    ticks = getattr(axes, f"{side}axis")
    set_scale = getattr(axes, f"set_{side}scale")
    positive = values[values > 0]
    ratio = positive[-1] / positive[0] if len(positive) else 1
    is_spread = ratio > _MOST_LINEAR_RATIO and not (axis.is_setting and _are_steps_even(positive))
    if axis.may_be_logarithmic and values[0] >= 0 and is_spread:
        if values[0] == 0:  # Zero gets a short linear stretch.
            set_scale("symlog", linthresh=positive[0], linscale=0.5)
        else:
            set_scale("log")
            multiples = next(each for most_ratio, each in _TICKS_IN_A_DECADE.items() if ratio <= most_ratio)
            ticks.set_major_locator(LogLocator(subs=multiples, numticks=20))
        ticks.set(minor_locator=NullLocator(), major_formatter="{x:g}")
    if axis.is_setting and len(values) <= _MOST_SETTING_TICKS:
        ticks.set_ticks(values)


def _are_steps_even(values: np.ndarray) -> bool:
    """Tell values such as 2, 12, 22 from values such as 2, 8, 32, which are even on a logarithmic scale."""
    steps, log_steps = np.diff(values), np.diff(np.log(values))
    return bool(steps.max() / steps.min() <= log_steps.max() / log_steps.min())
