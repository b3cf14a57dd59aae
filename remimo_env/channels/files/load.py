"""Read Ω from a file, and say how it was read."""

import logging
import math
import os
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from remimo_env.channels.axes import check_axes
from remimo_env.channels.estimation import estimate
from remimo_env.channels.files.arrays import as_drops, as_tracks
from remimo_env.channels.files.containers import Container, open_container
from remimo_env.channels.files.conversion import check_basis, to_omega
from remimo_env.channels.files.formats import TABLE, file_format
from remimo_env.channels.files.markers import ALLOCATION_MARKER, MARKED_AXES, SITE_MARKER, check_version
from remimo_env.channels.files.notation import ask_for_axes, default_layout, given_layout
from remimo_env.channels.files.outline import choose, shapes_in_words
from remimo_env.channels.files.panels import read_panel, read_port_order
from remimo_env.channels.files.selection import Selection, select
from remimo_env.channels.files.table import read_table
from remimo_env.channels.files.variables import Array, Group, naming
from remimo_env.channels.ports import OrderFit, PortSurvey
from remimo_env.channels.statistics import mean_gains
from remimo_env.model.checks import check_number
from remimo_env.model.panel import OWN_PORT_ORDER, Panel, check_port_order
from remimo_env.model.precoding import Basis, antenna_numbers
from remimo_env.model.units import FloatArray

# Squares of such gains stay far from overflow.
_MAX_GAIN_DB = 400
# Real gains span many decades. Values that all lie in this range are a pathloss in dB.
_PATHLOSS_DB = (50, 250)
# The share of the power that may lie in one constant. Two users of whom one drowns the other can reach a half.
_MAX_OFFSET_SHARE = 0.6
# Fewer fading entries than this may pass that share by chance.
_FEWEST_FOR_OFFSET = 16


class Reading(NamedTuple):
    """A file's channels, and how they came about."""

    omega: FloatArray
    """(drops, K, N, M), or (episodes, steps, K, N, M) for tracks."""
    how: str
    mismatch: FloatArray | None = None
    """Each user's, as from `model_mismatch`, if Ω was estimated; zero unless it was asked for."""
    basis: Basis = None
    """The beams that Ω refers to, as given or as stored. Without it, a ULA's."""
    assumed: bool = False
    """Whether neither the caller nor the file said what the axes are."""
    doubts: tuple[str, ...] = ()
    """The warnings, if the file may well mean something else."""
    port_order: str = OWN_PORT_ORDER
    """How the file, or the one that it was converted from, lists the panel's ports."""
    order_fits: dict[str, OrderFit] | None = None
    """How well each order of the ports suits the data, if Ω was estimated on a panel."""

    @property
    def panel(self) -> Panel | None:
        """The panel, if the beams were given or stored as one."""
        return self.basis if isinstance(self.basis, Panel) else None


def load_omega(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | None = None,
    gain_db: float | None = None,
    *,
    basis: Basis = None,
    port_order: str = OWN_PORT_ORDER,
) -> FloatArray:
    """Read coupling matrices from a .npy, .npz, .mat, .h5 or .csv file. Nothing is normalised unasked.

    Args:
        path: The file.
        variable: Which array, or a path to it through structs and groups, such as "data.H". Needed unless it is
            the only array, or named omega. Several variables are read as the cells of one cell array: a list such as
            "H_r,H_i" in its own order, and a pattern such as "H_*" in the order of the numbers in the names.
        axes: One letter per axis, as the file's author sees them: d drop, k user, n user antenna, m beam or
            base-station antenna (b if complex data is in beams already), s sample (may repeat), t time step, c real
            and imaginary part. Letters before a colon name the axes of the cells and struct arrays on the way, as in
            "d:mk". Complex data, and "kmm", go through `estimate_omega`. Without `axes`, only real "knm" or "dknm"
            with m the longest of the last three is read, and the reading is reported unless remimo wrote the file.
        gain_db: Rescale each user to this mean gain, for example -120. A user's track is rescaled as a whole.
        basis: As for `estimate_omega`.
        port_order: How the file lists the ports of the `Panel` in `basis`: p, r and c for polarisation, row and
            column, the slowest first. QuaDRiGa's 3gpp-3d panel is "crp". The beams keep the panel's own numbers.

    Returns:
        (drops, K, N, M) linear gains; (episodes, steps, K, N, M) with a t, or from a file of tracks.

    Raises:
        ValueError: The file is damaged, ambiguous or past the limits. The message names the remedy.
        OSError: It cannot be opened.
    """
    return load_reading(path, variable, axes, gain_db, basis, port_order).omega


def load_reading(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | None = None,
    gain_db: float | None = None,
    basis: Basis = None,
    port_order: str | None = None,
) -> Reading:
    """Do `load_omega`, and keep what else the file says."""
    reading = read_channels(Path(path), variable, axes, gain_db, basis, port_order, assess=False)
    if basis is not None and (reading.mismatch is None or "b" in str(axes).lower()):
        raise ValueError(f"{path}: a basis applies to antenna-domain data only, and this file is in beams already")
    if reading.assumed and not reading.doubts:
        # No shape shows that drops and users are swapped. This is the documented order, though, so it is only
        # logged, and a program that takes warnings as errors runs on.
        logging.getLogger("remimo").warning("%s: read %s; give axes to confirm that", path, reading.how)
    return reading


def read_channels(
    path: Path,
    variable: str | None,
    axes: str | None,
    gain_db: float | None,
    basis: Basis,
    port_order: str | None,
    assess: bool,
) -> Reading:
    """Read a file. With `assess`, measure the mismatch of complex data too.

    A `basis` and a `port_order` that are None are those that remimo stored in the file, if it did.
    """
    port_order = None if port_order is None else check_port_order(port_order)
    axes = None if axes is None else check_axes(axes)
    if variable is not None and not isinstance(variable, str):
        raise ValueError(f"variable must be text such as 'data.H', 'H_r,H_i' or 'H_*', got {variable!r}")
    if gain_db is not None and abs(check_number("gain_db", gain_db, signed=True)) > _MAX_GAIN_DB:
        raise ValueError(f"gain_db must be within ±{_MAX_GAIN_DB} dB, got {gain_db:g}")
    with naming(path):
        if file_format(path) == TABLE:
            if variable is not None or axes is not None:
                raise ValueError("variable and axes do not apply to CSV: its columns say what is what")
            omega, how = read_table(path)
            reading = Reading(as_tracks(omega) if omega.ndim == 5 else as_drops(omega), how, basis=basis)
            reading = reading._replace(port_order=port_order or OWN_PORT_ORDER)
            check_basis(basis, beams=omega.shape[-1])
        else:
            with open_container(path) as container:
                reading = _read_container(container, variable, axes, basis, port_order, assess)
        antenna_numbers(reading.basis, reading.port_order)  # It refuses an order without a panel.
        if reading.mismatch is None:
            _check_not_pathloss(reading.omega)
    for doubt in reading.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    if gain_db is None:
        return reading
    omega = reading.omega
    mean = mean_gains(omega)
    omega /= np.where(mean > 0, mean, 1)[..., None, None]
    omega *= 10 ** (gain_db / 10)
    return reading._replace(how=f"{reading.how}, each user rescaled to {gain_db:g} dB")


def _read_container(
    container: Container, variable: str | None, axes: str | None, basis: Basis, port_order: str | None, assess: bool
) -> Reading:
    root = container.root
    marked_axes = _marked_axes(root)
    if port_order is None:
        is_stored = marked_axes and "port_order" in root.names
        port_order = read_port_order(root.member("port_order")) if is_stored else OWN_PORT_ORDER
    if variable is None:
        if SITE_MARKER in root.names:
            raise ValueError("it holds a site: load_site reads it, and its method omega gives the channels")
        if ALLOCATION_MARKER in root.names and not marked_axes:
            raise ValueError("it holds an allocation from remimo solve, not channels")
        variable = choose(root, axes)
    elif "" in root.names:
        raise ValueError("variable does not apply to .npy, which holds one array without a name")
    try:
        selection = select(root, variable)
        if axes is None and marked_axes and variable == "omega":
            axes = marked_axes
            # A user may have squeezed omega and kept the marker. Nothing then shows which axis is gone.
            if selection.levels or selection.is_complex or len(selection.shape) < len(axes):
                changed = f"remimo wrote it as {axes!r}, but it was changed to the shape {selection.shape}"
                raise ValueError(f"{changed}: {ask_for_axes(selection)}")
        reading = _read_selection(selection, axes, container.format, basis, port_order, assess)
    except ValueError as error:
        raise ValueError(f"variable {variable!r}: {error}" if variable else str(error)) from None
    if basis is None and marked_axes and "panel" in root.names:
        basis = read_panel(root.member("panel"))
        check_basis(basis, beams=reading.omega.shape[-1])
    elif basis is None and marked_axes and "basis" in root.names:
        basis = select(root, "basis").arrays[0].read()
    subject = f"variable {variable!r}" if variable else "the array"
    if selection.names and "*" in variable:
        subject += f" ({selection.names[0]!r} to {selection.names[-1]!r})"
    return reading._replace(how=f"{subject} {reading.how}", basis=basis, port_order=port_order)


def _read_selection(
    selection: Selection, axes: str | None, kind: str, basis: Basis, port_order: str, assess: bool
) -> Reading:
    from_matlab = kind == ".mat"
    if axes:
        layout, doubt = given_layout(selection, axes, from_matlab)
    else:
        layout, doubt = default_layout(selection, from_numpy=kind in (".npy", ".npz"))
    antennas = None if "b" in layout.axes else basis
    survey = PortSurvey(antennas) if isinstance(antennas, Panel) else None
    estimate_from = partial(estimate, basis=antennas, with_mismatch=assess, port_order=port_order, survey=survey)
    omega, mismatch, offset = to_omega(selection, layout, from_matlab, basis, estimate_from)
    doubts = [doubt]
    how = f"of shape {shapes_in_words(selection.levels, selection.shape)}, as axes {layout.axes!r}"
    if selection.empty_cells:
        how += f", with {selection.empty_cells:,} empty cells as users without a channel"
    if mismatch is not None:
        how += f", estimated from {'beam' if 'b' in layout.axes else 'antenna'}-domain data"
        doubts.append(_offset_warning(omega, offset))
    fits = None
    if survey is not None and survey.covariances:
        how += f" with its ports in the order {port_order}"
        fits = survey.fits()
        doubts.append(survey.warning(fits, port_order))
    if "t" not in layout.axes:
        omega = omega[:, 0]
        if mismatch is not None:
            mismatch = mismatch[:, 0]
    found = tuple(filter(None, doubts))
    return Reading(omega, how, mismatch, assumed=axes is None, doubts=found, order_fits=fits)


def _offset_warning(omega: FloatArray, offset: complex) -> str | None:
    """Data for neural networks is often shifted into the range from 0 to 1. The shift then drowns the channels."""
    gains = mean_gains(omega.reshape(-1, *omega.shape[-2:]))
    users = np.count_nonzero(gains)
    if users < 2 or omega.size < _FEWEST_FOR_OFFSET:
        return None
    if abs(offset) ** 2 <= _MAX_OFFSET_SHARE * users * gains.sum():
        return None
    return (
        f"all users are alike: most of their power is one constant, {offset / users:.2g}; "
        "if the data was stored with such an offset, subtract it first"
    )


def _marked_axes(root: Group) -> str | None:
    """Check the format version of a file that remimo wrote, and return the axes of its omega."""
    axes = None
    for name in MARKED_AXES:
        if name in root.names:
            marker = root.member(name)
            axes = MARKED_AXES[name]
            version = None
            if isinstance(marker, Array) and math.prod(marker.shape) == 1:
                version = marker.read().item()
            check_version(version)
    return axes


def _check_not_pathloss(omega: FloatArray) -> None:
    if omega.min() >= _PATHLOSS_DB[0] and omega.max() <= _PATHLOSS_DB[1]:
        raise ValueError(
            f"all values are from {omega.min():.0f} to {omega.max():.0f}, and look like dB of pathloss; "
            "convert them to linear gains with 10 ** (-omega / 10)"
        )
