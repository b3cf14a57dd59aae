"""The training loop: updates, validation, logs and checkpoints."""

import math
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

import remimo_env
from remimo_baselines.allocators.agents.files import AGENT_FILE, load_agent, save_agent
from remimo_baselines.allocators.agents.kinds import KINDS, network_of
from remimo_baselines.evaluation.storage.locking import locked
from remimo_baselines.output.drawing import own_look
from remimo_baselines.output.files import save_figure, write_csv
from remimo_baselines.training import runs
from remimo_baselines.training.checkpoints import pack
from remimo_baselines.training.runs import CHECKPOINT_FILE, Progress, Recipe, Run
from remimo_baselines.training.tasks import TrainingTask, WideMix, split
from remimo_baselines.training.validation import Validation

CURVE_COLUMNS = ("steps", "seconds", "share_of_mm")
_VALIDATIONS = 20
_CHECKPOINT_SECONDS = 15


def train(
    recipe: Recipe,
    task: TrainingTask,
    out: Path,
    resume: bool = False,
    watch: Callable[[Progress], None] = lambda progress: None,
) -> Progress:
    """Train in the folder `out`, whose agent file always holds the weights that validated best.

    Ctrl-C ends the current update, writes a checkpoint, and then raises KeyboardInterrupt.
    """
    if resume and not (out / CHECKPOINT_FILE).exists():
        raise ValueError(f"there is no checkpoint in {out} to resume from")
    with locked(out):
        if not resume and any((out / name).exists() for name in (CHECKPOINT_FILE, AGENT_FILE)):
            raise ValueError(f"{out} already holds an agent: add --resume to carry on, or choose another folder")
        return _train(recipe, task, out, resume, watch)


def _train(recipe: Recipe, task: TrainingTask, out: Path, resume: bool, watch: Callable[[Progress], None]) -> Progress:
    torch.set_num_threads(1)  # The networks are too small for more to pay, and results then depend on the seed alone.
    training, held_out = split(task)
    run = runs.resume(recipe, training, out) if resume else runs.begin(recipe, training)
    recipe, learner, progress = run
    validation = Validation(held_out)
    # Channels without end cannot be overfitted. On the wide mix, validation is too noisy to pick weights by.
    keeps_last = training is held_out and (isinstance(task, WideMix) or KINDS[recipe.kind].keeps_last)
    # The kept agent is scored anew: the curve's shares may be of an earlier release's `mm`.
    best_share = -math.inf
    if not keeps_last and (out / AGENT_FILE).exists():
        best_share = validation.score(load_agent(out))
    saved = time.monotonic()
    # A run that was killed may have logged steps past its checkpoint.
    first_stale_step = progress.steps + 1 if resume else None
    with (
        closing(SummaryWriter(str(out / "tensorboard"), purge_step=first_stale_step)) as log,
        _deferred_interrupt() as interrupts,
    ):
        due = not progress.curve
        while True:
            if due:
                share = _validate(run, validation, out, -math.inf if keeps_last else best_share)
                best_share = max(best_share, share)
                log.add_scalar("validation/share_of_mm", share, progress.steps)
                log.flush()
            if due or interrupts or time.monotonic() - saved > _CHECKPOINT_SECONDS:
                arrays: dict[str, Any] = learner.weights()
                header = _header(recipe, progress) | {"state": pack(learner.state(), arrays)}
                save_agent(out / CHECKPOINT_FILE, header, arrays)
                saved = time.monotonic()
            watch(progress)
            before = progress.spent(recipe)
            started = time.monotonic()
            if before == 1 or interrupts:
                break
            progress.steps += learner.update(before)
            progress.seconds += time.monotonic() - started
            due = int(progress.spent(recipe) * _VALIDATIONS) > int(before * _VALIDATIONS)
    _draw_curve(recipe, progress, out)
    if interrupts:
        raise KeyboardInterrupt
    return progress


def _header(recipe: Recipe, progress: Progress) -> dict[str, Any]:
    versions = {"remimo": remimo_env.__version__, "torch": torch.__version__}
    return asdict(recipe) | {"progress": asdict(progress), "versions": versions}


def _validate(run: Run, validation: Validation, out: Path, share_to_beat: float) -> float:
    """Add a point to the curve, and keep the weights if they reach a share. Return theirs."""
    recipe, learner, progress = run
    weights = learner.weights()
    share = validation.score(network_of(asdict(recipe)).build(weights))
    progress.curve.append((progress.steps, progress.seconds, share))
    if share >= share_to_beat:
        save_agent(out / AGENT_FILE, _header(recipe, progress), weights)
    with _unless_in_use(out / "curve.csv"):
        write_csv(out / "curve.csv", CURVE_COLUMNS, progress.curve)
    return share


@own_look({"font.size": 10})
def _draw_curve(recipe: Recipe, progress: Progress, out: Path) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    steps, _, shares = zip(*progress.curve, strict=True)
    axes.plot(steps, shares, marker=".")
    title = f"{KINDS[recipe.kind].command}, seed {recipe.seed}, on validation"
    axes.set(xlabel="Steps", ylabel="RE relative to the MM solver", title=title)
    axes.grid(alpha=0.3)
    with _unless_in_use(out / "curve.png"):
        save_figure(figure, out / "curve.png")


@contextmanager
def _unless_in_use(path: Path) -> Iterator[None]:
    """Windows cannot replace a file that a viewer holds open. The checkpoint has the curve too, so training goes on."""
    try:
        yield
    except PermissionError:
        warnings.warn(f"cannot update {path}, which may be open in another program", stacklevel=1)


@contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """Note Ctrl-C in the list instead of raising it in the middle of an update."""
    received: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        signal.signal(signal.SIGINT, previous)
