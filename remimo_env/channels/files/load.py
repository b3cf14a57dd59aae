"""Read Ω or the samples behind it from a file, and say how it was read."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from remimo_env.channels.arrays import as_drops, as_tracks
from remimo_env.channels.axes import check_axes
from remimo_env.channels.estimation import Estimate, estimate
from remimo_env.channels.files.containers import open_container
from remimo_env.channels.files.conversion import check_basis, holds_gains, to_omega
from remimo_env.channels.files.formats import TEXT, file_format
from remimo_env.channels.files.markers import ALLOCATION_MARKER, MARKED_AXES, SITE_MARKER, check_version
from remimo_env.channels.files.matrix import read_matrix
from remimo_env.channels.files.notation import ASK_FOR_AXES, ask_for_axes, fit_axes
from remimo_env.channels.files.outline import choose, shapes_in_words
from remimo_env.channels.files.panels import read_panel, read_port_order
from remimo_env.channels.files.selection import Selection, select
from remimo_env.channels.files.table import find_header, read_table
from remimo_env.channels.files.text import open_lines
from remimo_env.channels.files.variables import Array, Group, check_entries, naming
from remimo_env.channels.mistakes import check_digits, check_no_offset, check_not_pathloss
from remimo_env.channels.ports import ASK_FOR_PORT_ORDER, OrderFit, PortSurvey, has_several_orders
from remimo_env.channels.samples import Samples
from remimo_env.channels.statistics import mean_gains
from remimo_env.model.checks import check_count, check_number
from remimo_env.model.panel import OWN_PORT_ORDER, Panel, check_port_order, grid_name
from remimo_env.model.precoding import Basis, antenna_numbers
from remimo_env.model.units import ComplexArray, FloatArray

# Squares of such gains stay far from overflow.
_MAX_GAIN_DB = 400


class ReadOptions(NamedTuple):
    """The arguments of `load_omega`, and what else is wanted of a file."""

    variable: str | None = None
    axes: str | None = None
    gain_db: float | None = None
    basis: Basis = None
    """Without it, the one that remimo stored in the file, if it did. The same holds for the next."""
    port_order: str | None = None
    with_mismatch: bool = False
    keep_samples: bool = False
    compare_orders: bool = False
    """Whether to find `order_fits`. Since that is how users learn the order, none is needed then."""


class Reading(NamedTuple):
    """A file's channels, and how they came about."""

    omega: FloatArray
    """(drops, K, N, M), or (episodes, steps, K, N, M) for tracks."""
    how: str
    mismatch: FloatArray | None = None
    """Each user's, as from `model_mismatch`, if Ω was estimated; zero unless it was asked for."""
    basis: Basis = None
    """The beams that Ω refers to, as given or as stored. Without it, a ULA's."""
    port_order: str = OWN_PORT_ORDER
    """How the file, or the one that it was converted from, lists the panel's ports."""
    order_fits: dict[str, OrderFit] | None = None
    """How well each order of the ports suits the data."""
    samples: Samples | None = None
    """If they were asked for, and the file has drops of complex channels."""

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
    port_order: str | None = None,
) -> FloatArray:
    """Read coupling matrices from a .npy, .npz, .mat, .h5, .csv or .txt file. Nothing is normalised unasked.

    Args:
        path: The file.
        variable: Which array, or a path to it through structs and groups, such as "data.H". Needed unless it is
            the only matrix, or named omega. Several variables are read as the cells of one cell array: a list such as
            "H_r,H_i" in its own order, and a pattern such as "H_*" in the order of the numbers in the names.
        axes: One letter per axis, as the file's author sees them: d drop, k user, n user antenna, m beam or
            base-station antenna (b if complex data is in beams already), s sample, p path, t time step, c real
            and imaginary part. Letters before a colon name the axes of the cells and struct arrays on the way, as in
            "d:mk". Complex data, and "kmm", go through `estimate_omega`. With `axes`, text is a bare matrix. They are
            needed, except for remimo's own files, long tables, and NumPy's files of real "dknm" gains.
        gain_db: Rescale each user to this mean gain, for example -120. A user's track is rescaled as a whole.
        basis: As for `estimate_omega`.
        port_order: How the file lists the ports of the `Panel` in `basis`: p, r and c for polarisation, row and
            column, the slowest first. Complex data on a panel needs it. The beams keep the panel's own numbers.

    Returns:
        (drops, K, N, M) linear gains; (episodes, steps, K, N, M) with a t, or from a file of tracks.

    Raises:
        ValueError: The file is damaged, ambiguous or past the limits. The message names the remedy.
        OSError: It cannot be opened.
    """
    reading = read_channels(Path(path), ReadOptions(variable, axes, gain_db, basis, port_order))
    if basis is not None and (reading.mismatch is None or "b" in str(axes).lower()):
        raise ValueError(f"{path}: a basis applies to antenna-domain data only, and this file is in beams already")
    return reading.omega


def load_samples(
    path: str | os.PathLike[str],
    variable: str | None = None,
    axes: str | None = None,
    gain_db: float | None = None,
    *,
    basis: Basis = None,
    port_order: str | None = None,
    count: int | None = None,
) -> ComplexArray:
    """Read the complex channels from which `load_omega` estimates Ω. The arguments are the same, and so are the errors.

    Paths are added up at random phases, from a fixed seed. With `count`, a user has at most that many samples.

    Returns:
        (drops, K, N, M, S) channels on the antennas, in a panel's own order of ports. Zeros pad users with fewer
        antennas. If users differ in their number of samples, it is a masked array.
    """
    count = None if count is None else check_count("count", count)
    samples = read_channels(
        Path(path), ReadOptions(variable, axes, gain_db, basis, port_order, keep_samples=True)
    ).samples
    with naming(Path(path)):
        if samples is None:
            raise ValueError("it holds gains, covariances or tracks, and no drops of complex channels: use load_omega")
        check_entries(samples.shape(count))
        return samples.on_antennas(count)


def read_channels(path: Path, options: ReadOptions) -> Reading:
    """Do `load_omega`, and keep what else the file says."""
    options = _checked(options)
    with naming(path):
        kind = file_format(path)
        reading = _read_text(path, options) if kind == TEXT else _read_container(path, kind, options)
        antenna_numbers(reading.basis, reading.port_order)  # It refuses an order without a panel.
        if reading.mismatch is None:
            check_not_pathloss(reading.omega)
    return reading if options.gain_db is None else _rescaled(reading, options.gain_db)


def _checked(options: ReadOptions) -> ReadOptions:
    if options.variable is not None and not isinstance(options.variable, str):
        raise ValueError(f"variable must be text such as 'data.H', 'H_r,H_i' or 'H_*', got {options.variable!r}")
    if options.gain_db is not None and abs(check_number("gain_db", options.gain_db, signed=True)) > _MAX_GAIN_DB:
        raise ValueError(f"gain_db must be within ±{_MAX_GAIN_DB} dB, got {options.gain_db:g}")
    return options._replace(
        axes=None if options.axes is None else check_axes(options.axes),
        port_order=None if options.port_order is None else check_port_order(options.port_order),
    )


def _rescaled(reading: Reading, gain_db: float) -> Reading:
    omega = reading.omega
    mean = mean_gains(omega)
    mean[mean == 0] = 1
    omega /= mean[..., None, None]
    omega *= 10 ** (gain_db / 10)
    samples = reading.samples and reading.samples._replace(scales=10 ** (gain_db / 20) / mean**0.5)
    return reading._replace(how=f"{reading.how}, each user rescaled to {gain_db:g} dB", samples=samples)


def _read_text(path: Path, options: ReadOptions) -> Reading:
    if options.variable is not None:
        raise ValueError("variable does not apply to text, which holds one table or matrix")
    with open_lines(path) as lines:
        header = find_header(lines)
        if options.axes is not None and not header.missing:
            raise ValueError("axes do not apply to a long table: its columns say what is what")
        values, how, step = read_table(lines, header) if options.axes is None else read_matrix(lines, options.axes)
    if options.axes is None:
        check_basis(options.basis, beams=values.shape[-1])
        omega = as_tracks(values) if values.ndim == 5 else as_drops(values)
        reading = Reading(omega, how, basis=options.basis, port_order=options.port_order or OWN_PORT_ORDER)
    else:
        matrix = Array(values.shape, values.dtype.kind == "c", lambda: values)
        reading = _read_selection(Selection((), [matrix], [0], []), how, options, from_matlab=False)
    check_digits(reading.omega, step, of_amplitudes=values.dtype.kind == "c")
    return reading


def _read_container(path: Path, kind: str, options: ReadOptions) -> Reading:
    with open_container(path) as root:
        marked_axes = _marked_axes(root)
        if options.port_order is None and marked_axes and "port_order" in root.names:
            options = options._replace(port_order=read_port_order(root.member("port_order")))
        variable = _variable(root, options, is_own=marked_axes is not None)
        try:
            selection = select(root, variable)
            if options.axes is None:
                known_axes = marked_axes if variable == "omega" else None
                options = options._replace(axes=_known_axes(selection, known_axes, kind, options))
            subject = f"variable {variable!r}" if variable else "the array"
            if "*" in variable and "c" in str(options.axes).rpartition(":")[0]:  # H_i would come before H_r.
                raise ValueError("a pattern has no order for c: list the real part, a comma, and the imaginary part")
            if selection.names and "*" in variable:
                subject += f" ({selection.names[0]!r} to {selection.names[-1]!r})"
            reading = _read_selection(selection, subject, options, from_matlab=kind == ".mat")
        except ValueError as error:
            raise ValueError(f"variable {variable!r}: {error}" if variable else str(error)) from None
        if options.basis is None and marked_axes and "panel" in root.names:
            reading = reading._replace(basis=read_panel(root.member("panel")))
            check_basis(reading.basis, beams=reading.omega.shape[-1])
        elif options.basis is None and marked_axes and "basis" in root.names:
            reading = reading._replace(basis=select(root, "basis").arrays[0].read())
    return reading


def _marked_axes(root: Group) -> str | None:
    """Check the format version of a file that remimo wrote, and return the axes of its omega."""
    axes = None
    for name in MARKED_AXES:
        if name in root.names:
            marker = root.member(name)
            axes = MARKED_AXES[name]
            is_number = isinstance(marker, Array) and math.prod(marker.shape) == 1
            check_version(marker.read().item() if is_number else None)  # type: ignore[union-attr]
    return axes


def _variable(root: Group, options: ReadOptions, is_own: bool) -> str:
    """Return the variable to read."""
    if options.variable is not None:
        if "" in root.names:
            raise ValueError("variable does not apply to .npy, which holds one array without a name")
        return options.variable
    if SITE_MARKER in root.names:
        raise ValueError("it holds a site: load_site reads it, and its method omega gives the channels")
    if ALLOCATION_MARKER in root.names and not is_own:
        raise ValueError("it holds an allocation from remimo solve, not channels")
    try:
        return choose(root, options.axes)
    except ValueError as error:  # All that is missing is asked for at once.
        also = f". Also {ASK_FOR_AXES}" if options.axes is None and root.names else ""
        raise ValueError(f"{error}{also}{_also_port_order(options)}") from None


def _known_axes(selection: Selection, marked_axes: str | None, kind: str, options: ReadOptions) -> str:
    """Return the axes of a file that remimo wrote, or of NumPy's gains, which are as for an array. Or ask for them."""
    axes = marked_axes or ("dknm" if kind in (".npy", ".npz") else None)
    if axes and not selection.levels and not selection.is_complex and len(selection.shape) == len(axes):
        return axes
    finding = f"{selection} do not show which axis is which"
    if marked_axes:  # A user may have squeezed omega and kept the marker.
        finding = f"remimo wrote it as {marked_axes!r}, but it was changed to the shape {selection.shape}"
    raise ValueError(f"{finding}: {ask_for_axes(selection)}{_also_port_order(options)}")


def _lacks_port_order(options: ReadOptions) -> bool:
    return options.port_order is None and has_several_orders(options.basis) and not options.compare_orders


def _also_port_order(options: ReadOptions) -> str:
    return f". For complex data on the antennas, also {ASK_FOR_PORT_ORDER}" if _lacks_port_order(options) else ""


def _read_selection(selection: Selection, subject: str, options: ReadOptions, from_matlab: bool) -> Reading:
    layout = fit_axes(selection, str(options.axes), from_matlab)
    check_basis(options.basis, beams=layout.sizes["m"])
    antennas = None if "b" in layout.axes or holds_gains(selection, layout) else options.basis
    if isinstance(antennas, Panel) and _lacks_port_order(options):
        raise ValueError(f"{selection} do not show how the {grid_name(antennas)} ports lie: {ASK_FOR_PORT_ORDER}")
    survey = None
    if isinstance(antennas, Panel) and options.compare_orders and has_several_orders(antennas):
        survey = PortSurvey(antennas)
    port_order = options.port_order or OWN_PORT_ORDER
    keeps = options.keep_samples and "t" not in layout.axes

    def estimate_from(values: np.ndarray, axes: str) -> Estimate:
        return estimate(values, axes, antennas, options.with_mismatch, port_order, survey, keeps)

    omega, mismatch, offset, by_user = to_omega(selection, layout, from_matlab, estimate_from)
    how = f"{subject} of shape {shapes_in_words(selection.levels, selection.shape)}, as axes {layout.axes!r}"
    if selection.empty_cells:
        how += f", with {selection.empty_cells:,} empty cells as users without a channel"
    if mismatch is not None:
        check_no_offset(omega, offset)
        how += f", estimated from {'beam' if 'b' in layout.axes else 'antenna'}-domain data"
    if antennas is not None and options.port_order:
        how += f" with its ports in the order {port_order}"
    if "t" not in layout.axes:
        omega = omega[:, 0]
        mismatch = None if mismatch is None else mismatch[:, 0]
    fits = survey.fits() if survey and survey.covariances else None
    samples = None
    if by_user is not None:
        samples = Samples(by_user[:, 0], omega.shape[2:], options.basis, port_order, are_beams="b" in layout.axes)
    return Reading(omega, how, mismatch, options.basis, port_order, fits, samples)
