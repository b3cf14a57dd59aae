"""The sentences that open a report."""

from collections.abc import Callable, Mapping
from typing import Any

from remimo_baselines.output.tables import percent_at_most

Summary = Mapping[str, Mapping[str, Any]]
Compare = Callable[[str, str], Mapping[str, Any]]


def paragraph(*sentences: str) -> str:
    """Join those sentences that are not empty."""
    return " ".join(filter(None, sentences))


def about_failures(summary: Summary) -> str:
    """Name the entries whose scores include failed decisions, if there are any."""
    failed = [name for name, entry in summary.items() if entry["failures"]]
    if not failed:
        return ""
    return f"Decisions of {', '.join(failed)} failed, and count as zero. The causes are listed below."


def about_the_best(summary: Summary, compare: Compare, score: str, has_intervals: bool) -> str:
    """Say what the best entry gets, and whether its lead over the second is significant."""
    best, *others = summary
    if not others:
        return f"{best} gets {_share(summary[best], score)}."
    first = f"{best} scores highest, with {_share(summary[best], score)}."
    return f"{first} {_margin('lead over', others[0], compare(best, others[0]), has_intervals)}"


def about_one_entry(name: str, summary: Summary, compare: Compare, score: str, has_intervals: bool) -> str:
    """Say what an entry gets, where it ranks, and how far it is from the best and from the next one down."""
    ranking = list(summary)
    rank = ranking.index(name)
    sentences = [f"{name} gets {_share(summary[name], score)}"]
    if has_intervals:
        share = summary[name]["share_of_mm"]
        sentences[0] += f" (95% interval: {share['low']:.2%} to {share['high']:.2%})"
    if len(ranking) > 1:
        sentences[0] += f", and comes {_ordinal(rank + 1)} of {len(ranking)}"
    sentences[0] += "."
    if rank > 0:
        sentences.append(_margin("gap to", f"the best, {ranking[0]}", compare(ranking[0], name), has_intervals))
    for below in ranking[rank + 1 : rank + 2]:
        sentences.append(_margin("lead over", below, compare(name, below), has_intervals))
    return " ".join(sentences)


def about_the_optimum(name: str, entry: Mapping[str, Any]) -> str:
    """Say how far an entry is from the global optimum at most, if its problems have proven bounds."""
    if "share_of_bound" not in entry:
        return ""
    mean = percent_at_most(1 - entry["share_of_bound"]["mean"])
    worst = percent_at_most(1 - entry["worst_share_of_bound"])
    return f"{name} is at most {mean} below the global optimum on average, and at most {worst} on its worst problem."


def about_samples(name: str, sampled_re: float, re: float, kind: str) -> str:
    """Set the RE on the channels' own samples or paths beside that of the DE."""
    where = "samples, which also gave Ω" if kind == "samples" else "paths, which also gave Ω, at random phases"
    return (
        f"On the channels' own {where}, the RE of {name} is {sampled_re:#.4g}, against {re:#.4g} by the formula for "
        "the mean rates (DE). They differ because the DE takes independent beams and the mean interference, while a "
        "sample's beams fade together, and it has its own interference."
    )


def about_outage(name: str, summary: Summary, min_rate: float | None) -> str:
    """Say how many users an entry leaves below the minimum rate, if there is one, and how many `mm` does."""
    if "outage" not in summary[name]:
        return ""
    sentence = f"At {min_rate:g} bit/s/Hz, the outage of {name} is {summary[name]['outage']['mean']:.1%} of the users"
    if name != "mm" and "outage" in summary.get("mm", {}):
        sentence += f", and that of mm is {summary['mm']['outage']['mean']:.1%}"
    return f"{sentence}."


def _share(entry: Mapping[str, Any], score: str) -> str:
    return f"{entry['share_of_mm']['mean']:.2%} of the {score} that mm gets with the true statistics"


def _margin(relation: str, other: str, lead: Mapping[str, Any], has_intervals: bool) -> str:
    if lead["ties"] == 1:
        return f"It ties with {other} throughout."
    margin = f"Its {relation} {other}, {100 * lead['mean']:.2f} percentage points,"
    if lead["low"] is None:
        return f"{margin} rests on one drop."
    if not has_intervals:
        return f"{margin} rests on too few drops for an interval."
    status = "significant" if lead["low"] > 0 else "not significant"
    return f"{margin} is {status} (95% interval: {100 * lead['low']:.2f} to {100 * lead['high']:.2f})."


def _ordinal(number: int) -> str:
    if number % 100 in (11, 12, 13):
        return f"{number}th"
    return str(number) + {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
