"""A chart's points as a CSV file, for users who draw it themselves."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from remimo_baselines.output.charts import Chart, by_name
from remimo_baselines.output.files import write_csv


def write_numbers(path: Path, chart: Chart) -> None:
    """Write one row for each point. The curves are numbered, since pgfplots filters by numbers."""
    columns = ("curve", chart.x.name, "value", "low", "high", "quantity", "allocator")
    write_csv(path, columns, _rows(chart), text_columns=2)


def _rows(chart: Chart) -> Iterator[tuple[Any, ...]]:
    for number, curve in enumerate(by_name(chart.curves)):
        intervals = curve.intervals or [None] * len(curve.x)
        for x, y, interval in zip(curve.x, curve.y, intervals, strict=True):
            low, high = interval or (None, None)
            yield number, x, y, low, high, chart.y.name, curve.name
