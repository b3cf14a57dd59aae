"""A panel in a channel or allocation file: its arguments and its port order as numbers, which MATLAB reads too."""

from contextlib import suppress
from dataclasses import astuple
from typing import Any

import numpy as np

from remimo_env.channels.files.variables import Array, Variable, damaged
from remimo_env.model.panel import ELEMENTS, OWN_PORT_ORDER, PORT_ORDERS, Panel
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


def port_order_numbers(port_order: str) -> FloatArray:
    """Return the order with 0, 1 and 2 for p, r and c."""
    return np.array([OWN_PORT_ORDER.index(letter) for letter in port_order], float)


def read_port_order(stored: Variable) -> str:
    """Undo `port_order_numbers`."""
    if isinstance(stored, Array) and stored.shape in ((3,), (1, 3)):
        numbers = stored.read().ravel()
        for port_order in PORT_ORDERS:
            if np.array_equal(numbers, port_order_numbers(port_order)):
                return port_order
    raise damaged("its variable 'port_order' is not as remimo wrote it")
