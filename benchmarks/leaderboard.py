"""Run the four leaderboards, and put their table and picture into the README."""

from matplotlib.figure import Figure
from publishing import ROOT, publish, with_margin

from remimo_baselines import Results, benchmark
from remimo_baselines.evaluation.report.styles import styles
from remimo_baselines.output.files import save_figure
from remimo_baselines.output.maps import draw_map
from remimo_baselines.output.tables import Table
from remimo_env import load_site

EXACT, SOUNDED, MOBILE, CITY = SUITES = "paper-v1", "sounded-v1", "mobile-v1", "munich-v1"
# Each row's kind, and the suites that it runs on.
ROWS = {
    "mm": ("Solver", EXACT, SOUNDED, CITY),
    "fast": ("Solver", *SUITES),
    "best": ("Solver", EXACT),
    "filter": ("Hand-made", SOUNDED, MOBILE, CITY),
    "tracking-filter": ("Hand-made", MOBILE),
    "look-ahead": ("Hand-made", MOBILE),
    "neural": ("Learned", EXACT),
    "ppo": ("Learned", EXACT),
    "ppo-sounded": ("Learned", SOUNDED, MOBILE, CITY),
    "denoiser": ("Learned", SOUNDED, MOBILE, CITY),
    "tracking-denoiser": ("Learned", MOBILE),
    "look-ahead:allocator=tracking-denoiser": ("Learned", MOBILE),
}
DRAWN = {"denoiser": "learned", "filter": "hand-made", "ppo-sounded": "learned by RL", "mm": "the paper's"}


def leaderboard(runs: dict[str, Results]) -> Table:
    """Set the suites side by side."""
    rows = []
    for name, (kind, *_) in ROWS.items():
        entries = [results.summary.get(name) for results in runs.values()]
        cells = (with_margin(entry["share_of_mm"]) if entry else "" for entry in entries)
        label = name.replace(":allocator=", " over ")
        rows.append((label, kind, *cells, f"{1e3 * next(filter(None, entries))['seconds']:.1f}"))
    return Table("Leaderboard", ("Allocator", "Kind", *runs, "ms"), rows, (0, 1))


def leads(results: Results) -> Table:
    """Compare each allocator for episodes with the one that it builds on."""
    pairs = [(f"tracking-{name}", name) for name in ("filter", "denoiser")]
    pairs += [("look-ahead", "tracking-filter"), (list(ROWS)[-1], "tracking-denoiser")]
    rows = [(*pair, "{mean:+.3f} [{low:+.3f}, {high:+.3f}]".format(**results.compare(*pair))) for pair in pairs]
    return Table("Memory and planning", ("Allocator", "Over", "Lead"), rows, (0, 1))


def picture(results: Results) -> Figure:
    """Draw the map of Munich beside what each method keeps there."""
    figure, site = Figure(figsize=(9.6, 4.6), layout="constrained"), load_site("munich")
    left, right = figure.subfigures(1, 2, width_ratios=(1, 1.2))
    draw_map(left, "munich", site, site.omega(pathloss="distance").mean(axis=(1, 2, 3)), from_osm=True)
    axes = right.subplots()
    for name, style in styles(DRAWN).items():
        split = results.summary[name]["share_of_mm_by_pilot"]
        axes.plot(list(map(float, split)), list(split.values()), label=f"{name} ({DRAWN[name]})", **style)
    axes.set(title="What each method keeps there", xlabel="Pilot power (dBm)", xticks=list(map(float, split)))
    axes.set_ylabel("Share of the RE of mm with the true Ω")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


if __name__ == "__main__":
    found = {suite: benchmark([name for name, row in ROWS.items() if suite in row], suite) for suite in SUITES}
    publish("leaderboard", leaderboard(found))
    publish("memory", leads(found[MOBILE]))
    save_figure(picture(found[CITY]), ROOT / "docs" / "images" / "leaderboard.png")
