"""What is plotted against a setting, in a run's report and in a sweep's."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.intervals import LEAST_DROPS_SHOWN
from remimo_baselines.evaluation.statistics.summaries import field_interval, time_interval
from remimo_baselines.output import charts
from remimo_baselines.output.charts import Axis, Curve


class Quantity(NamedTuple):
    """A field of the rows."""

    field: str
    title: str
    axis: Axis
    unit: float = 1.0
    """The axis's unit, in that of the field."""

    def interval(self, rows: Sequence[Row]) -> dict[str, Any]:
        """Return the mean of some rows with its bounds, in the axis's unit."""
        found: Mapping[str, Any] = time_interval(rows) if self == TIME else field_interval(rows, self.field)
        return {name: None if value is None else value / self.unit for name, value in found.items()}


RE = Quantity("re", "RE", charts.RE)
FAIR_RE = Quantity("re", "Fair RE", charts.RE._replace(label=f"Fair {charts.RE.label}"))
SE = Quantity("se", "SE", charts.SE)
EE = Quantity("ee", "EE", charts.EE, 1e6)
TIME = Quantity("seconds", "Time", charts.TIME, 1e-3)


def efficiencies(rows: Sequence[Row]) -> tuple[Quantity, ...]:
    """Return the RE, the SE and the EE, as these rows have them."""
    return FAIR_RE if all(row.steps for row in rows) else RE, SE, EE


def curve_of_means(
    name: str, x: Sequence[float], means: Sequence[Mapping[str, Any]], drops: Sequence[int], style: Mapping[str, Any]
) -> Curve:
    """Return a curve with the interval of each mean that rests on enough drops."""
    intervals = [
        (each["low"], each["high"]) if count >= LEAST_DROPS_SHOWN else None
        for each, count in zip(means, drops, strict=True)
    ]
    return Curve(name, x, [each["mean"] for each in means], style, intervals)
