"""Measured points, averaged over drops."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from remimo_baselines.figures.experiments import Point
from remimo_env.model.units import FloatArray


class Curves:
    """One experiment's means."""

    def __init__(self, points: Iterable[Point]) -> None:
        values = defaultdict(list)
        for point in points:
            key = (point.group, point.series, point.x, point.quantity)
            values[key].append(point.value)
        self.means = [Point(*key, float(np.mean(each))) for key, each in values.items()]
        self.groups = list(dict.fromkeys(point.group for point in self.means))
        self.series = list(dict.fromkeys(point.series for point in self.means))

    def x(self, quantity: str) -> FloatArray:
        """Return where a quantity was measured."""
        return np.unique([point.x for point in self.means if point.quantity == quantity])

    def y(self, series: str, quantity: str) -> FloatArray:
        """Return (groups, x) means."""
        chosen = [point.value for point in self.means if (point.series, point.quantity) == (series, quantity)]
        return np.reshape(chosen, (len(self.groups), -1))
