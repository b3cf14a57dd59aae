"""What a plot shows, as plain numbers. `drawing.py` draws them, and `write_numbers` saves them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from remimo_baselines.output.files import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Axis(NamedTuple):
    """A quantity along one side of a chart."""

    name: str
    """What a CSV file calls it."""
    label: str
    may_be_logarithmic: bool = False
    """Whether values that are far apart get a logarithmic scale."""
    is_setting: bool = False
    """Whether the values were chosen, and not measured. A few such values are the ticks."""


RE = Axis("re", "RE (bit/J/Hz)")
SE = Axis("se", "SE (bit/s/Hz)")
EE = Axis("ee_mbit_per_j", "EE (Mbit/J)")
SHARE = Axis("share_of_mm", "Share of mm")
TIME = Axis("time_ms", "Time per decision (ms)", may_be_logarithmic=True)


class Curve(NamedTuple):
    """One entry's points."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    style: Mapping[str, Any]
    """Matplotlib's keywords, with a colour."""
    intervals: Sequence[tuple[float, float] | None] = ()
    """The bounds of each y, where there are some."""
    has_bars: bool = True
    """Whether the intervals are drawn."""
    shift: float = 0.0
    """Added to x in the picture alone, so that bars at one place do not hide each other."""


class Chart(NamedTuple):
    """One panel of a plot."""

    x: Axis
    y: Axis
    curves: Sequence[Curve]


class Plot(NamedTuple):
    """A picture, with the charts that it shows. They share their x."""

    title: str
    caption: str
    figure: "Figure"
    charts: Sequence[Chart]


def write_numbers(path: Path, charts: Sequence[Chart]) -> None:
    """Write one row for each point. The last column numbers the curves, since pgfplots filters by numbers."""
    columns = ("allocator", "quantity", charts[0].x.name, "value", "low", "high", "curve")
    write_csv(path, columns, _rows(charts))


def _rows(charts: Iterable[Chart]) -> Iterator[tuple[Any, ...]]:
    curves = ((chart.y.name, curve) for chart in charts for curve in chart.curves)
    for number, (quantity, curve) in enumerate(curves):
        intervals = curve.intervals or [None] * len(curve.x)
        for x, y, interval in zip(curve.x, curve.y, intervals, strict=True):
            low, high = interval or (None, None)
            yield curve.name, quantity, x, y, low, high, number
