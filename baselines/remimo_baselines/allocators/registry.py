"""The built-in allocators, by name."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from remimo_baselines.allocators import heuristics
from remimo_baselines.allocators.agents.files import shipped_agent, shipped_denoiser
from remimo_baselines.allocators.estimators.bayes import filter_gains
from remimo_baselines.allocators.estimators.evidence import Estimating
from remimo_baselines.allocators.estimators.tracking import Tracking, tracking_filter
from remimo_baselines.allocators.planning.look_ahead import LookAhead
from remimo_baselines.allocators.solvers.best import Best
from remimo_baselines.allocators.solvers.fast import Fast
from remimo_baselines.allocators.solvers.mm import MM, MMMultistart
from remimo_baselines.allocators.solvers.qos import Qos
from remimo_baselines.allocators.solvers.sample_average import SampleAverage
from remimo_baselines.allocators.solvers.wmmse import Wmmse
from remimo_env import Problem
from remimo_env.model.checks import check_name
from remimo_env.model.units import FloatArray

Allocator = Callable[[Problem], ArrayLike]


def _paper_policy(problem: Problem) -> FloatArray:
    """`mm` as the paper has it, which knows no weights."""
    return MM()(replace(problem, user_weights=None))  # type: ignore[arg-type]


def _shipped_planner(allocator: Allocator | str = "tracking-filter") -> Any:
    planner: Any = shipped_agent("planner")
    planner.allocator = as_allocator(allocator)
    return planner


_FACTORIES: dict[str, Callable[..., Any]] = {
    "uniform": lambda: heuristics.uniform,
    "random": heuristics.Random,
    "proportional": lambda: heuristics.proportional,
    "strongest-user": lambda: heuristics.strongest_user,
    "greedy": lambda: heuristics.greedy,
    "ppo": lambda: shipped_agent("ppo"),
    "neural": lambda: shipped_agent("neural"),
    "mm": MM,
    "ee-opt": partial(MM, "ee"),
    "se-opt": partial(MM, "se"),
    "mm-multistart": MMMultistart,
    "sample-average": SampleAverage,
    "fast": Fast,
    "best": Best,
    "mm-unweighted": lambda: _paper_policy,
    "filter": lambda: Estimating(filter_gains),
    "denoiser": shipped_denoiser,
    "tracking-filter": tracking_filter,
    "tracking-denoiser": lambda: Tracking(make_allocator("denoiser").decide),
    "ppo-sounded": lambda: shipped_agent("ppo-sounded"),
    "look-ahead": lambda allocator="tracking-filter", reversion=0.0: LookAhead(as_allocator(allocator), reversion),
    "wmmse": Wmmse,
    "planner": _shipped_planner,
    "sb3-ppo": lambda: shipped_agent("sb3-ppo"),
    "compact-ppo": lambda: shipped_agent("compact-ppo"),
    "compact-sac": lambda: shipped_agent("compact-sac"),
    "qos": Qos,
}
ALLOCATOR_NAMES = tuple(_FACTORIES)


def make_allocator(name: str, **options: Any) -> Any:
    """Return a built-in allocator: a callable from a `Problem` to (K, M) watts.

    The solvers among them also have `solve(problem)`, which returns a `Solution`.

    Args:
        name: One of `ALLOCATOR_NAMES`.
        options: That allocator's settings, such as `effort` for "best", or `allocator` for "look-ahead".
    """
    check_name("allocator", name, _FACTORIES)
    for option in options:
        check_name(f"option of {name}", option, inspect.signature(_FACTORIES[name]).parameters)
    return _FACTORIES[name](**options)


def as_allocator(allocator: Allocator | str) -> Any:
    """Return an allocator that is given by its built-in name, or as itself."""
    if isinstance(allocator, str):
        return make_allocator(allocator)
    if not callable(allocator) or inspect.isclass(allocator):
        raise ValueError(f"an allocator is a built-in name or a callable from a Problem to watts, got {allocator!r}")
    return allocator
