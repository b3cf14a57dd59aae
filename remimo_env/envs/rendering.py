"""Pictures of a problem and an allocation, as text or as a Matplotlib figure."""

from typing import TYPE_CHECKING, Any, NamedTuple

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

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}

_SHOWN_DB = 30
# The axis of the rates ends on a multiple of this, so that it rarely jumps in a video.
_RATE_TICK = 10
_MAP_INCHES = 4.8
_LEAST_MAP_HEIGHT_INCHES = 6.4
_TEXT_COLUMNS = 64
_BARS = " ▁▂▃▄▅▆▇█"


def check_render_mode(mode: str | None) -> str | None:
    """Refuse an unknown render mode."""
    if mode is not None:
        check_name("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


class Frame(NamedTuple):
    """What one picture shows."""

    problem: Problem
    """As the allocator saw it."""
    true_problem: Problem
    power_w: FloatArray | None = None
    mean_rates: FloatArray | None = None
    """(K,) in an episode."""
    title: str | None = None
    """In place of the true problem's `headline`."""
    street_map: StreetMap | None = None
    """In an episode on a site."""


def render(mode: str | None, frame: Frame) -> str | np.ndarray | None:
    """Return a frame as text or as an image."""
    if mode is None:
        gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "ansi" to make()')
        return None
    title = frame.title or headline(frame.true_problem, frame.power_w)
    if frame.problem.sounding is not None:
        title += f", pilot {w_to_dbm(frame.problem.noise_w / frame.problem.sounding.noise_floor):.1f} dBm"
    panel = frame.true_problem.panel
    measured = None if frame.problem is frame.true_problem or frame.problem.sounding is None else frame.problem.omega
    if mode == "ansi":
        return _text(title, frame, measured, panel)
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    true = frame.true_problem
    figure = beam_figure(true.omega, title, frame.power_w, measured, frame.mean_rates, panel)
    if frame.street_map is not None:
        rates = None if frame.power_w is None else evaluate(true, frame.power_w).rates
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
    axes = figure.add_axes(((width + 0.75) / total_width, 0.09, (_MAP_INCHES - 0.85) / total_width, 0.81))
    axes.set_in_layout(False)
    return axes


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

    views = {"": omega} if measured is None else {"Measured, less the noise floor": measured, "True": omega}
    figure = Figure(figsize=(9.6, 1.6 + 2.4 * len(views)), dpi=100, layout="constrained")
    widths = [1] if mean_rates is None else [6, 1]
    grid = figure.subplots(len(views), len(widths), squeeze=False, sharey=panel is None, width_ratios=widths)
    for axes, (name, gains) in zip(grid[:, 0], views.items(), strict=True):
        image = _draw_beams(axes, gains, power_w, panel)
        axes.set_title(name, fontsize="medium", loc="left")
    label = "Beam"
    if panel is not None:
        label = "Beams in their rows and columns" + ", polarisations side by side" * (panel.polarisations - 1)
    grid[-1, 0].set_xlabel(label + " (circle area: power)" * bool(power_w is not None and power_w.any()))
    if mean_rates is not None:
        for unused in grid[:-1, 1]:
            unused.set_axis_off()
        grid[-1, 1].barh(range(len(mean_rates)), mean_rates, color="tab:orange")
        grid[-1, 1].set(xlabel="Mean rate\n(bit/s/Hz)", xlim=(0, _RATE_TICK * (1 + mean_rates.max() // _RATE_TICK)))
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
    if power_w is not None and (on := power_w > 0).any():
        area = min(70, 9000 / levels.shape[1]) * power_w[on] / power_w.max()
        axes.scatter(x[on], y[on], s=area, color="tab:orange", edgecolors="black", linewidths=0.4)
    if panel is None:
        axes.set_ylabel("User")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return image
    axes.set(xticks=[], yticks=[], frame_on=False)
    for k in range(users):
        axes.text(x[k, 0] - 0.5, y[k, 0] - 0.5, f"User {k}", fontsize=8 if users <= 16 else 5, va="bottom")
    return image


def _tiles(users: int, panel: Panel) -> tuple[IntArray, IntArray]:
    """Return the (K, M) pixels, down and across, of one tile for each user, with gaps between them."""
    polarisation, row, column = np.indices(panel.shape).reshape(3, 1, -1)
    height, width = panel.rows + 1 + panel.rows // 3, panel.polarisations * (panel.columns + 1) + 1
    down, across = np.divmod(np.arange(users)[:, None], max(1, round((4 * users * height / width) ** 0.5)))
    return (down + 1) * height - panel.rows + row, across * width + polarisation * (panel.columns + 1) + column


def _text(title: str, frame: Frame, measured: FloatArray | None, panel: Panel | None) -> str:
    """A user's rows stand below each other, and its polarisations side by side."""
    polarisations, rows, columns = (1, 1, frame.problem.beams) if panel is None else panel.shape
    starts = np.arange(0, columns, -(-columns * polarisations // _TEXT_COLUMNS))

    def binned(beams: FloatArray) -> FloatArray:
        return np.add.reduceat(beams.reshape(-1, columns), starts, axis=1).reshape(len(beams), -1)

    def levels(omega: FloatArray) -> FloatArray:
        return 1 + _relative_db(binned(omega.sum(axis=1))) / _SHOWN_DB

    def block(label: str, heights: FloatArray, remark: str = "") -> list[str]:
        grid = heights.reshape(polarisations, rows, -1).swapaxes(0, 1)
        first, *others = (f"|{'|'.join(map(_bars, row))}|" for row in grid)
        return [f"{label:>14} {first}{remark}", *(f"{'':14} {row}" for row in others)]

    lines = [title]
    for k, gain in enumerate(levels(frame.true_problem.omega)):
        rate = "" if frame.mean_rates is None else f" {frame.mean_rates[k]:.3g} bit/s/Hz"
        if frame.street_map is not None:
            rate += " at ({:.0f}, {:.0f}) m".format(*frame.street_map.users_m[k])
        lines += block(f"user {k:<3} gain ", gain, rate)
        if measured is not None:
            lines += block("measured", levels(measured[k : k + 1]))
        if frame.power_w is not None:
            power = binned(frame.power_w)
            lines += block("power", power[k] / (power.max() or 1), f" {power[k].sum():.3g} W")
    return "\n".join(lines) + "\n"


def _bars(levels: FloatArray) -> str:
    return "".join(_BARS[height] for height in np.ceil(levels.clip(0, 1) * (len(_BARS) - 1)).astype(int))


def _relative_db(profiles: FloatArray) -> FloatArray:
    peak = profiles.max(axis=1, keepdims=True)
    return 10 * np.log10(np.maximum(profiles / np.where(peak > 0, peak, 1), 10 ** (-_SHOWN_DB / 10)))


def headline(problem: Problem, power_w: FloatArray | None) -> str:
    """Return the budget and β, and what the allocation achieves if there is one."""
    posed = f"Budget {w_to_dbm(problem.p_max_w):.1f} dBm, β = {problem.beta:.3g}"
    if power_w is None:
        return posed
    metrics = evaluate(problem, power_w)
    return f"{posed}: RE {metrics.re:.4g} bit/J/Hz, SE {metrics.se:.4g} bit/s/Hz, {metrics.transmit_power_w:.3g} W"
