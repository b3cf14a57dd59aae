"""Agent files: a .npz of plain arrays with a JSON header. Nothing in them is unpickled."""

import json
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from remimo_baselines.allocators.agents import compact, neural, neural_v1, ppo
from remimo_baselines.allocators.estimators import denoiser, panel_denoiser, site_denoiser
from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.evidence import Estimating, estimate_on_line_or_panel
from remimo_baselines.allocators.estimators.tracking import Tracking
from remimo_baselines.allocators.planning import planner
from remimo_env import Panel, Problem
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.model.units import Float32Array
from remimo_env.runtime.atomic import atomic_write

FORMAT = "remimo-agent"
FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"
SHIPPED_NAMES = ("ppo", "neural", "denoiser", "ppo-sounded", "planner")
AGENT_FILE = "agent.npz"

Agent = Callable[[Problem], Any]


class Kind(NamedTuple):
    """How to build an agent from weights, and the shapes that those must have."""

    build: Callable[[Mapping[str, Float32Array]], Agent]
    layout: Mapping[str, tuple[int, int]]


def _policy(actor: ppo.Actor) -> Kind:
    return Kind(partial(ppo.PpoAgent, actor), actor.layout)


# By the name in a file's header. A file holds weights only, so other features or layers are another kind.
KINDS = {
    "neural": Kind(neural_v1.NeuralAgent, neural_v1.LAYOUT),
    "neural-2": Kind(neural.NeuralAgent, neural.LAYOUT),
    "ppo": _policy(ppo.UNWEIGHTED_ACTOR),
    "ppo-2": _policy(ppo.ACTOR),
    "ppo-sounded": _policy(ppo.SOUNDED_ACTOR),
    "ppo-tracking": Kind(
        lambda weights: Tracking(ppo.PpoAgent(ppo.SOUNDED_ACTOR, weights).decide), ppo.SOUNDED_ACTOR.layout
    ),
    "denoiser": Kind(lambda weights: Estimating(denoiser.Denoiser(weights)), denoiser.LAYOUT),
    "denoiser-panel": Kind(lambda weights: Estimating(panel_denoiser.PanelDenoiser(weights)), panel_denoiser.LAYOUT),
    "compact-ppo": Kind(partial(compact.CompactAgent, squashed=False), compact.mlp_layout(64)),
    "compact-sac": Kind(partial(compact.CompactAgent, squashed=True), compact.mlp_layout(256)),
}
# The weights of these two have the shape of one panel, or of one number of beams, which the header gives.
SITE_KIND = "denoiser-site"
PLANNER_KIND = "planner"
# What `remimo train NAME` starts. A run that is resumed keeps its own kind.
TRAINABLE = {"neural": "neural-2", "ppo": "ppo-2"} | {
    name: name for name in ("denoiser", "ppo-sounded", PLANNER_KIND, "compact-ppo", "compact-sac")
}


def kind_of(header: Mapping[str, Any]) -> Kind:
    """Return the kind that a header names."""
    if header["kind"] == SITE_KIND:
        panel = Panel(**header["panel"])
        return Kind(partial(site_denoiser.SiteDenoiser, panel, str(header["site"])), site_denoiser.layout(panel))
    if header["kind"] == PLANNER_KIND:
        known_panel = Panel(**header["panel"]) if header["panel"] else None
        _, _, beams = header["task"]["sizes"]
        return Kind(lambda weights: planner.Planner(weights, known_panel, tracking_filter()), planner.layout(beams))
    return KINDS[header["kind"]]


def tracking_filter() -> Tracking:
    """Return `tracking-filter`, which shares out the beams for a planner."""
    return Tracking(Estimating(filter_gains).decide)


def shipped_denoiser() -> Estimating:
    """Return `denoiser`, which has one network for lines and one for panels."""
    line, panel = (read_agent(SHIPPED / f"{name}.npz")[1] for name in ("denoiser", "denoiser-panel"))
    return Estimating(partial(estimate_on_line_or_panel, denoiser.Denoiser(line), panel_denoiser.PanelDenoiser(panel)))


def save_agent(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Write an agent. The header names its `kind`, and says how it was trained."""
    text = json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, **header})
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


def read_agent(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a file that holds a whole agent."""
    arrays = read_arrays(path)
    try:
        header = json.loads(arrays.pop("header").tobytes())
        ours = header["format"] == FORMAT
        version = header["format_version"]
        kind = str(header["kind"])
    except (KeyError, TypeError, ValueError):
        ours = False
    if not ours:
        raise ValueError(f"{path} is not a remimo agent file, such as `remimo train` writes")
    if version not in range(1, FORMAT_VERSION + 1) or kind not in (*KINDS, SITE_KIND, PLANNER_KIND):
        raise ValueError(f"{path} holds a {kind!r} agent in format {version}, which needs a newer remimo")
    try:
        layout = kind_of(header).layout
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged: its header lacks the site, the panel or the sizes") from None
    for name, shape in layout.items():
        weight = arrays.get(name)
        if weight is None or weight.shape != shape or weight.dtype != np.float32 or not np.isfinite(weight).all():
            raise ValueError(f"{path} is damaged: the weight {name!r} is missing, misshapen or not finite")
    return header, arrays


def agent_path(path: str | os.PathLike[str]) -> Path:
    """Return the file that a path stands for."""
    return Path(path) / AGENT_FILE if Path(path).is_dir() else Path(path)


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Return the allocator in an agent file, or in the output folder of `remimo train`."""
    header, arrays = read_agent(agent_path(path))
    kind = kind_of(header)
    return kind.build({name: arrays[name] for name in kind.layout})
