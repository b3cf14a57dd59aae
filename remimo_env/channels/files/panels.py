"""A panel in a channel or allocation file: its arguments as one row of numbers, which MATLAB reads too."""

from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np

from remimo_env.channels.files.variables import Array, Variable, damaged
from remimo_env.model.panel import ELEMENTS, Panel
from remimo_env.model.units import FloatArray


def panel_numbers(panel: Panel) -> FloatArray:
    """Return the row. The element is its place in `ELEMENTS`."""
    return np.array([*astuple(panel)[:-1], ELEMENTS.index(panel.element)], float)


def read_panel(stored: Variable) -> Panel:
    """Undo `panel_numbers`."""
    if isinstance(stored, Array) and stored.shape in ((7,), (1, 7)):
        with suppress(KeyError, TypeError, ValueError):
            numbers = stored.read().ravel().tolist()
            arguments: list[Any] = [int(number) if number % 1 == 0 else number for number in numbers]
            elements_by_number = dict(enumerate(ELEMENTS))  # Unlike a tuple, a dict refuses a negative number.
            arguments[-1] = elements_by_number[arguments[-1]]
            return Panel(*arguments)
    raise damaged("its variable 'panel' is not as remimo wrote it")
