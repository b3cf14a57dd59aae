"""remimo solve --certify."""

import math
import time
from typing import Annotated, Any, NamedTuple

import typer

from remimo_baselines.cli.console import progress_bar
from remimo_baselines.evaluation.problems.cases import Case, OneStep
from remimo_baselines.evaluation.statistics.summaries import TIE
from remimo_baselines.output.tables import percent_at_most
from remimo_baselines.proof.search import DEFAULT_GAP, DEFAULT_SECONDS, Proof, certify
from remimo_env import Problem
from remimo_env.model.checks import check_number

Certify = Annotated[bool, typer.Option("--certify", help="Also prove how far the result is from the global optimum.")]
Gap = Annotated[
    float | None,
    typer.Option(help="End the proof at this gap, as a share of the best RE found.", show_default=f"{DEFAULT_GAP:g}"),
]
Seconds = Annotated[
    float | None, typer.Option(help="Or end the proof after this long.", show_default=f"{DEFAULT_SECONDS:g}")
]

# From this gap on, more time hardly helps.
_WIDE_GAP = 0.1


class Limits(NamedTuple):
    """When a proof ends."""

    gap: float
    seconds: float


def proof_limits(case: Case, wanted: bool, gap: float | None, seconds: float | None) -> Limits | None:
    """Check the options of a proof, and return its limits if one is wanted."""
    if not wanted:
        if gap is not None or seconds is not None:
            raise ValueError("--gap and --seconds limit a proof: add --certify")
        return None
    if not isinstance(case.start(), OneStep):
        raise ValueError("--certify bounds the RE of one problem, and not the fair RE of an episode")
    return Limits(
        DEFAULT_GAP if gap is None else check_number("--gap", gap),
        DEFAULT_SECONDS if seconds is None else check_number("--seconds", seconds, positive=True),
    )


def prove(problem: Problem, limits: Limits) -> Proof:
    """Run `certify`, and show the time and the gap as it goes."""
    reports: list[float] = []
    with progress_bar("Proving") as update:

        def report(proof: Proof) -> None:
            # The clock starts at the first report, since the search's own does not count compiling.
            reports.append(time.monotonic())
            update(min(reports[-1] - reports[0], limits.seconds), limits.seconds, f"of the time; gap {proof.gap:.2%}")

        return certify(problem, *limits, progress=report)


def proof_values(proof: Proof) -> dict[str, Any]:
    """Return a proof for the JSON."""
    return {name: getattr(proof, name) for name in ("re", "upper_re", "gap", "proven")}


def about_proof(proof: Proof, limits: Limits, allocator: str, re: float) -> str:
    """Say what is proven about the global optimum, and about the allocator that reached `re`."""
    if proof.upper_re == 0:
        return "Proven: every allocation has an RE of 0."
    bound = f"no allocation has an RE above {_rounded_up(proof.upper_re)}"
    distance = f"{allocator} is at most {percent_at_most(1 - re / proof.upper_re)} below the global optimum"
    if proof.proven:
        sentences = [f"Proven: {bound}. So {distance}."]
    else:
        sentences = [
            f"The gap stays open: the bound is {percent_at_most(proof.gap)} above the best RE found, where "
            f"{100 * limits.gap:g}% was the aim. All that is proven is that {bound}, so {distance}.",
            "A gap this wide says little about the allocation, and more time will hardly close it. Few proofs close "
            "beyond 16 user antennas in all."
            if proof.gap > _WIDE_GAP
            else "More --seconds may close it.",
        ]
    if proof.re > (1 + TIE) * re:
        sentences.append(f"The search found an allocation with an RE of {proof.re:.6g}.")
    return " ".join(sentences)


def _rounded_up(value: float) -> str:
    """Return six digits that are still a bound."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 5)
    return f"{math.ceil(value / unit) * unit:.6g}"
