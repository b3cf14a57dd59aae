"""Pictures of a problem and an allocation, as text or as a Matplotlib figure."""

from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
import numpy as np

from remimo_env.model.checks import check_name
from remimo_env.model.metrics import evaluate
from remimo_env.model.problem import Problem
from remimo_env.model.units import FloatArray, w_to_dbm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}

_SHOWN_DB = 30
# The axis of the rates ends on a multiple of this, so that it rarely jumps in a video.
_RATE_TICK = 10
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


def render(mode: str | None, frame: Frame) -> str | np.ndarray | None:
    """Return a frame as text or as an image."""
    if mode is None:
        gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "ansi" to make()')
        return None
    title = frame.title or headline(frame.true_problem, frame.power_w)
    measured = None if frame.problem is frame.true_problem or frame.problem.sounding is None else frame.problem.omega
    if mode == "ansi":
        return _text(title, frame, measured)
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(beam_figure(frame.true_problem.omega, title, frame.power_w, measured, frame.mean_rates))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def beam_figure(
    omega: FloatArray,
    title: str,
    power_w: FloatArray | None = None,
    measured: FloatArray | None = None,
    mean_rates: FloatArray | None = None,
) -> "Figure":
    """Draw each user's gain per beam as a row of colour, and the power as circles on it.

    A `measured` estimate of Ω goes above the true one, and the users' `mean_rates` beside it.
    """
    from matplotlib.figure import Figure

    panels = {"": omega} if measured is None else {"Measured, less the noise floor": measured, "True": omega}
    figure = Figure(figsize=(9.6, 1.6 + 2.4 * len(panels)), dpi=100, layout="constrained")
    widths = [1] if mean_rates is None else [6, 1]
    grid = figure.subplots(len(panels), len(widths), squeeze=False, sharey=True, width_ratios=widths)
    for axes, (name, gains) in zip(grid[:, 0], panels.items(), strict=True):
        image = _draw_beams(axes, name, gains, power_w)
    grid[-1, 0].set_xlabel("Beam (circle area: power)" if power_w is not None and power_w.any() else "Beam")
    if mean_rates is not None:
        for unused in grid[:-1, 1]:
            unused.set_axis_off()
        grid[-1, 1].barh(range(len(mean_rates)), mean_rates, color="tab:orange")
        grid[-1, 1].set(xlabel="Mean rate\n(bit/s/Hz)", xlim=(0, _RATE_TICK * (1 + mean_rates.max() // _RATE_TICK)))
    figure.colorbar(image, ax=grid, label="Gain over the user's best beam (dB)")
    figure.suptitle(title)
    return figure


def _draw_beams(axes: "Axes", name: str, omega: FloatArray, power_w: FloatArray | None) -> Any:
    from matplotlib.ticker import MaxNLocator

    levels = _relative_db(omega.sum(axis=1))
    image = axes.imshow(levels, aspect="auto", cmap="Blues", vmin=-_SHOWN_DB, vmax=0, interpolation="nearest")
    if power_w is not None and power_w.any():
        users, beams = np.nonzero(power_w)
        area = min(70, 9000 / omega.shape[2]) * power_w[users, beams] / power_w.max()
        axes.scatter(beams, users, s=area, color="tab:orange", edgecolors="black", linewidths=0.4)
    axes.set_ylabel("User")
    axes.set_title(name, fontsize="medium", loc="left")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return image


def _text(title: str, frame: Frame, measured: FloatArray | None) -> str:
    starts = np.arange(0, frame.problem.beams, -(-frame.problem.beams // _TEXT_COLUMNS))

    def levels(omega: FloatArray) -> FloatArray:
        return 1 + _relative_db(np.add.reduceat(omega.sum(axis=1), starts, axis=1)) / _SHOWN_DB

    lines = [title]
    for k, gain in enumerate(levels(frame.true_problem.omega)):
        rate = "" if frame.mean_rates is None else f" {frame.mean_rates[k]:.3g} bit/s/Hz"
        lines.append(f"user {k:<3} gain  |{_bars(gain)}|{rate}")
        if measured is not None:
            lines.append(f"      measured |{_bars(levels(measured[k : k + 1])[0])}|")
        if frame.power_w is not None:
            power = np.add.reduceat(frame.power_w, starts, axis=1)
            lines.append(f"         power |{_bars(power[k] / (power.max() or 1))}| {power[k].sum():.3g} W")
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
