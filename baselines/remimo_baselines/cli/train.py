"""remimo train."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from remimo_baselines.allocators.agents.files import AGENT_FILE, TRAINABLE
from remimo_baselines.cli.console import note, progress_bar, show
from remimo_baselines.cli.options import Json, TaskOptions, numbers, with_options
from remimo_baselines.evaluation.problem_sets import identify
from remimo_baselines.output.files import to_json
from remimo_baselines.output.tables import Table
from remimo_env.envs.distribution import DEFAULT_P_MAX_DBM, ProblemDistribution
from remimo_env.model.checks import check_name
from remimo_env.model.problem import DEFAULT_BETA
from remimo_env.runtime.extras import needs_extra

if TYPE_CHECKING:
    from remimo_baselines.training.loop import Progress

_DEFAULT_MINUTES = 5


@with_options
def train(
    task: TaskOptions,
    kind: Annotated[str, typer.Argument(help=f"One of {', '.join(TRAINABLE)}.")],
    out: Annotated[Path, typer.Option(help="Folder for the agent, its checkpoint and its logs.")],
    steps: Annotated[int | None, typer.Option(help="Budget in problems tried.")] = None,
    minutes: Annotated[
        float | None,
        typer.Option(help="Budget in time.", show_default=f"{_DEFAULT_MINUTES}, without --steps"),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seed of the weights, the problems and the exploration.")] = 0,
    p_max_dbm: Annotated[str, typer.Option(help="A budget, or LOW,HIGH.")] = "{:g},{:g}".format(*DEFAULT_P_MAX_DBM),
    beta: Annotated[str, typer.Option(help="Weight of SE against EE, or LOW,HIGH.")] = str(DEFAULT_BETA),
    wide: Annotated[
        bool, typer.Option("--wide", help="Train on the wide mix of channels, as the shipped agents were.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on from the checkpoint in --out.")] = False,
    json: Json = False,
) -> None:
    """Train an agent. Its folder is then an allocator for bench and solve."""
    check_name("kind of agent", kind, TRAINABLE)
    ranges = {"p_max_dbm": _range("--p-max-dbm", p_max_dbm), "beta": _range("--beta", beta)}
    settings: dict[str, Any] = task.settings() | ranges
    identity = identify(ProblemDistribution(**settings)) | ranges
    if wide:
        settings = identity = {"wide": True, "sounded": kind in ("denoiser", "ppo-sounded")}
    with needs_extra("rl"):
        from remimo_baselines.training import loop

    if steps is None and minutes is None:
        minutes = _DEFAULT_MINUTES
    recipe = loop.Recipe(kind, seed, steps, minutes, identity, shlex.join(["remimo", *sys.argv[1:]]))
    with progress_bar("train", resumable=True) as update:

        def watch(progress: "Progress") -> None:
            update(progress.spent(recipe), 1, f"{progress.steps:,} steps, {progress.curve[-1][2]:.4f} of mm")

        progress = loop.train(recipe, settings, out, resume, watch)
    if json:
        curve = [dict(zip(loop.CURVE_COLUMNS, point, strict=True)) for point in progress.curve]
        print(to_json("training", {"kind": kind, "agent": str(out / AGENT_FILE), "curve": curve}), end="")
    else:
        rows = [(f"{done:,}", f"{seconds:.0f}", f"{share:.4f}") for done, seconds, share in progress.curve]
        show([Table(f"Validation of {kind}", ("Steps", "Seconds", "Share of mm"), rows, ())])
    note(f"{out / AGENT_FILE} holds the best weights. The budget is spent; --resume with a larger one trains on")


def _range(option: str, text: str) -> list[float]:
    ends = numbers(option, text)
    return ends * 2 if len(ends) == 1 else ends
