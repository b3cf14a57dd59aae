"""Agent files: a .npz of plain arrays with a JSON header. Nothing in them is unpickled."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from remimo_baselines.allocators.agents.kinds import COMMANDS, KINDS, Agent, Header, network_of
from remimo_baselines.allocators.estimators import denoiser, panel_denoiser
from remimo_baselines.allocators.estimators.evidence import Estimating, estimate_on_line_or_panel
from remimo_env.channels.files.numpy_files import read_arrays
from remimo_env.runtime.atomic import atomic_write

FORMAT = "remimo-agent"
FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "weights"
AGENT_FILE = "agent.npz"


def shipped_commands() -> list[str]:
    """Return the names in `remimo train` that have a shipped agent."""
    return [command for command in COMMANDS if (SHIPPED / f"{command}.npz").exists()]


def shipped_agent(name: str) -> Agent:
    """Return the agent that ships under this name."""
    return load_agent(SHIPPED / f"{name}.npz")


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
    if version not in range(1, FORMAT_VERSION + 1) or kind not in KINDS:
        raise ValueError(f"{path} holds a {kind!r} agent in format {version}, which needs a newer remimo")
    try:
        layout = network_of(header).layout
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


def training_channels(header: Header) -> tuple[str, ...]:
    """Return the identities of the channels that an agent has learned from, with those of the agent it started from."""
    own = header.get("task", {}).get("channels")  # The wide mix has none.
    return (*header.get("earlier_channels", ()), *([own] if own else []))


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Return the allocator in an agent file, or in the output folder of `remimo train`.

    Its attribute `trained_on` identifies the channels that it has learned from, so that a benchmark can refuse them.
    """
    header, arrays = read_agent(agent_path(path))
    network = network_of(header)
    agent = network.build({name: arrays[name] for name in network.layout})
    vars(agent)["trained_on"] = training_channels(header)  # Most agents are frozen dataclasses.
    return agent
