"""remimo train."""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from remimo_baselines.allocators.agents.files import AGENT_FILE, TRAINABLE
from remimo_baselines.cli.console import note, progress_bar, show
from remimo_baselines.cli.flags import flag, option
from remimo_baselines.cli.options import (
    BETA_HELP,
    Json,
    MeasurementOptions,
    TaskOptions,
    given,
    numbers,
    with_options,
)
from remimo_baselines.evaluation.problems.sets import identify
from remimo_baselines.output.files import to_json
from remimo_baselines.output.tables import Table
from remimo_env.channels.motion import DEFAULT_STEPS
from remimo_env.channels.sounding import DEFAULT_PILOT_DBM
from remimo_env.envs.settings import DEFAULT_P_MAX_DBM, MobileSettings
from remimo_env.model.checks import check_count, check_name
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.runtime.extras import needs_extra

if TYPE_CHECKING:
    from remimo_baselines.training.loop import Progress

_DEFAULT_MINUTES = 5
_BUDGETS = "{:g},{:g}".format(*DEFAULT_P_MAX_DBM)
_SOUNDED_KINDS = ("denoiser", "ppo-sounded")
_EPISODES = "Episodes"


@dataclass(frozen=True)
class EpisodeOptions:
    """Training on episodes."""

    episode_steps: Annotated[
        int | None,
        option(
            _EPISODES, "Train planner or ppo-sounded on episodes of this many steps.", f"{DEFAULT_STEPS}, if users move"
        ),
    ] = None
    discount: Annotated[
        float | None, option(_EPISODES, "How much the next step's reward counts beside this one's, 0 to 1.", 0)
    ] = None
    memory: Annotated[
        bool | None,
        typer.Option(
            "--memory", help="Let the agent see the episode's earlier measurements.", rich_help_panel=_EPISODES
        ),
    ] = None


@with_options
def train(
    task: TaskOptions,
    measurement: MeasurementOptions,
    episodes: EpisodeOptions,
    kind: Annotated[str, typer.Argument(help=f"What to train: {', '.join(TRAINABLE)}.")],
    out: Annotated[Path, typer.Option(help="Folder for the agent, its checkpoint and its logs.")],
    steps: Annotated[
        int | None, typer.Option(help="Stop after this many tries on problems, rounded up to a batch.")
    ] = None,
    minutes: Annotated[
        float | None,
        typer.Option(help="Stop after this much training.", show_default=f"{_DEFAULT_MINUTES}, without --steps"),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the weights, the problems and the exploration.")] = 0,
    p_max_dbm: Annotated[str, typer.Option(help="The power budget, or LOW,HIGH to draw it from.")] = _BUDGETS,
    beta: Annotated[str, typer.Option(help=f"{BETA_HELP} Or LOW,HIGH.")] = str(DEFAULT_BETA),
    wide: Annotated[
        bool, typer.Option("--wide", help="Train on a wide mix of channels and sizes, as the shipped agents were.")
    ] = False,
    start: Annotated[
        str | None, typer.Option(metavar="AGENT", help="Begin with the weights of a shipped or trained agent.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on from the checkpoint in --out.")] = False,
    json: Json = False,
    panels: Annotated[
        bool, typer.Option("--panels", help="With denoiser and --wide: train on panels at random sites, not on lines.")
    ] = False,
) -> None:
    """Train an agent. Its folder is then an allocator for bench and solve."""
    check_name("kind of agent", kind, TRAINABLE)
    own = _measured_settings(kind, measurement, episodes, task)
    ranges = {"p_max_dbm": _range("--p-max-dbm", p_max_dbm), "beta": _range("--beta", beta)}
    with needs_extra("rl"):
        from remimo_baselines.training import loop, tasks

    if panels and not (wide and kind == "denoiser"):
        raise ValueError("--panels goes with denoiser and --wide; for the panel of your own channels, give --planar")
    if wide and kind == "planner":
        raise ValueError("planner learns one place's episodes, so --wide does not go with it")
    panel = site = None
    if not wide:
        keywords = task.settings() | ranges | own
        drawn: tasks.TrainingTask
        if "steps" in own:
            of_learning = {name: keywords.pop(name) for name in ("discount", "memory") if name in keywords}
            drawn = tasks.Episodes(MobileSettings.of(keywords), **of_learning)
        else:
            drawn = tasks.Drops.of(**keywords)
        opened = drawn.settings
        identity = identify(opened) | ranges | own
        panel = opened.source.panel
        if panel:
            site = opened.source.name
    else:
        described = [*given(task, TaskOptions), *measurement.keywords(), *given(episodes, EpisodeOptions)]
        if described:
            raise ValueError(f"--wide draws its own problems, so {flag(described[0])} does not go with it")
        if (p_max_dbm, beta) != (_BUDGETS, str(DEFAULT_BETA)) or kind.startswith("compact"):
            raise ValueError("--wide goes with neither --p-max-dbm, --beta nor the compact kinds")
        drawn = tasks.WideMix(kind in _SOUNDED_KINDS, panels)
        identity = {"wide": True, "sounded": drawn.sounded} | ({"panels": True} if panels else {})
    if steps is None and minutes is None:
        minutes = _DEFAULT_MINUTES
    command = shlex.join(["remimo", *sys.argv[1:]])
    trained = "ppo-tracking" if episodes.memory else kind
    recipe = loop.Recipe(trained, seed, steps, minutes, identity, command, start, panel, site)
    with progress_bar("train", resumable=True) as update:

        def watch(progress: "Progress") -> None:
            update(progress.spent(recipe), 1, f"{progress.steps:,} steps, {progress.curve[-1][2]:.4f} of mm")

        progress = loop.train(recipe, drawn, out, resume, watch)
    if json:
        curve = [dict(zip(loop.CURVE_COLUMNS, point, strict=True)) for point in progress.curve]
        print(to_json("training", {"kind": kind, "agent": str(out / AGENT_FILE), "curve": curve}), end="")
    else:
        rows = [(f"{done:,}", f"{seconds:.0f}", f"{share:.4f}") for done, seconds, share in progress.curve]
        show([Table(f"Validation of {kind}", ("Steps", "Seconds", "Share of mm"), rows, ())])
    note(f"{out / AGENT_FILE} holds the agent")
    note("to train on, repeat the command with --resume and a larger --steps or --minutes")


def _measured_settings(
    kind: str, measurement: MeasurementOptions, episodes: EpisodeOptions, task: TaskOptions
) -> dict[str, Any]:
    """Return the settings that make the task a measured one, or one of episodes."""
    settings = measurement.keywords()
    tracks = task.reading.omega if task.reading is not None and task.reading.omega.ndim == 5 else None
    users_move = tracks is not None or settings.keys() & {"speed_kmh", "step_s"} or given(episodes, EpisodeOptions)
    if users_move or kind == "planner":
        return settings | _episode_settings(kind, episodes, DEFAULT_STEPS if tracks is None else tracks.shape[1])
    if kind in _SOUNDED_KINDS:
        settings = {"pilot_dbm": DEFAULT_PILOT_DBM} | settings
        if kind == "denoiser" and settings["pilot_dbm"] is None:
            raise ValueError("denoiser needs noisy measurements to learn from: give --pilot-dbm a level")
    elif settings:
        raise ValueError(
            f"{kind} learns on exact statistics; for {flag(next(iter(settings)))}, train denoiser or ppo-sounded"
        )
    return settings


def _episode_settings(kind: str, episodes: EpisodeOptions, usual_steps: int) -> dict[str, Any]:
    if kind not in ("planner", "ppo-sounded"):
        raise ValueError(f"only planner and ppo-sounded train on episodes or tracks, not {kind}")
    steps = usual_steps
    if episodes.episode_steps is not None:
        steps = check_count("--episode-steps", episodes.episode_steps)
    if kind == "planner":
        if episodes.discount is not None or episodes.memory:
            unused = "--memory" if episodes.memory else "--discount"
            raise ValueError(f"{unused} is for ppo-sounded: planner always remembers, and looks to the episode's end")
        return {"steps": steps}
    discount = episodes.discount or 0.0
    if not 0 <= discount <= 1:
        raise ValueError(f"--discount must be from 0 to 1, got {discount:g}")
    return {"steps": steps, "discount": discount, "memory": bool(episodes.memory)}


def _range(option: str, text: str) -> list[float]:
    ends = numbers(option, text)
    return ends * 2 if len(ends) == 1 else ends
