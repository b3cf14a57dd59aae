"""Run the leaderboards of five suites, and put their table and a picture into the README."""

import gymnasium
from matplotlib.image import imsave
from publishing import ROOT, publish, with_interval, with_margin

from remimo_baselines import Results, benchmark, make_allocator
from remimo_baselines.output.tables import Table

EXACT = "paper-v1"
SOUNDED = "sounded-v1"
CITY = "munich-v1"
MOBILE = "mobile-v1"
ROUTES = "munich-mobile-v1"
SUITES = (EXACT, SOUNDED, CITY, MOBILE, ROUTES)
OVER_DENOISER = "look-ahead:allocator=tracking-denoiser"
# Each row's kind, and the suites that it runs on.
ROWS = {
    "mm": ("Solver", EXACT, SOUNDED, CITY),
    "wmmse": ("Solver", EXACT),
    "fast": ("Solver", *SUITES),
    "best": ("Solver", EXACT),
    "filter": ("Hand-made", SOUNDED, CITY, MOBILE),
    "tracking-filter": ("Hand-made", MOBILE, ROUTES),
    "look-ahead": ("Hand-made", MOBILE, ROUTES),
    "look-ahead:reversion=0.75": ("Hand-made", ROUTES),
    "neural": ("Learned", EXACT),
    "ppo": ("Learned", EXACT),
    "ppo-sounded": ("Learned", SOUNDED, CITY, MOBILE),
    "denoiser": ("Learned", SOUNDED, CITY, MOBILE),
    "tracking-denoiser": ("Learned", MOBILE, ROUTES),
    OVER_DENOISER: ("Learned", MOBILE),
    "planner": ("Learned", MOBILE, ROUTES),
    "planner:allocator=tracking-denoiser": ("Learned", ROUTES),
}
PICTURED_STEP = 20


def leaderboard(runs: dict[str, Results]) -> Table:
    """Set the suites side by side. The time is from the first suite that an allocator runs on."""
    rows = []
    for name, (kind, first_suite, *_) in ROWS.items():
        entries = [results.summary.get(name) for results in runs.values()]
        cells = [with_margin(entry["share_of_mm"]) if entry else "" for entry in entries]
        milliseconds = 1e3 * runs[first_suite].summary[name]["seconds"]
        rows.append((name.replace(":allocator=", " over "), kind, *cells, f"{milliseconds:.1f}"))
    return Table("Leaderboard", ("Allocator", "Kind", *runs, "ms"), rows, (0, 1))


def leads(results: Results) -> Table:
    """Compare each allocator for episodes with the one that it builds on."""
    pairs = [
        ("tracking-filter", "filter"),
        ("tracking-denoiser", "denoiser"),
        ("look-ahead", "tracking-filter"),
        (OVER_DENOISER, "tracking-denoiser"),
    ]
    rows = [(*pair, with_interval(results.compare(*pair))) for pair in pairs]
    return Table("Memory and planning", ("Allocator", "Over", "Lead"), rows, (0, 1))


def draw_episode() -> None:
    """Save one step of the planner's episode in Munich."""
    routes = {"channels": "munich", "pathloss": "distance", "step_s": 0.4}
    env = gymnasium.make("remimo_env:ReMimoMobile-v0", render_mode="rgb_array", **routes)
    planner = make_allocator("planner")
    env.reset(seed=3)
    for _ in range(PICTURED_STEP):
        env.step(env.unwrapped.encode_action(planner(env.unwrapped.problem)))
    imsave(ROOT / "docs" / "images" / "episode.png", env.render())


if __name__ == "__main__":
    found = {}
    for suite in SUITES:
        found[suite] = benchmark([name for name, row in ROWS.items() if suite in row], suite, jobs=2)
    publish("leaderboard", leaderboard(found))
    publish("memory", leads(found[MOBILE]))
    draw_episode()
