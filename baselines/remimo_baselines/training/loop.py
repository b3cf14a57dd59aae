"""The training loop: its length, validation, logs, checkpoints and resuming."""

import signal
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

import remimo_env
from remimo_baselines.allocators.agents.files import (
    AGENT_FILE,
    PLANNER_KIND,
    SHIPPED,
    SHIPPED_NAMES,
    SITE_KIND,
    TRAINABLE,
    agent_path,
    kind_of,
    read_agent,
    save_agent,
)
from remimo_baselines.evaluation.running.entries import built_in
from remimo_baselines.evaluation.storage.locking import locked
from remimo_baselines.output.files import check_same_settings, save_figure, write_csv
from remimo_baselines.training.checkpoints import pack, unpack
from remimo_baselines.training.learners import LEARNERS, Learner
from remimo_baselines.training.learners.descent import DescentLearner
from remimo_baselines.training.tasks import TrainingTask, WideMix, split
from remimo_baselines.training.validation import Validation
from remimo_env import Panel
from remimo_env.model.checks import check_count, check_name, check_number

CHECKPOINT_FILE = "checkpoint.npz"
CURVE_COLUMNS = ("steps", "seconds", "share_of_mm")
_VALIDATIONS = 20
_CHECKPOINT_SECONDS = 15


@dataclass(frozen=True)
class Recipe:
    """What to train. Training ends after `steps` or `minutes`, whichever comes first."""

    kind: str
    seed: int
    steps: int | None
    minutes: float | None
    task: Mapping[str, Any]
    """Describes the environment's settings in plain values. A resumed run must have the same."""
    command: str = ""
    start: str | None = None
    """An agent of the same layout, whose weights the run begins with."""
    panel: Panel | None = None
    site: str | None = None
    """With a panel, the name of the site or the file that the channels are from."""

    def __post_init__(self) -> None:
        check_name("kind of agent", self.kind, LEARNERS)
        check_count("seed", self.seed, least=0)
        if self.steps is not None or self.minutes is None:
            check_count("steps", self.steps)
        if self.minutes is not None:
            check_number("minutes", self.minutes, positive=True)


@dataclass
class Progress:
    """How far a run has come. A step is one problem tried once."""

    steps: int = 0
    seconds: float = 0.0
    curve: list[tuple[int, float, float]] = field(default_factory=list)
    """Steps, seconds and share of `mm` at each validation."""

    def spent(self, recipe: Recipe) -> float:
        """Return the part of the run that is done."""
        by_steps = self.steps / recipe.steps if recipe.steps else 0
        return min(max(by_steps, self.seconds / (60 * recipe.minutes) if recipe.minutes else 0), 1)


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
    recipe, learner, progress = _restore(recipe, training, out) if resume else _begin(recipe, training)
    validation = Validation(held_out)
    # The wide mix and a planner's endless routes cannot be overfitted, and their validation is too varied to choose
    # between late weights.
    keeps_last = isinstance(task, WideMix) or (recipe.kind == PLANNER_KIND and training is held_out)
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
                _validate(recipe, learner, progress, validation, out, keeps_last)
                log.add_scalar("validation/share_of_mm", progress.curve[-1][2], progress.steps)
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


def _new_kind(recipe: Recipe) -> str:
    """Return the kind of agent that a name on the command line stands for in this task."""
    if recipe.kind == "denoiser" and (recipe.panel or recipe.task.get("panels")):
        return SITE_KIND if recipe.panel else "denoiser-panel"
    return TRAINABLE.get(recipe.kind, recipe.kind)


def _begin(recipe: Recipe, task: TrainingTask) -> tuple[Recipe, Learner, Progress]:
    kind = _new_kind(recipe)
    if recipe.start is None:
        return replace(recipe, kind=kind), LEARNERS[kind](task, recipe.seed, 0), Progress()
    shipped = built_in(recipe.start, SHIPPED_NAMES)
    if shipped == "denoiser" and kind != shipped:
        shipped = "denoiser-panel"
    header, arrays = read_agent(SHIPPED / f"{shipped}.npz" if shipped else agent_path(recipe.start))
    if (header["kind"], kind) == ("denoiser", SITE_KIND):  # A user's network for lines trains on as it is.
        kind = "denoiser"
    recipe = replace(recipe, kind=kind)
    layout = kind_of(header).layout
    learner = LEARNERS[kind](task, recipe.seed, 0)
    if not layout.items() <= kind_of(asdict(recipe)).layout.items() or not isinstance(learner, DescentLearner):
        raise ValueError(f"this run cannot start from {recipe.start}: that needs the same network, and no compact kind")
    learner.restore({"weights": {name: torch.from_numpy(arrays[name]) for name in layout}})
    return recipe, learner, Progress()


def _restore(recipe: Recipe, task: TrainingTask, out: Path) -> tuple[Recipe, Learner, Progress]:
    header, arrays = read_agent(out / CHECKPOINT_FILE)
    if not {"state", "progress", "task", "seed"} <= header.keys():
        raise ValueError(f"{out / CHECKPOINT_FILE} holds an agent, but not the state of its training")
    if header["kind"] != recipe.kind:  # Earlier releases' kinds are named as the command names them.
        recipe = replace(recipe, kind=_new_kind(recipe))
    binding = ["kind", "seed"]
    if recipe.kind in (SITE_KIND, PLANNER_KIND):
        binding.append("panel")
    earlier, now = ({name: each.get(name) for name in binding} | each["task"] for each in (header, asdict(recipe)))
    try:
        check_same_settings(out, earlier, now)
    except ValueError as error:
        if not header.get("command"):
            raise
        raise ValueError(f"{error}. Give the options that the run began with: {header['command']}") from None
    if recipe.start not in (None, header.get("start")):
        warnings.warn(f"a resumed run goes on from its checkpoint, and not from {recipe.start}", stacklevel=1)
    recipe = replace(recipe, start=header.get("start"), command=header.get("command", ""))  # Its origin stays.
    progress = Progress(**header["progress"])
    if progress.spent(recipe) == 1:
        warnings.warn(
            f"nothing is left to train: the run has had {progress.steps:,} steps in {progress.seconds / 60:.1f} "
            "minutes, and --steps and --minutes count from its beginning",
            stacklevel=1,
        )
    learner = LEARNERS[recipe.kind](task, recipe.seed, progress.steps)
    learner.restore(unpack(header["state"], arrays))
    return recipe, learner, progress


def _validate(
    recipe: Recipe, learner: Learner, progress: Progress, validation: Validation, out: Path, keeps_last: bool
) -> None:
    weights = learner.weights()
    share = validation.score(kind_of(asdict(recipe)).build(weights))
    is_best = keeps_last or all(share >= earlier for _, _, earlier in progress.curve)
    progress.curve.append((progress.steps, progress.seconds, share))
    if is_best:
        save_agent(out / AGENT_FILE, _header(recipe, progress), weights)
    with _unless_in_use(out / "curve.csv"):
        write_csv(out / "curve.csv", CURVE_COLUMNS, progress.curve)


def _draw_curve(recipe: Recipe, progress: Progress, out: Path) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    steps, _, shares = zip(*progress.curve, strict=True)
    axes.plot(steps, shares, marker=".")
    axes.set(xlabel="Steps", ylabel="Share of mm on validation", title=f"{recipe.kind}, seed {recipe.seed}")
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
