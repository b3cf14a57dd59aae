"""What a report says of each built-in entry, so that a reader cites it as what it is."""

from collections.abc import Mapping

from remimo_baselines.evaluation.report.leaderboards import short_names
from remimo_baselines.evaluation.running.entries import is_built_in
from remimo_baselines.output.tables import Table

_LINES = {
    "uniform": "Heuristic: equal power on all users and beams",
    "random": "Heuristic: random shares of the power",
    "proportional": "Heuristic: power in proportion to the gain",
    "strongest-user": "Heuristic: each beam to its strongest user, with water-filling",
    "greedy": "Heuristic: beams given out one by one, with water-filling",
    "mm": "The solver of You et al. (2020), with a line search added",
    "mm-unweighted": "mm, which is not told the users' weights",
    "mm-multistart": "The best of mm from several starts",
    "ee-opt": "mm on the energy efficiency alone",
    "se-opt": "mm on the spectral efficiency alone",
    "sample-average": "Solver: L-BFGS-B on sampled rates",
    "fast": "Solver: water-filling with prices, and Newton steps",
    "best": "Solver: a search over the local optima of mm and fast",
    "wmmse": "Solver: the weighted-MMSE iteration, for powers on fixed beams",
    "qos": "Solver: the RE under a minimum rate for each user, by default 1 bit/s/Hz",
    "neural": "Learned: unrolled iterations, trained on the gradient of the RE",
    "ppo": "Learned, but not PPO: a plain policy gradient that corrects a hand-made rule",
    "ppo-sounded": "Learned, but not PPO: a plain policy gradient that corrects a hand-made rule, on measurements",
    "sb3-ppo": "PPO of Stable-Baselines3 with EquivariantPolicy, on the environment's own action",
    "compact-ppo": "PPO of Stable-Baselines3 with MlpPolicy, which sets a few knobs of a hand-made rule",
    "compact-sac": "SAC of Stable-Baselines3 with MlpPolicy, which sets a few knobs of a hand-made rule",
    "filter": "A hand-made Bayesian estimate of the channel statistics, for fast",
    "denoiser": "A learned estimate of the channel statistics, for fast",
    "tracking-filter": "filter on a running mean of the measurements",
    "tracking-denoiser": "denoiser on a running mean of the measurements",
    "look-ahead": "A hand-made plan of whom to serve when, over another allocator",
    "planner": "look-ahead with a learned forecast of the users' gains",
}


def built_in_table(origins: Mapping[str, str]) -> list[Table]:
    """Return a line on each entry that is built in, if there are any. `origins` is a run's setting "allocators"."""
    rows = []
    for name, label in short_names(origins).items():
        if is_built_in(origins[name]):
            seeds = dict.fromkeys(part.partition(":")[0] for part in origins[name].split(","))
            line = "; ".join(_LINES[seed] for seed in seeds if seed in _LINES)
            rows.append((label, line if origins[name] == label else f"{line} ({origins[name]})"))
    return [Table("The built-in entries", ("Allocator", "What it is"), rows, (0, 1))] if rows else []
