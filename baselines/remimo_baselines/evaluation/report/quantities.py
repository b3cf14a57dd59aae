"""What is plotted against a setting, in a run's report and in a sweep's."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from remimo_baselines.evaluation.problems.tasks import TASKS, task_of
from remimo_baselines.evaluation.running.rows import Row
from remimo_baselines.evaluation.statistics.intervals import LEAST_DROPS_SHOWN
from remimo_baselines.evaluation.statistics.summaries import field_interval, time_interval
from remimo_baselines.output import charts
from remimo_baselines.output.charts import Axis, Curve

BARS = "Points are means, and any bars are 95% intervals."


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


def share_axis(*settings: Mapping[str, Any]) -> Axis:
    """Return the axis of the share of `mm` in these runs. Its label spells that out, since "mm" reads as a length."""
    tasks = [task_of(each) for each in settings]
    score = "Fair RE" if all(task is TASKS["mobile"] for task in tasks) else "RE"
    label = f"{score} relative to the MM solver"
    if any(task is not TASKS["exact"] for task in tasks):  # The entry mm then gets less than the reference.
        label += "\nwith the true statistics"
    return Axis("share_of_mm", label)


def caption_against(setting: str, axis: Axis) -> str:
    """Return what a reader must know about a plot of means against a setting."""
    if setting == "p_max_dbm" and axis.name == RE.axis.name:
        return (
            f"{BARS} The RE can fall at high budgets: it weighs the SE by β / P_tot, and P_tot grows with the budget."
        )
    return BARS


def curve_of_means(
    name: str, x: Sequence[float], means: Sequence[Mapping[str, Any]], drops: Sequence[int], style: Mapping[str, Any]
) -> Curve:
    """Return a curve with the interval of each mean that rests on enough drops."""
    intervals = [
        (each["low"], each["high"]) if count >= LEAST_DROPS_SHOWN else None
        for each, count in zip(means, drops, strict=True)
    ]
    return Curve(name, x, [each["mean"] for each in means], style, intervals)
