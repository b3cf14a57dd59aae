"""What the terms of a report mean."""

from typing import Any

from remimo_baselines.evaluation.problems.tasks import task_of
from remimo_baselines.evaluation.statistics.summaries import TIE
from remimo_baselines.output.tables import Table
from remimo_env.model.metrics import SERVED_RATE

# A term is explained if a title or a heading holds its key.
_TERMS = {
    "Share": "Share: An allocator's {score} over that of the reference, mm, as a mean over the {unit}s. {sight}",
    "mm": "mm: The paper's solver. It finds a local optimum, so a share can exceed 1.",
    "RE ": "RE, SE, EE: Resource efficiency is a weighted sum of spectral efficiency (the users' rates, added up) "
    "and energy efficiency (bits per joule). The manual's page on the model gives the weights.",
    "Fair RE": "Fair RE: An episode's RE with a geometric mean of the users' rates. It falls if one is starved.",
    "Worst user": "Worst user: The one with the lowest mean rate over the episode, in bit/s/Hz.",
    "95%": "95% interval: Where the mean over all drops, or placements of the users, is likely to lie.",
    "margins": "Margin: The wider side of that interval. The file summary.json has both of its bounds.",
    "best known": "Best known: The highest RE that a suite stores, or else the highest of mm, the solver best "
    "and the allocators shown.",
    "of bound": "Bound: An RE that no allocation can exceed, which is proven for each problem. So the share of the "
    "global optimum is at least the share of the bound.",
    "Worst 5%": "Worst 5%: The mean of the lowest twentieth of the shares.",
    "Time": "Time: The mean per decision, after warm-up, on one thread.",
    "Served": f"Served: The users with at least {SERVED_RATE} bit/s/Hz.",
    "Jain": "Jain: Jain's index of the rates: 1 if they are equal, and 1/K if one of K users has everything.",
    "budget": "Budget: The most power that may be sent.",
    "pilot": "Pilot power: That of the signal by which a channel is measured. A weaker one gives more noise.",
    "by DE": "DE, sampled: The deterministic equivalent, a formula for the mean rates, gives all other scores. Sampled "
    "ones use the channels' own samples, their paths at random phases, or else beams that fade independently.",
    "Lead in": f"Lead: The mean difference of two shares on the same {{unit}}s; within {TIE:g} they tie. A lead is "
    "significant if its interval excludes zero, even where the shares' own intervals overlap.",
}


def glossary(settings: dict[str, Any], tables: list[Table]) -> list[str]:
    """Explain the terms that the tables use, each as "term: meaning"."""
    used = " ".join(text for table in tables for text in (table.title, *table.columns))
    return [text.format_map(task_of(settings)._asdict()) for sign, text in _TERMS.items() if sign in used]
