"""What each of the paper's figures shows, and how it is laid out."""

import textwrap
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from remimo_baselines.figures.curves import Curves
from remimo_baselines.output.charts import EE, RE, SE, Axis, Chart, Curve
from remimo_baselines.output.drawing import draw_chart, own_look
from remimo_baselines.output.styles import styles

_MEASURED = {"re": RE, "se": SE, "ee": EE}
# Where colour tells groups apart, these tell the series apart.
_LINES_AND_MARKERS = (("-", "o"), ("--", "x"), (":", "+"))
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


@own_look({"font.size": 10})
def draw(design: Design, curves: Curves, method: str) -> Figure:
    """Draw one figure, whose caption ends in `method`."""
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
        draw_chart(axes, _chart(design, shown, curves, quantity))
    if has_legend:
        handles, labels = panels[0].get_legend_handles_labels()
        picture.legend(handles, labels, loc="outside lower center", ncols=max(2, len(shown)), fontsize="small")
    return figure


def _chart(design: Design, shown: tuple[str, ...], curves: Curves, quantity: str) -> Chart:
    drawn = []
    for index, series in enumerate(shown):
        for row, group in enumerate(curves.groups):
            x = curves.y(series, design.x)[row] if design.x in _MEASURED else curves.x(quantity)
            label = ", ".join(filter(None, [group, series if len(shown) > 1 else ""]))
            line, marker = _LINES_AND_MARKERS[index]
            style: dict[str, Any] = {"color": f"C{row}", "marker": marker, "mfc": "none"}
            if not group:  # The series are allocators, which look as they do in a report.
                style = styles(shown)[series]
            y = curves.y(series, quantity)[row]
            drawn.append(Curve(label, x.tolist(), y.tolist(), style | {"linestyle": line}))
    setting = Axis(design.x, design.x, may_be_logarithmic=design.x == "β")
    return Chart(_MEASURED.get(design.x, setting), _MEASURED[quantity], drawn)
