"""How the figures look."""

from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from remimo_baselines.figures.curves import Curves

_LABELS = {"re": "RE (bit/J/Hz)", "se": "SE (bit/s/Hz)", "ee": "EE (Mbit/J)"}
_STYLES = (("-", "o"), ("--", "x"), (":", "+"))
# With more points than this, markers would hide the line.
_MAX_MARKERS = 15


class Design(NamedTuple):
    """One figure: a panel for each quantity, against `x`, which is the swept setting or another quantity."""

    title: str
    x: str
    quantities: tuple[str, ...]
    series: tuple[str, ...] = ()
    """Those to show; without any, all."""


def draw(design: Design, curves: Curves) -> Figure:
    """Draw one figure. Colour tells the groups apart if there are several, and else the series."""
    figure = Figure(figsize=(2.4 + 4 * len(design.quantities), 4), layout="constrained")
    figure.suptitle(design.title, fontsize="medium")
    for axes, quantity in zip(
        figure.subplots(1, len(design.quantities), squeeze=False)[0], design.quantities, strict=True
    ):
        _panel(axes, design, curves, quantity)
    if len(figure.axes[0].lines) > 1:
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=max(2, len(curves.series)),
            fontsize="small",
        )
        figure.set_figheight(4.8)
    return figure


def _panel(axes: Axes, design: Design, curves: Curves, quantity: str) -> None:
    shown = design.series or curves.series
    for index, series in enumerate(shown):
        line, marker = _STYLES[index]
        for row, group in enumerate(curves.groups):
            x = curves.y(series, design.x)[row] if design.x in _LABELS else curves.x(quantity)
            axes.plot(
                x,
                curves.y(series, quantity)[row],
                linestyle=line,
                marker=marker if len(x) <= _MAX_MARKERS else "",
                markerfacecolor="none",
                color=f"C{row if group else index}",
                label=", ".join(filter(None, [group, series if len(shown) > 1 else ""])),
            )
    axes.set(xlabel=_LABELS.get(design.x, design.x), ylabel=_LABELS[quantity])
    if design.x == "β":
        axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set_xlim(left=-0.01)
    axes.grid(alpha=0.3)
