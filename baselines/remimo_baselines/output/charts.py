"""What a plot shows, as plain numbers. `drawing.py` draws them, and `numbers.py` saves them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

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
    is_batched: bool = False
    """Whether its times are those of batches, divided by their size."""


class Chart(NamedTuple):
    """Curves between two axes."""

    x: Axis
    y: Axis
    curves: Sequence[Curve]


class Plot(NamedTuple):
    """A picture, with the chart that it shows."""

    title: str
    caption: str
    figure: "Figure"
    chart: Chart


def by_name(curves: Iterable[Curve]) -> list[Curve]:
    """Return curves in the order of legends and of CSV files. Unlike the rank, it is the same in every run."""
    return sorted(curves, key=lambda curve: (curve.name.casefold(), curve.name))
