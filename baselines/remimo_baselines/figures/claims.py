"""What the paper's text says of its figures, tested on ours. All figures are means over the drops."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from remimo_baselines.figures.curves import Curves
from remimo_baselines.figures.experiments import OBJECTIVES, STEPS_SHOWN
from remimo_baselines.output.tables import Table
from remimo_env.model.units import FloatArray

# Our reading of the paper's words: "good" is within 5%, and "almost identical" or "negligible" within 1%.
_GOOD = 0.05
_IDENTICAL = 0.01
# A step against the trend that is this small is the solver's tolerance.
_NOISE = 1e-3
# The other two columns leave this width in a terminal of 80 characters.
_TEXT_WIDTH = 56


class Claim(NamedTuple):
    """One claim and its test."""

    figure: int
    claim: str
    holds: bool | None
    """None if too few drops were measured to say."""
    measured: str
    our_threshold: str = ""
    """The number that we put to the paper's words, if the verdict rests on one."""

    @property
    def verdict(self) -> str:
        """The verdict in words. To miss a threshold that the paper never set is not to fail."""
        if self.holds is None:
            return "none"
        if self.holds:
            return "holds"
        if self.our_threshold:
            return f"misses our {self.our_threshold}"
        return "fails"


def check_claims(measured: Mapping[str, Curves], judge: bool) -> list[Claim]:
    """Test each claim, given the curves of every experiment. Unless `judge`, give the numbers without verdicts."""
    claims = [
        *_approximations(measured["rate_expressions"], measured["antennas"]),
        *_weighting(measured["weighting"]),
        *_objectives(measured["objectives"]),
        *_convergence(measured["convergence"]),
        _multistart(measured["multistart"]),
    ]
    if not judge:
        claims = [claim._replace(holds=None) for claim in claims]
    return sorted(claims, key=lambda claim: claim.figure)


def claims_table(claims: Sequence[Claim]) -> Table:
    """Format the claims for a terminal, with what was measured under each."""
    rows: list[Sequence[str]] = []
    for claim in claims:
        measured = claim.measured
        if claim.our_threshold:
            measured += f"; our threshold is {claim.our_threshold}"
        lines = [claim.claim, *textwrap.wrap(measured, _TEXT_WIDTH, initial_indent="  ", subsequent_indent="  ")]
        rows += zip_longest([str(claim.figure)], [claim.verdict], lines, fillvalue="")
    return Table("The paper's claims, on our channels", ("Figure", "Verdict", "Claim and measurement"), rows, range(3))


def _within(figure: int, claim: str, gap: float, threshold: float, measured: str) -> Claim:
    return Claim(figure, claim, gap <= threshold, measured, f"{threshold:.0%}")


def _gap(values: FloatArray, reference: FloatArray) -> float:
    return float(np.abs(values / reference - 1).max())


def _approximations(rates: Curves, antennas: Curves) -> Iterator[Claim]:
    gap = _gap(rates.y("mean", "se"), rates.y("instantaneous", "se"))
    yield _within(1, "Mean interference approximates the rate well", gap, _GOOD, f"at most {gap:.1%} apart")
    gap = _gap(antennas.y("DE", "re"), antennas.y("Monte Carlo", "re"))
    error = _gap(antennas.y("DE", "re"), antennas.y("mm, sampled", "re"))
    found = f"at most {gap:.1%} apart, or {error:.1%} on one allocation"
    yield _within(2, "The DE and Monte Carlo give almost the same RE", gap, _IDENTICAL, found)


def _weighting(curves: Curves) -> Iterator[Claim]:
    betas = curves.x("se")
    se = curves.y("RE-optimal", "se")[0]
    ee = curves.y("RE-optimal", "ee")[0]
    against = max(0, (-np.diff(se) / se[1:]).max(), (np.diff(ee) / ee[1:]).max())
    change = f"SE {se[-1] / se[0] - 1:+.0%}, EE {ee[-1] / ee[0] - 1:+.0%} up to β = {betas[-1]:g}"
    holds = bool(against < _NOISE and se[-1] > se[0])
    yield Claim(3, "SE rises and EE falls with β, at every step", holds, f"{change}; worst step back {against:.1%}")


def _objectives(curves: Curves) -> Iterator[Claim]:
    budgets = curves.x("se")
    # The rows are EE-optimal, RE-optimal and SE-optimal, and the columns are the budgets.
    se = np.concatenate([curves.y(objective, "se") for objective in OBJECTIVES])
    ee = np.concatenate([curves.y(objective, "ee") for objective in OBJECTIVES])
    se_between = se[0, -1] < se[1, -1] < se[2, -1]
    ee_between = ee[0, -1] > ee[1, -1] > ee[2, -1]
    between = se_between and ee_between
    place = "at {:g} dBm, SE {:.0f}, {:.0f}, {:.0f}; EE {:.1f}, {:.1f}, {:.1f}".format(
        budgets[-1], *se[:, -1], *ee[:, -1]
    )
    yield Claim(4, "At high budgets RE-optimal lies between the other two", bool(between), place)
    gap = max(_gap(values[:, budgets <= 30], values[1, budgets <= 30]) for values in (se, ee))
    yield _within(5, "The three objectives agree up to 30 dBm", gap, _IDENTICAL, f"at most {gap:.2%} apart")


def _convergence(curves: Curves) -> Iterator[Claim]:
    fell = curves.y("as printed", "fell")
    ratio = curves.y("as printed", "re") / curves.y("safeguarded", "re")
    found = f"it falls in {fell.mean():.0%} of runs; {ratio[:, -1].mean():.2f} of mm after {STEPS_SHOWN} steps"
    yield Claim(8, "The RE never falls, as printed", not fell.any(), found)
    fell = curves.y("safeguarded", "fell")
    yield Claim(6, "The RE never falls, with the safeguard", not fell.any(), f"it falls in {fell.mean():.0%} of runs")
    lowest = curves.y("safeguarded", "re")[0]
    gap = 1 - lowest[2] / lowest[-1]
    found = f"{gap:.1%} short after two steps at {curves.groups[0]}"
    yield _within(6, "One or two steps suffice at low budgets", float(gap), _IDENTICAL, found)
    steps = curves.y("safeguarded", "steps_to_99_percent")[:, 0]
    found = f"{steps[0]:.1f} steps to 99% at {curves.groups[0]}, {steps[-1]:.1f} at {curves.groups[-1]}"
    yield Claim(6, "Higher budgets take more steps", bool((np.diff(steps) >= 0).all()), found)


def _multistart(curves: Curves) -> Claim:
    gap = _gap(curves.y("mm-multistart", "re"), curves.y("mm", "re"))
    searched = _gap(curves.y("best", "re"), curves.y("mm", "re"))
    found = f"at most {gap:.2%}; best gains {searched:.2%}"
    return _within(7, "More starts gain next to nothing", gap, _IDENTICAL, found)
