"""How the figures look."""

import textwrap
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.figures.curves import Curves

_LABELS = {"re": "RE (bit/J/Hz)", "se": "SE (bit/s/Hz)", "ee": "EE (Mbit/J)"}
_STYLES = (("-", "o"), ("--", "x"), (":", "+"))
# With more points than this, markers would hide the line.
_MAX_MARKERS = 15
# These two measure the caption's small type.
_CHARACTERS_PER_INCH = 15
_LINE_INCHES = 0.16


class Design(NamedTuple):
    """One figure: a panel for each quantity, against `x`, which is the swept setting or another quantity."""

    title: str
    caption: str
    x: str
    quantities: tuple[str, ...]
    series: tuple[str, ...] = ()
    """The series to show. If this is empty, all are shown."""


def draw(design: Design, curves: Curves, method: str) -> Figure:
    """Draw one figure, whose caption ends in `method`. Colour tells the groups apart, or else the series."""
    shown = design.series or tuple(curves.series)
    has_legend = len(shown) * len(curves.groups) > 1
    width = 2.4 + 4 * len(design.quantities)
    height = 4.8 if has_legend else 4
    caption = textwrap.wrap(f"{design.caption} {method}", int(_CHARACTERS_PER_INCH * width))
    caption_height = _LINE_INCHES * (len(caption) + 1)
    figure = Figure(figsize=(width, height + caption_height), layout="constrained")
    picture, foot = figure.subfigures(2, squeeze=False, height_ratios=(height, caption_height))[:, 0]
    foot.text(0.02, 0.5, "\n".join(caption), fontsize="small", verticalalignment="center")
    picture.suptitle(design.title, fontsize="medium")
    panels = picture.subplots(1, len(design.quantities), squeeze=False)[0]
    for axes, quantity in zip(panels, design.quantities, strict=True):
        _panel(axes, design, shown, curves, quantity)
    if has_legend:
        handles, labels = panels[0].get_legend_handles_labels()
        picture.legend(handles, labels, loc="outside lower center", ncols=max(2, len(shown)), fontsize="small")
    return figure


def _panel(axes: Axes, design: Design, shown: tuple[str, ...], curves: Curves, quantity: str) -> None:
    for index, series in enumerate(shown):
        line, marker = _STYLES[index]
        for row, group in enumerate(curves.groups):
            x_is_measured = design.x in _LABELS
            x = curves.y(series, design.x)[row] if x_is_measured else curves.x(quantity)
            label_parts = [group] if group else []
            if series and len(shown) > 1:
                label_parts.append(series)
            colour_index = row if group else index
            axes.plot(
                x,
                curves.y(series, quantity)[row],
                linestyle=line,
                marker=marker if len(x) <= _MAX_MARKERS else "",
                markerfacecolor="none",
                color=f"C{colour_index}",
                label=", ".join(label_parts),
            )
    axes.set(xlabel=_LABELS.get(design.x, design.x), ylabel=_LABELS[quantity])
    if design.x == "β":
        axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set_xlim(left=-0.01)
    axes.grid(alpha=0.3)
