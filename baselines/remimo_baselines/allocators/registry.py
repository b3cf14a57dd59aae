"""The built-in allocators: one record for each, with all that runs and reports know of it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from remimo_baselines.allocators import heuristics
from remimo_baselines.allocators.agents.files import shipped_agent, shipped_denoiser
from remimo_baselines.allocators.agents.kinds import refuse_former_name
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
Leaderboard = Literal["exact", "sounded", "mobile", "routes", "minimum rate"]
"""Each task has one. Routes through a site add to that of the mobile task, and a minimum rate to that of the exact."""
Style = tuple[str, str]
"""A colour and a marker of Matplotlib. No two entries of a leaderboard share either."""


@dataclass(frozen=True)
class Listing:
    """How an entry appears in runs and plots."""

    style: Style | None = None
    leaderboards: tuple[Leaderboard, ...] = ()
    """The default runs that it is in."""


@dataclass(frozen=True)
class BuiltIn:
    """A built-in allocator."""

    make: Callable[..., Any]
    """Its parameters are the allocator's options."""
    description: str
    """What a report says, so that a reader cites the allocator as what it is."""
    listing: Listing = Listing()
    variants: Mapping[str, Listing] = field(default_factory=dict)
    """The options with which it is listed too."""


def _paper_policy(problem: Problem) -> FloatArray:
    """`mm` as the paper has it, which knows no weights."""
    return MM()(replace(problem, user_weights=None))  # type: ignore[arg-type]


def _shipped_planner(allocator: Allocator | str = "tracking-filter") -> Any:
    planner: Any = shipped_agent("planner")
    planner.allocator = as_allocator(allocator)
    return planner


BUILT_INS = {
    "uniform": BuiltIn(
        lambda: heuristics.uniform,
        "Heuristic: equal power on all users and beams",
        Listing(("#7f7f7f", ">"), ("exact",)),
    ),
    "random": BuiltIn(
        heuristics.Random, "Heuristic: random shares of the power", Listing(("#bcbd22", "d"), ("exact",))
    ),
    "proportional": BuiltIn(
        lambda: heuristics.proportional,
        "Heuristic: power in proportion to the gain",
        Listing(("#e377c2", "<"), ("exact",)),
    ),
    "strongest-user": BuiltIn(
        lambda: heuristics.strongest_user,
        "Heuristic: each beam to its strongest user, with water-filling",
        Listing(("#8c564b", "P"), ("exact",)),
    ),
    "greedy": BuiltIn(
        lambda: heuristics.greedy,
        "Heuristic: beams given out one by one, with water-filling",
        Listing(("#9467bd", "v"), ("exact", "sounded")),
    ),
    "reinforce": BuiltIn(
        lambda: shipped_agent("reinforce"),
        "Learned: a plain policy gradient, not PPO, that corrects a hand-made rule",
        Listing(("#ff7f0e", "^"), ("exact",)),
    ),
    "neural": BuiltIn(
        lambda: shipped_agent("neural"),
        "Learned: unrolled iterations, trained on the gradient of the RE",
        Listing(("#2ca02c", "D"), ("exact",)),
    ),
    "mm": BuiltIn(
        MM,
        "The solver of You et al. (2020), with a line search and further starts added",
        Listing(("#111111", "o"), ("exact", "sounded")),
    ),
    "ee-opt": BuiltIn(partial(MM, "ee"), "mm on the energy efficiency alone"),
    "se-opt": BuiltIn(partial(MM, "se"), "mm on the spectral efficiency alone"),
    "mm-multistart": BuiltIn(MMMultistart, "The best of mm from several starts"),
    "sample-average": BuiltIn(SampleAverage, "Solver: L-BFGS-B on sampled rates"),
    "fast": BuiltIn(
        Fast,
        "Solver: water-filling with prices, and Newton steps",
        Listing(("#1f77b4", "s"), ("exact", "sounded", "mobile")),
    ),
    "best": BuiltIn(
        Best, "Solver: a search over local optima, from many starts", Listing(("#d62728", "*"), ("exact",))
    ),
    "mm-unweighted": BuiltIn(
        lambda: _paper_policy, "mm, which is not told the users' weights", Listing(("#555f6b", "o"), ("mobile",))
    ),
    "filter": BuiltIn(
        lambda: Estimating(filter_gains),
        "A hand-made Bayesian estimate of the channel statistics, for fast",
        Listing(("#17becf", "P"), ("sounded",)),
    ),
    "denoiser": BuiltIn(
        shipped_denoiser,
        "A learned estimate of the channel statistics, for fast",
        Listing(("#f0627e", "D"), ("sounded",)),
    ),
    "tracking-filter": BuiltIn(
        tracking_filter, "filter on a running mean of the measurements", Listing(("#0b6e75", "v"), ("mobile",))
    ),
    "tracking-denoiser": BuiltIn(
        lambda: Tracking(make_allocator("denoiser").decide),
        "denoiser on a running mean of the measurements",
        Listing(("#a3123a", "d"), ("mobile",)),
    ),
    "reinforce-sounded": BuiltIn(
        lambda: shipped_agent("reinforce-sounded"),
        "Learned: a plain policy gradient, not PPO, that corrects a hand-made rule, on measurements",
        Listing(("#e69f00", "^"), ("sounded", "mobile")),
    ),
    "look-ahead": BuiltIn(
        lambda allocator="tracking-filter", reversion=0.0: LookAhead(as_allocator(allocator), reversion),
        "A hand-made plan of whom to serve when, over another allocator",
        Listing(("#2ca02c", ">"), ("mobile",)),
        variants={
            "allocator=tracking-denoiser": Listing(("#5b2a86", "*"), ("mobile",)),
            # The best known setting in a city. It was tuned on other routes than the suites'.
            "reversion=0.75": Listing(("#8c564b", "<"), ("routes",)),
        },
    ),
    "wmmse": BuiltIn(
        Wmmse, "Solver: the weighted-MMSE iteration, for powers on fixed beams", Listing(("#17becf", "X"), ("exact",))
    ),
    "planner": BuiltIn(
        _shipped_planner,
        "look-ahead with a learned forecast of the users' gains",
        Listing(("#d62728", "X"), ("mobile",)),
    ),
    "sb3-ppo": BuiltIn(
        lambda: shipped_agent("sb3-ppo"),
        "PPO of Stable-Baselines3 with EquivariantPolicy, on the environment's own action",
        Listing(("#f0407e", "p"), ("exact",)),
    ),
    "compact-ppo": BuiltIn(
        lambda: shipped_agent("compact-ppo"),
        "PPO of Stable-Baselines3 with MlpPolicy, which sets a few knobs of a hand-made rule",
        Listing(("#1b4f9c", "+"), ("exact",)),
    ),
    "compact-sac": BuiltIn(
        lambda: shipped_agent("compact-sac"),
        "SAC of Stable-Baselines3 with MlpPolicy, which sets a few knobs of a hand-made rule",
        Listing(("#808000", "1")),
    ),
    "qos": BuiltIn(
        Qos,
        "Solver: the RE under a minimum rate for each user, by default 1 bit/s/Hz",
        Listing(("#0b6e75", "x"), ("minimum rate",)),
    ),
}
ALLOCATOR_NAMES = tuple(BUILT_INS)


def listings() -> dict[str, Listing]:
    """Return the listing of each built-in allocator and of each variant, under the text that enters it."""
    found = {}
    for name, built_in in BUILT_INS.items():
        found[name] = built_in.listing
        found |= {f"{name}:{options}": listing for options, listing in built_in.variants.items()}
    return found


def leaderboard(name: Leaderboard) -> list[str]:
    """Return the entries of a default run."""
    return [text for text, listing in listings().items() if name in listing.leaderboards]


def make_allocator(name: str, **options: Any) -> Any:
    """Return a built-in allocator: a callable from a `Problem` to (K, M) watts.

    The solvers among them also have `solve(problem)`, which returns a `Solution`.

    Args:
        name: One of `ALLOCATOR_NAMES`.
        options: That allocator's settings, such as `effort` for "best", or `allocator` for "look-ahead".
    """
    if isinstance(name, str):
        refuse_former_name(name)
    check_name("allocator", name, BUILT_INS)
    for option in options:
        check_name(f"option of {name}", option, inspect.signature(BUILT_INS[name].make).parameters)
    return BUILT_INS[name].make(**options)


def as_allocator(allocator: Allocator | str) -> Any:
    """Return an allocator that is given by its built-in name, or as itself."""
    if isinstance(allocator, str):
        return make_allocator(allocator)
    if not callable(allocator) or inspect.isclass(allocator):
        raise ValueError(f"an allocator is a built-in name or a callable from a Problem to watts, got {allocator!r}")
    return allocator
