"""Run the three tasks' leaderboards, and put their table and picture into the manual."""

from matplotlib.figure import Figure
from publishing import ROOT, publish

from remimo_baselines import Results, benchmark
from remimo_baselines.evaluation.problems.tasks import TASKS
from remimo_baselines.evaluation.report.plots import styles
from remimo_baselines.output.files import save_figure
from remimo_baselines.output.tables import Table

SUITES = {"paper-v1": "exact", "sounded-v1": "sounded", "mobile-v1": "mobile"}
DESCRIPTIONS = {
    "mm": "The paper's solver",
    "mm-unweighted": "The same, blind to fairness",
    "fast": "A quicker solver",
    "best": "A search over local optima",
    "greedy": "The best heuristic",
    "filter": "Smooths the measurement, then fast",
    "tracking-filter": "The same, with a memory",
    "neural": "Learned: unrolled solver steps",
    "ppo": "Learned: RL",
    "ppo-sounded": "Learned: RL on measurements",
    "denoiser": "Learned: estimates Ω, then fast",
    "tracking-denoiser": "The same, with a memory",
}
DRAWN = {
    "sounded-v1": ("Measured statistics", ("denoiser", "filter", "ppo-sounded", "mm")),
    "mobile-v1": ("Moving users", ("tracking-denoiser", "tracking-filter", "ppo-sounded", "mm-unweighted")),
}


def leaderboard(runs: dict[str, Results]) -> Table:
    """Set the tasks side by side."""
    rows = []
    for name, description in DESCRIPTIONS.items():
        entries = [results.summary.get(name) for results in runs.values()]
        shares = [entry["share_of_mm"] if entry else None for entry in entries]
        cells = (
            f"{s['mean']:.3f} ± {max(s['high'] - s['mean'], s['mean'] - s['low']):.3f}" if s else "" for s in shares
        )
        rows.append((name, description, *cells, f"{1e3 * next(filter(None, entries))['seconds']:.1f}"))
    return Table("Leaderboard", ("Allocator", "What it is", *runs, "ms"), rows, (0, 1))


def memory(results: Results) -> Table:
    """Compare each tracker with its memoryless form."""
    leads = {name: results.compare(f"tracking-{name}", name) for name in ("filter", "denoiser")}
    rows = [
        (f"tracking-{name} over {name}", "{mean:+.4f} [{low:+.4f}, {high:+.4f}]".format(**lead))
        for name, lead in leads.items()
    ]
    return Table("Memory", ("", "Lead"), rows)


def picture(runs: dict[str, Results]) -> Figure:
    """Draw the shares against the pilot power, where learning wins."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (suite, (title, names)) in zip(figure.subplots(1, 2, sharey=True), DRAWN.items(), strict=True):
        for name, style in styles(names).items():
            split = runs[suite].summary[name]["share_of_mm_by_pilot"]
            axes.plot(list(map(float, split)), list(split.values()), label=name, **style)
        axes.set(title=f"{title} ({suite})", xlabel="Pilot power (dBm)", xticks=list(map(float, split)))
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
    figure.supylabel("Share of mm with the true Ω", fontsize="medium")
    return figure


if __name__ == "__main__":
    found = {}
    for suite, task in SUITES.items():
        memoryless = ("filter", "denoiser") if task == "mobile" else ()
        found[suite] = benchmark([name for name in DESCRIPTIONS if name in TASKS[task].leaderboard + memoryless], suite)
    publish("leaderboard", leaderboard(found))
    publish("memory", memory(found["mobile-v1"]))
    save_figure(picture(found), ROOT / "docs" / "images" / "leaderboard.png")
