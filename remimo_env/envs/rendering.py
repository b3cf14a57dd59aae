"""Pictures of a problem and an allocation, as text or as a Matplotlib figure."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from remimo_env.envs.actions import decode_action
from remimo_env.model.checks import check_name
from remimo_env.model.metrics import evaluate
from remimo_env.model.problem import Problem
from remimo_env.model.units import FloatArray, w_to_dbm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}

_SHOWN_DB = 30
_TEXT_COLUMNS = 64
_BARS = " ▁▂▃▄▅▆▇█"


def check_render_mode(mode: str | None) -> str | None:
    """Refuse an unknown render mode."""
    if mode is not None:
        check_name("render_mode", mode, RENDER_METADATA["render_modes"])
    return mode


def render(mode: str | None, problem: Problem, action: np.ndarray | None) -> str | np.ndarray | None:
    """Render a problem, with the power of `action` if there is one."""
    if mode is None:
        gymnasium.logger.warn('render() needs a mode: pass render_mode="rgb_array" or "ansi" to make()')
        return None
    power = None if action is None else decode_action(action, problem.omega.shape[::2], problem.p_max_w)
    if mode == "ansi":
        return _text(problem, power)
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(beam_figure(problem.omega, headline(problem, power), power))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def beam_figure(omega: FloatArray, title: str, power_w: FloatArray | None = None) -> "Figure":
    """Draw each user's gain per beam as a row of colour, and the power as circles on it."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(9.6, 4), dpi=100, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        _relative_db(omega.sum(axis=1)),
        aspect="auto",
        cmap="Blues",
        vmin=-_SHOWN_DB,
        vmax=0,
        interpolation="nearest",
    )
    figure.colorbar(image, label="Gain over the user's best beam (dB)")
    if power_w is not None and power_w.any():
        users, beams = np.nonzero(power_w)
        area = min(70, 9000 / omega.shape[2]) * power_w[users, beams] / power_w.max()
        axes.scatter(beams, users, s=area, color="tab:orange", edgecolors="black", linewidths=0.4)
        axes.set_xlabel("Beam (circle area: power)")
    else:
        axes.set_xlabel("Beam")
    axes.set(ylabel="User", title=title)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _text(problem: Problem, power_w: FloatArray | None) -> str:
    starts = np.arange(0, problem.beams, -(-problem.beams // _TEXT_COLUMNS))
    gain = 1 + _relative_db(np.add.reduceat(problem.omega.sum(axis=1), starts, axis=1)) / _SHOWN_DB
    lines = [headline(problem, power_w)]
    for k in range(problem.users):
        lines.append(f"user {k:<3} gain  |{_bars(gain[k])}|")
        if power_w is not None:
            power = np.add.reduceat(power_w, starts, axis=1)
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
