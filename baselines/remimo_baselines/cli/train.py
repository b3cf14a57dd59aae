"""remimo train."""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from remimo_baselines.allocators.agents.files import AGENT_FILE
from remimo_baselines.allocators.agents.kinds import COMMANDS, check_command, kinds_named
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
from remimo_env.envs.settings import DEFAULT_P_MAX_DBM
from remimo_env.model.checks import check_count
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.runtime.extras import needs_extra

if TYPE_CHECKING:
    from remimo_baselines.training.runs import Progress
    from remimo_baselines.training.tasks import TrainingTask

_DEFAULT_MINUTES = 5
_BUDGETS = "{:g},{:g}".format(*DEFAULT_P_MAX_DBM)
_EPISODES = "Episodes"


@dataclass(frozen=True)
class EpisodeOptions:
    """Training on episodes."""

    episode_steps: Annotated[
        int | None,
        option(
            _EPISODES,
            "Train planner or reinforce-sounded on episodes of this many steps.",
            f"{DEFAULT_STEPS}, if users move",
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
    kind: Annotated[str, typer.Argument(help=f"What to train: {', '.join(COMMANDS)}.")],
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
    check_command(kind)
    _check_options(kind, wide=wide, panels=panels, discount=episodes.discount is not None, memory=bool(episodes.memory))
    own = _measured_settings(kind, measurement, episodes, task)
    ranges = {"p_max_dbm": _range("--p-max-dbm", p_max_dbm), "beta": _range("--beta", beta)}
    with needs_extra("rl"):
        from remimo_baselines.training import loop, runs, tasks

    drawn: TrainingTask
    panel = site = None
    if wide:
        described = [*given(task, TaskOptions), *measurement.keywords(), *given(episodes, EpisodeOptions)]
        if described:
            raise ValueError(f"--wide draws its own problems, so {flag(described[0])} does not go with it")
        if (p_max_dbm, beta) != (_BUDGETS, str(DEFAULT_BETA)):
            raise ValueError("--wide goes with neither --p-max-dbm nor --beta")
        drawn = tasks.WideMix("pilot_dbm" in own, panels)
        identity: dict[str, Any] = {"wide": True, "sounded": drawn.sounded}
        if panels:
            identity["panels"] = True
    else:
        if panels:
            raise ValueError("--panels goes with --wide; for the panel of your own channels, give --planar")
        keywords: dict[str, Any] = task.settings() | ranges | own
        drawn = tasks.environment_task(**keywords)
        identity = identify(drawn.settings) | ranges | own
        panel = drawn.settings.source.panel
        if panel:
            site = drawn.settings.source.name
    if steps is None and minutes is None:
        minutes = _DEFAULT_MINUTES
    command = shlex.join(["remimo", *sys.argv[1:]])
    recipe = runs.Recipe(kind, seed, steps, minutes, identity, command, start, panel, site)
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


def _tasks_of(command: str) -> list[str]:
    """Return the tasks that an agent can learn on, with its default first."""
    return [task for kind in kinds_named(command).values() for task in kind.tasks]


def _commands_with(task: str) -> list[str]:
    return [command for command in COMMANDS if task in _tasks_of(command)]


def _takes(command: str, name: str) -> bool:
    return any(name in kind.options for kind in kinds_named(command).values())


def _check_options(command: str, **is_given: bool) -> None:
    for name in is_given:
        if is_given[name] and not _takes(command, name):
            takers = ", ".join(each for each in COMMANDS if _takes(each, name))
            raise ValueError(f"{flag(name)} does not go with {command}: it is for {takers}")


def _measured_settings(
    kind: str, measurement: MeasurementOptions, episodes: EpisodeOptions, task: TaskOptions
) -> dict[str, Any]:
    """Return the settings that make the task a measured one, or one of episodes."""
    settings = measurement.keywords()
    tracks = task.reading.omega if task.reading is not None and task.reading.omega.ndim == 5 else None
    users_move = tracks is not None or settings.keys() & {"speed_kmh", "step_s"} or given(episodes, EpisodeOptions)
    learns_on = _tasks_of(kind)
    if users_move or learns_on[0] == "mobile":
        return settings | _episode_settings(kind, episodes, DEFAULT_STEPS if tracks is None else tracks.shape[1])
    if learns_on[0] == "sounded":
        settings = {"pilot_dbm": DEFAULT_PILOT_DBM} | settings
        if settings["pilot_dbm"] is None and "exact" not in learns_on:
            raise ValueError(f"{kind} needs noisy measurements to learn from: give --pilot-dbm a level")
    elif settings and "sounded" not in learns_on:
        others = " or ".join(_commands_with("sounded"))
        raise ValueError(f"{kind} learns on exact statistics; for {flag(next(iter(settings)))}, train {others}")
    return settings


def _episode_settings(kind: str, episodes: EpisodeOptions, usual_steps: int) -> dict[str, Any]:
    if "mobile" not in _tasks_of(kind):
        others = " and ".join(sorted(_commands_with("mobile")))
        raise ValueError(f"only {others} train on episodes or tracks, not {kind}")
    steps = usual_steps
    if episodes.episode_steps is not None:
        steps = check_count("--episode-steps", episodes.episode_steps)
    if not _takes(kind, "discount"):
        return {"steps": steps}
    discount = episodes.discount or 0.0
    if not 0 <= discount <= 1:
        raise ValueError(f"--discount must be from 0 to 1, got {discount:g}")
    return {"steps": steps, "discount": discount, "memory": bool(episodes.memory)}


def _range(option: str, text: str) -> list[float]:
    ends = numbers(option, text)
    return ends * 2 if len(ends) == 1 else ends
