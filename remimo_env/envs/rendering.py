"""Pictures of a problem and an allocation, as text or as a Matplotlib figure."""

import math
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, TypeVar

import gymnasium
import numpy as np

from remimo_env.envs.street_map import StreetMap, draw_street_map
from remimo_env.model.checks import check_name
from remimo_env.model.metrics import evaluate
from remimo_env.model.panel import Panel
from remimo_env.model.problem import Problem
from remimo_env.model.units import FloatArray, IntArray, w_to_dbm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")
Picture = TypeVar("Picture")

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}

# A picture shows each user's gains down to this far below its best beam.
_SHOWN_DB = 30
# The axis of the rates ends on a multiple of this, so that it rarely jumps in a video.
_RATE_TICK = 10
_MAP_INCHES = 4.8
_LEAST_MAP_HEIGHT_INCHES = 6.4
# The margins beside the map leave room for its labels.
_MAP_LEFT_MARGIN_INCHES = 0.75
_MAP_BOTH_MARGINS_INCHES = 0.85
# The largest circle of power has this area in points², unless many columns have to share _ROW_OF_CIRCLES_AREA.
_MAX_CIRCLE_AREA = 70
_ROW_OF_CIRCLES_AREA = 9000
# The users' tiles are laid out about this many times as wide as high.
_TILES_ASPECT = 4
_TEXT_COLUMNS = 64
_BARS = " ▁▂▃▄▅▆▇█"


def check_render_mode(mode: str | None) -> str | None:
    """Refuse an unknown render mode."""
    if isinstance(mode, Mapping):
        raise ValueError(
            "the first argument is render_mode, but it is a dictionary: pass settings as keywords, with **config. "
            'In RLlib, give the id, such as "remimo_env:ReMimo-v0", in place of the class'
        )
    if mode is not None:
        check_name("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


class Frame(NamedTuple):
    """What one picture shows."""

    problem: Problem
    """The problem as the allocator saw it."""
    true_problem: Problem
    power_w: FloatArray | None = None
    mean_rates: FloatArray | None = None
    """(K,) each user's mean rate so far, in an episode."""
    title: str | None = None
    """A title to show in place of the true problem's `headline`."""
    street_map: StreetMap | None = None
    """The map, in an episode on a site."""


def render(mode: str | None, frame: Frame) -> str | np.ndarray | None:
    """Return a frame as text or as an image."""
    if mode is None:
        gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "ansi" to make()')
        return None
    title = frame.title or headline(frame.true_problem, frame.power_w)
    measured = None
    if frame.problem.sounding is not None:
        pilot_w = frame.problem.noise_w / frame.problem.sounding.noise_floor
        title += f", pilot {w_to_dbm(pilot_w):.1f} dBm"
        if frame.problem is not frame.true_problem:
            measured = frame.problem.omega
    panel = frame.true_problem.panel
    if mode == "ansi":
        return _text(title, frame, measured, panel)
    return _image(title, frame, measured, panel)


def in_default_style(draw: Callable[Arguments, Picture]) -> Callable[Arguments, Picture]:
    """Let a function draw without the user's settings of Matplotlib, which may ask for a LaTeX that is not there."""

    @wraps(draw)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Picture:
        from matplotlib import style

        with style.context("default"):
            return draw(*arguments, **keywords)

    return run


@in_default_style
def _image(title: str, frame: Frame, measured: FloatArray | None, panel: Panel | None) -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = beam_figure(frame.true_problem.omega, title, frame.power_w, measured, frame.mean_rates, panel)
    if frame.street_map is not None:
        rates = None
        if frame.power_w is not None:
            rates = evaluate(frame.true_problem, frame.power_w).rates
        draw_street_map(_add_axes_beside(figure), frame.street_map, rates)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def _add_axes_beside(figure: "Figure") -> "Axes":
    """Widen a finished figure, and return axes in the new room on its right."""
    width, height = figure.get_size_inches()
    total_width = width + _MAP_INCHES
    figure.set_size_inches(total_width, max(height, _LEAST_MAP_HEIGHT_INCHES))
    figure.set_layout_engine("constrained", rect=(0, 0, width / total_width, 1))
    # The place of the axes is given in fractions of the figure.
    map_left = (width + _MAP_LEFT_MARGIN_INCHES) / total_width
    map_width = (_MAP_INCHES - _MAP_BOTH_MARGINS_INCHES) / total_width
    map_bottom = 0.09
    map_height = 0.81
    axes = figure.add_axes((map_left, map_bottom, map_width, map_height))
    axes.set_in_layout(False)
    return axes


@in_default_style
def beam_figure(
    omega: FloatArray,
    title: str,
    power_w: FloatArray | None = None,
    measured: FloatArray | None = None,
    mean_rates: FloatArray | None = None,
    panel: Panel | None = None,
) -> "Figure":
    """Draw each user's gain per beam as a row of colour, or a grid on a panel, and the power as circles on it.

    A `measured` estimate of Ω goes above the true one, and the users' `mean_rates` beside it.
    """
    from matplotlib.figure import Figure

    views = {"": omega}
    if measured is not None:
        views = {"Measured, less the noise floor": measured, "True": omega}
    figure = Figure(figsize=(9.6, 1.6 + 2.4 * len(views)), dpi=100, layout="constrained")
    widths = [1] if mean_rates is None else [6, 1]
    grid = figure.subplots(len(views), len(widths), squeeze=False, sharey=panel is None, width_ratios=widths)
    for axes, (name, gains) in zip(grid[:, 0], views.items(), strict=True):
        image = _draw_beams(axes, gains, power_w, panel)
        axes.set_title(name, fontsize="medium", loc="left")
    label = "Beam"
    if panel is not None:
        label = "Beams in their rows and columns"
        if panel.polarisations > 1:
            label += ", polarisations side by side"
    if power_w is not None and power_w.any():
        label += " (circle area: power)"
    grid[-1, 0].set_xlabel(label)
    if mean_rates is not None:
        for unused in grid[:-1, 1]:
            unused.set_axis_off()
        rate_axes = grid[-1, 1]
        rate_axes.barh(range(len(mean_rates)), mean_rates, color="tab:orange")
        rate_limit = _RATE_TICK * (1 + mean_rates.max() // _RATE_TICK)
        rate_axes.set(xlabel="Mean rate\n(bit/s/Hz)", xlim=(0, rate_limit))
        if panel is not None:  # On a line, the bars share the axis of the users with the beams.
            rate_axes.set_ylabel("User")
    figure.colorbar(image, ax=grid, label="Gain over the user's best beam (dB)")
    figure.suptitle(title)
    return figure


def _draw_beams(axes: "Axes", omega: FloatArray, power_w: FloatArray | None, panel: Panel | None) -> Any:
    from matplotlib.ticker import MaxNLocator

    users, _, beams = omega.shape
    y, x = np.indices((users, beams)) if panel is None else _tiles(users, panel)
    levels = np.full((y.max() + 1, x.max() + 1), np.nan)
    levels[y, x] = _relative_db(omega.sum(axis=1))
    image = axes.imshow(levels, aspect="auto", cmap="Blues", vmin=-_SHOWN_DB, vmax=0, interpolation="nearest")
    if power_w is not None and (power_w > 0).any():
        powered = power_w > 0
        largest_area = min(_MAX_CIRCLE_AREA, _ROW_OF_CIRCLES_AREA / levels.shape[1])
        areas = largest_area * power_w[powered] / power_w.max()
        axes.scatter(x[powered], y[powered], s=areas, color="tab:orange", edgecolors="black", linewidths=0.4)
    if panel is None:
        axes.set_ylabel("User")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return image
    axes.set(xticks=[], yticks=[], frame_on=False)
    font_size = 8 if users <= 16 else 5
    for k in range(users):
        axes.text(x[k, 0] - 0.5, y[k, 0] - 0.5, f"User {k}", fontsize=font_size, va="bottom")
    return image


def _tiles(users: int, panel: Panel) -> tuple[IntArray, IntArray]:
    """Return the (K, M) pixels, down and across, of one tile for each user, with gaps between them."""
    polarisation, row, column = np.indices(panel.shape).reshape(3, 1, -1)
    # A tile has room for its label above the beams, and a gap after each polarisation.
    polarisation_width = panel.columns + 1
    tile_height = panel.rows + 1 + panel.rows // 3
    tile_width = panel.polarisations * polarisation_width + 1
    tiles_per_row = max(1, round((_TILES_ASPECT * users * tile_height / tile_width) ** 0.5))
    tile_row, tile_column = np.divmod(np.arange(users)[:, None], tiles_per_row)
    y = (tile_row + 1) * tile_height - panel.rows + row
    x = tile_column * tile_width + polarisation * polarisation_width + column
    return y, x


def _text(title: str, frame: Frame, measured: FloatArray | None, panel: Panel | None) -> str:
    """Draw a frame as lines of bars. A user's rows stand below each other, and its polarisations side by side."""
    line_shape = (1, 1, frame.problem.beams)
    polarisations, rows, columns = line_shape if panel is None else panel.shape
    # Neighbouring beams share a bar if a line would otherwise be too long.
    beams_per_bar = math.ceil(columns * polarisations / _TEXT_COLUMNS)
    starts = np.arange(0, columns, beams_per_bar)

    def binned(beams: FloatArray) -> FloatArray:
        """Sum each user's values over the beams of each bar."""
        return np.add.reduceat(beams.reshape(-1, columns), starts, axis=1).reshape(len(beams), -1)

    def levels(omega: FloatArray) -> FloatArray:
        """Return the heights of each user's bars of gain, from 0 to 1."""
        return 1 + _relative_db(binned(omega.sum(axis=1))) / _SHOWN_DB

    def block(label: str, heights: FloatArray, remark: str = "") -> list[str]:
        grid = heights.reshape(polarisations, rows, -1).swapaxes(0, 1)
        first, *others = (f"|{'|'.join(map(_bars, row))}|" for row in grid)
        return [f"{label:>14} {first}{remark}", *(f"{'':14} {row}" for row in others)]

    lines = [title]
    for k, gain in enumerate(levels(frame.true_problem.omega)):
        remark = ""
        if frame.mean_rates is not None:
            remark += f" {frame.mean_rates[k]:.3g} bit/s/Hz"
        if frame.street_map is not None:
            remark += " at ({:.0f}, {:.0f}) m".format(*frame.street_map.users_m[k])
        lines += block(f"user {k:<3} gain ", gain, remark)
        if measured is not None:
            lines += block("measured", levels(measured[k : k + 1]))
        if frame.power_w is not None:
            power = binned(frame.power_w)
            full_bar_w = power.max() if power.any() else 1
            lines += block("power", power[k] / full_bar_w, f" {power[k].sum():.3g} W")
    return "\n".join(lines) + "\n"


def _bars(levels: FloatArray) -> str:
    heights = np.ceil(levels.clip(0, 1) * (len(_BARS) - 1)).astype(int)
    return "".join(_BARS[height] for height in heights)


def _relative_db(profiles: FloatArray) -> FloatArray:
    """Return each user's gains in dB over its best beam, but no lower than -_SHOWN_DB."""
    peak = profiles.max(axis=1, keepdims=True)
    relative = profiles / np.where(peak > 0, peak, 1)
    lowest_shown = 10 ** (-_SHOWN_DB / 10)
    return 10 * np.log10(np.maximum(relative, lowest_shown))


def headline(problem: Problem, power_w: FloatArray | None) -> str:
    """Return the budget and β, and what the allocation achieves if there is one."""
    posed = f"Budget {w_to_dbm(problem.p_max_w):.1f} dBm, β = {problem.beta:.3g}"
    if power_w is None:
        return posed
    metrics = evaluate(problem, power_w)
    # With weights, the RE does not follow from the SE and the power beside it.
    score = "RE" if (problem.user_weights == 1).all() else "weighted RE"
    return f"{posed}: {score} {metrics.re:.4g} bit/J/Hz, SE {metrics.se:.4g} bit/s/Hz, {metrics.transmit_power_w:.3g} W"
