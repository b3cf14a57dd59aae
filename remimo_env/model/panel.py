"""A base station's antennas on a flat panel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from remimo_env.model.checks import MAX_BEAMS, check_count, check_name, check_number
from remimo_env.model.units import ComplexArray, IntArray

ELEMENTS = ("isotropic", "sector")
_MAX_ELEMENTS_PER_PORT = 64
# How a file may list the ports: by polarisation, row and column, the slowest first.
OWN_PORT_ORDER = "prc"
PORT_ORDERS = (OWN_PORT_ORDER, "pcr", "rpc", "rcp", "cpr", "crp")


@dataclass(frozen=True)
class Panel:
    """A grid of antenna ports. The first three arguments say how the beams lie, and only a `Site` needs the others.

    Ports and beams have the number (polarisation · rows + row) · columns + column.

    Args:
        rows: Ports above each other.
        columns: Ports side by side, half a wavelength apart.
        polarisations: One is vertical. Two are slanted, by −45° and then by +45°.
        elements_per_port: Elements above each other that one port feeds.
        vertical_spacing: Wavelengths from one element to the next above it.
        downtilt_deg: How far below the horizon the elements of a port are phased to point.
        element: "isotropic", or "sector" for TR 38.901's: 65° wide, 8 dBi, and at most 30 dB weaker to the back.

    Example:
        >>> unit = Panel(4, 8, 2, elements_per_port=3, vertical_spacing=0.7, downtilt_deg=6, element="sector")
        >>> unit.beams, unit.basis.shape
        (64, (64, 64))
    """

    rows: int
    columns: int
    polarisations: int = 1
    elements_per_port: int = 1
    vertical_spacing: float = 0.5
    downtilt_deg: float = 0.0
    element: str = "isotropic"

    def __post_init__(self) -> None:
        limits = {"rows": None, "columns": None, "polarisations": 2, "elements_per_port": _MAX_ELEMENTS_PER_PORT}
        checked: dict[str, Any] = {}
        for name, limit in limits.items():
            checked[name] = check_count(name, getattr(self, name), limit=limit)
        checked["vertical_spacing"] = check_number("vertical_spacing", self.vertical_spacing, positive=True)
        checked["downtilt_deg"] = check_number("downtilt_deg", self.downtilt_deg, signed=True)
        vars(self).update(checked)  # The dataclass is frozen, so plain assignment would fail.
        check_count("the number of the panel's ports", self.beams, limit=MAX_BEAMS)
        check_name("element", self.element, ELEMENTS)
        if abs(self.downtilt_deg) > 90:
            raise ValueError(f"downtilt_deg must be from -90 to 90, got {self.downtilt_deg:g}")

    @property
    def shape(self) -> tuple[int, int, int]:
        """(polarisations, rows, columns): reshape an axis of beams to this, to see them as they lie."""
        return self.polarisations, self.rows, self.columns

    @property
    def beams(self) -> int:
        """M, which is also the number of ports."""
        return self.polarisations * self.rows * self.columns

    @property
    def basis(self) -> ComplexArray:
        """The (M, M) unitary V with one beam per column: the 2-D DFT within each polarisation."""
        ports = np.eye(self.beams).reshape(self.beams, *self.shape)
        return np.fft.fft2(ports, norm="ortho").reshape(self.beams, self.beams)


UNIT_64T64R = Panel(4, 8, 2, elements_per_port=3, vertical_spacing=0.7, downtilt_deg=6, element="sector")


def grid_name(panel: Panel) -> str:
    """Return "4x8x2": rows, columns and polarisations, as the command line takes them."""
    return f"{panel.rows}x{panel.columns}x{panel.polarisations}"


def listed_ports(panel: Panel, port_order: str) -> IntArray:
    """Return the panel's own number of each port of a list in this order."""
    numbers = np.arange(panel.beams).reshape(panel.shape)
    return numbers.transpose([OWN_PORT_ORDER.index(letter) for letter in port_order]).ravel()


def check_port_order(port_order: Any) -> str:
    """Return one of `PORT_ORDERS`, which may be given in any case."""
    if not isinstance(port_order, str) or port_order.lower() not in PORT_ORDERS:
        raise ValueError(
            "the port order must have the letters p, r and c for polarisation, row and column, the slowest first: "
            f"one of {', '.join(PORT_ORDERS)}, got {port_order!r}"
        )
    return port_order.lower()


def check_panel(panel: Any, beams: int | None = None) -> None:
    """Refuse anything but a `Panel`. If `beams` is given, also refuse a panel with another number of beams."""
    if not isinstance(panel, Panel):
        raise ValueError(f"panel must be a remimo_env.Panel, such as Panel(4, 8, 2), got {panel!r}")
    if beams is not None and beams != panel.beams:
        raise ValueError(
            f"the panel {grid_name(panel)} (rows, columns, polarisations) has {panel.beams} beams, "
            f"but omega has {beams}"
        )
