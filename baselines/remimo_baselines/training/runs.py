"""A training run: what it is to do, how far it has come, and how it begins or carries on."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from remimo_baselines.allocators.agents.files import (
    SHIPPED,
    agent_path,
    read_agent,
    shipped_commands,
    training_channels,
)
from remimo_baselines.allocators.agents.kinds import (
    KINDS,
    Header,
    check_command,
    kinds_named,
    network_of,
    refuse_former_name,
)
from remimo_baselines.evaluation.running.entries import built_in
from remimo_baselines.output.files import check_same_settings
from remimo_baselines.training.checkpoints import unpack
from remimo_baselines.training.learners import Learner, make_learner
from remimo_baselines.training.tasks import Episodes, TrainingTask, WideMix
from remimo_env import Panel
from remimo_env.model.checks import check_count, check_number

CHECKPOINT_FILE = "checkpoint.npz"


@dataclass(frozen=True)
class Recipe:
    """What to train. Training ends after `steps` or `minutes`, whichever comes first."""

    kind: str
    """The name in `remimo train`. In a `Run`, it is the kind that this name stands for."""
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
    earlier_channels: Sequence[str] = ()
    """The identities of the channels that the `start` has learned from."""

    def __post_init__(self) -> None:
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


class Run(NamedTuple):
    """A run that is under way."""

    recipe: Recipe
    learner: Learner
    progress: Progress


def begin(recipe: Recipe, task: TrainingTask) -> Run:
    """Begin with untrained weights, or with those of the recipe's `start`."""
    kinds = _kinds_for(recipe, task)
    if recipe.start is None:
        return Run(replace(recipe, kind=kinds[0]), make_learner(kinds[0], task, recipe.seed, 0), Progress())
    header, arrays = read_agent(_start_path(recipe.start, kinds[0]))
    layout = network_of(header).layout
    fitting = [kind for kind in kinds if layout.items() <= KINDS[kind].network_for(asdict(recipe)).layout.items()]
    if not fitting:
        raise ValueError(f"this run cannot start from {recipe.start}: that needs the same network")
    learner = make_learner(fitting[0], task, recipe.seed, 0)
    learner.start_from({name: arrays[name] for name in layout})
    return Run(replace(recipe, kind=fitting[0], earlier_channels=training_channels(header)), learner, Progress())


def resume(recipe: Recipe, task: TrainingTask, out: Path) -> Run:
    """Carry on from the checkpoint in `out`. The run keeps its kind, which may be an earlier release's."""
    header, arrays = read_agent(out / CHECKPOINT_FILE)
    if not {"state", "progress", "task", "seed"} <= header.keys():
        raise ValueError(f"{out / CHECKPOINT_FILE} holds an agent, but not the state of its training")
    has_this_name = KINDS[header["kind"]].command == recipe.kind
    recipe = replace(recipe, kind=header["kind"] if has_this_name else _kinds_for(recipe, task)[0])
    try:
        check_same_settings(out, _binding_settings(header), _binding_settings(asdict(recipe)))
    except ValueError as error:
        if not header.get("command"):
            raise
        raise ValueError(f"{error}. Give the options that the run began with: {header['command']}") from None
    if recipe.start not in (None, header.get("start")):
        warnings.warn(f"a resumed run goes on from its checkpoint, and not from {recipe.start}", stacklevel=1)
    origin = {name: header.get(name, getattr(Recipe, name)) for name in ("start", "command", "earlier_channels")}
    recipe = replace(recipe, **origin)
    progress = Progress(**header["progress"])
    if progress.spent(recipe) == 1:
        warnings.warn(
            f"nothing is left to train: the run has had {progress.steps:,} steps in {progress.seconds / 60:.1f} "
            "minutes, and --steps and --minutes count from its beginning",
            stacklevel=1,
        )
    learner = make_learner(recipe.kind, task, recipe.seed, progress.steps)
    learner.restore(unpack(header["state"], arrays))
    return Run(recipe, learner, progress)


def _kinds_for(recipe: Recipe, task: TrainingTask) -> list[str]:
    """Return the kinds that the recipe's name can stand for in this task. The first is the one for a new agent."""
    check_command(recipe.kind)
    has = {
        "panel": recipe.panel is not None,
        "panels": isinstance(task, WideMix) and task.panels,
        "memory": isinstance(task, Episodes) and task.memory,
    }
    return [name for name, kind in reversed(kinds_named(recipe.kind).items()) if kind.needs is None or has[kind.needs]]


def _start_path(start: str, kind: str) -> Path:
    shipped = built_in(start, shipped_commands())
    if shipped is None:
        if not agent_path(start).exists():
            refuse_former_name(start)
        return agent_path(start)
    if shipped == KINDS[kind].command:
        shipped = KINDS[kind].shipped_start or shipped
    return SHIPPED / f"{shipped}.npz"


def _binding_settings(header: Header) -> dict[str, Any]:
    """Return what a resumed run must have as before."""
    names = ("kind", "seed", *KINDS[header["kind"]].binding)
    return {name: header.get(name) for name in names} | header["task"]
