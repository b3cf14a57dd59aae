"""The kinds of agent. One row says all that files, training and the command line need to know of a kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

from remimo_baselines.allocators.agents import compact, neural, neural_v1
from remimo_baselines.allocators.agents.actor import (
    ACTOR,
    OBSERVING_ACTOR,
    SOUNDED_ACTOR,
    UNWEIGHTED_ACTOR,
    Actor,
    ActorAgent,
)
from remimo_baselines.allocators.estimators import denoiser, panel_denoiser, site_denoiser
from remimo_baselines.allocators.estimators.evidence import Estimating
from remimo_baselines.allocators.estimators.tracking import Tracking, tracking_filter
from remimo_baselines.allocators.planning import planner
from remimo_env import Panel, Problem
from remimo_env.model.checks import check_name
from remimo_env.model.units import Float32Array

Agent = Callable[[Problem], Any]
Header = Mapping[str, Any]
"""What an agent's file says of its training."""


class Network(NamedTuple):
    """How to build an agent from weights, and the shapes that those must have."""

    build: Callable[[Mapping[str, Float32Array]], Agent]
    layout: Mapping[str, tuple[int, int]]


@dataclass(frozen=True)
class Kind:
    """A kind of agent. A file holds weights only, so other features or layers are another kind."""

    command: str
    """Its name in `remimo train`. Of several kinds with one name, a new run takes the last whose `needs` it meets."""
    network: Network | Callable[[Header], Network]
    """It is a function where the weights have the shape of the channels that they are trained on."""
    learner: str
    """As "module.name" in `training/learners`, which needs torch and so cannot be imported here."""
    tasks: tuple[Literal["exact", "sounded", "mobile"], ...] = ("exact",)
    """What it can learn on. The first is the default."""
    options: tuple[Literal["wide", "panels", "discount", "memory"], ...] = ("wide",)
    """The options of `remimo train` that not all kinds take."""
    needs: Literal["panel", "panels", "memory"] | None = None
    """What a run must have to be of this kind: channels with a panel, or that option."""
    binding: tuple[str, ...] = ()
    """The fields of the header that a resumed run must repeat, besides the kind, the seed and the task."""
    keeps_last: bool = False
    """Whether a run on channels without end keeps its last weights, in place of those that validated best."""
    shipped_start: str | None = None
    """The shipped file that `--start` with its own name stands for, if that file has another name."""

    def network_for(self, header: Header) -> Network:
        """Return the network of the agent that a header describes."""
        return self.network if isinstance(self.network, Network) else self.network(header)


def _policy(actor: Actor) -> Network:
    return Network(partial(ActorAgent, actor), actor.layout)


def _tracking_policy(weights: Mapping[str, Float32Array]) -> Tracking:
    return Tracking(ActorAgent(SOUNDED_ACTOR, weights).decide)


def _site_network(header: Header) -> Network:
    panel = Panel(**header["panel"])
    return Network(partial(site_denoiser.SiteDenoiser, panel, str(header["site"])), site_denoiser.layout(panel))


def _planner_network(header: Header) -> Network:
    panel = Panel(**header["panel"]) if header["panel"] else None
    _, _, beams = header["task"]["sizes"]
    return Network(lambda weights: planner.Planner(weights, panel, tracking_filter()), planner.layout(beams))


# By the name in a file's header, which stays when a command gets another name.
KINDS = {
    "neural": Kind("neural", Network(neural_v1.NeuralAgent, neural_v1.LAYOUT), "unrolled.NEURAL_V1"),
    "neural-2": Kind("neural", Network(neural.NeuralAgent, neural.LAYOUT), "unrolled.NEURAL"),
    "ppo": Kind("reinforce", _policy(UNWEIGHTED_ACTOR), "reinforce.REINFORCE_V1"),
    "ppo-2": Kind("reinforce", _policy(ACTOR), "reinforce.REINFORCE"),
    "denoiser": Kind(
        "denoiser",
        Network(lambda weights: Estimating(denoiser.Denoiser(weights)), denoiser.LAYOUT),
        "supervised.ON_LINES",
        tasks=("sounded",),
    ),
    "denoiser-panel": Kind(
        "denoiser",
        Network(lambda weights: Estimating(panel_denoiser.PanelDenoiser(weights)), panel_denoiser.LAYOUT),
        "supervised.ON_PANELS",
        tasks=("sounded",),
        options=("wide", "panels"),
        needs="panels",
        shipped_start="denoiser-panel",
    ),
    "denoiser-site": Kind(
        "denoiser",
        _site_network,
        "supervised.SiteLearner",
        tasks=("sounded",),
        options=(),
        needs="panel",
        binding=("panel",),
        shipped_start="denoiser-panel",
    ),
    "ppo-sounded": Kind(
        "reinforce-sounded",
        _policy(SOUNDED_ACTOR),
        "reinforce.REINFORCE_SOUNDED",
        tasks=("sounded", "exact", "mobile"),
        options=("wide", "discount"),
    ),
    "ppo-tracking": Kind(
        "reinforce-sounded",
        Network(_tracking_policy, SOUNDED_ACTOR.layout),
        "reinforce.REINFORCE_SOUNDED",
        tasks=("mobile",),
        options=("discount", "memory"),
        needs="memory",
    ),
    "planner": Kind(
        "planner",
        _planner_network,
        "planning.PlannerLearner",
        tasks=("mobile",),
        options=(),
        binding=("panel",),
        keeps_last=True,
    ),
    "sb3-ppo": Kind("sb3-ppo", _policy(OBSERVING_ACTOR), "equivariant.EquivariantLearner", keeps_last=True),
    "compact-ppo": Kind(
        "compact-ppo",
        Network(partial(compact.CompactAgent, squashed=False), compact.mlp_layout(64)),
        "compact.CompactPpoLearner",
        options=(),
    ),
    "compact-sac": Kind(
        "compact-sac",
        Network(partial(compact.CompactAgent, squashed=True), compact.mlp_layout(256)),
        "compact.CompactSacLearner",
        options=(),
    ),
}
COMMANDS = tuple(dict.fromkeys(kind.command for kind in KINDS.values()))
# What users look for under a name that no agent has.
_ADVICE = {
    "ppo": "use reinforce for the plain policy gradient that had this name, or sb3-ppo for Stable-Baselines3's PPO",
    "ppo-sounded": "use reinforce-sounded for the plain policy gradient that had this name",
}


def refuse_former_name(name: str) -> None:
    """Raise ValueError with the agents to choose from, if this is the name that one had before 2.0.0."""
    if name in _ADVICE:
        raise ValueError(f"unknown agent {name!r}: {_ADVICE[name]}")


def check_command(name: str) -> None:
    """Raise ValueError unless `remimo train` has this name."""
    refuse_former_name(name)
    check_name("kind of agent", name, COMMANDS)


def network_of(header: Header) -> Network:
    """Return the network of the agent that a header describes."""
    return KINDS[header["kind"]].network_for(header)


def kinds_named(command: str) -> dict[str, Kind]:
    """Return the kinds that `remimo train` calls by this name."""
    return {name: kind for name, kind in KINDS.items() if kind.command == command}
