"""Run the leaderboards of the three tasks. Put them into the manual, and their best rows into the README."""

import gymnasium
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave
from publishing import ROOT, publish

from remimo_baselines import Results, benchmark, make_allocator, problem_set, sweep
from remimo_baselines.evaluation.report.leaderboards import with_margin
from remimo_baselines.output.charts import RE, Axis, Chart, Curve
from remimo_baselines.output.drawing import draw_chart, own_look
from remimo_baselines.output.styles import styles
from remimo_baselines.output.tables import Table, percent_at_most

PAPER, HAND_MADE, LEARNED = "The paper's", "Hand-made", "Learned"
OVER_DENOISER = "look-ahead:allocator=tracking-denoiser"
# Each task's suites, and its entries by their kind.
TASKS = {
    "exact": (
        ("paper-v1", "tr38901-v1"),
        {
            PAPER: ["mm"],
            HAND_MADE: ["best", "fast", "wmmse", "greedy", "uniform"],
            LEARNED: ["neural", "sb3-ppo", "reinforce", "compact-ppo", "compact-sac"],
        },
    ),
    "sounded": (
        ("sounded-v1", "munich-v1"),
        {PAPER: ["mm"], HAND_MADE: ["fast", "filter"], LEARNED: ["denoiser", "reinforce-sounded"]},
    ),
    "mobile": (
        ("mobile-v1", "munich-mobile-v1"),
        {
            PAPER: ["mm-unweighted"],
            HAND_MADE: ["fast", "filter", "tracking-filter", "look-ahead", "look-ahead:reversion=0.75"],
            LEARNED: [
                *("denoiser", "tracking-denoiser", OVER_DENOISER),
                *("planner", "planner:allocator=tracking-denoiser", "reinforce-sounded"),
            ],
        },
    ),
}
# The README's rows on the paper's task.
HEADLINERS = {
    "best": "A search over local optima",
    "neural": "A network whose layers are a solver's iterations",
    "fast": "A quicker solver",
    "mm": "The paper's solver",
    "greedy": "The heuristic to beat",
    "sb3-ppo": "PPO of Stable-Baselines3",
    "uniform": "Equal power everywhere",
}
# The README's rows on the other tasks.
IN_WORDS = {
    "sounded-v1": "Measured Ω",
    "munich-v1": "Measured Ω in Munich",
    "mobile-v1": "Moving users",
    "munich-mobile-v1": "Moving users in Munich",
}
PICTURED = ["mm", "sb3-ppo", "compact-ppo", "uniform"]
PICTURED_STEP = 20


def shown(name: str) -> str:
    """Return an entry's name as a table has it."""
    return name.replace(":allocator=", " over ")


def milliseconds(results: Results, name: str) -> str:
    """Return the time per decision."""
    return f"{1e3 * results.summary[name]['seconds']:.1f}"


def full_table(task: str, runs: dict[str, Results]) -> Table:
    """Set a task's suites side by side. The order and the time are those of the first."""
    suites, entries = TASKS[task]
    kinds = {name: kind for kind, names in entries.items() for name in names}
    first = runs[suites[0]]
    rows = []
    for name in first.summary:
        shares = (with_margin(runs[suite].summary[name]["share_of_mm"]) for suite in suites)
        rows.append((shown(name), kinds[name], *shares, milliseconds(first, name)))
    return Table(f"The {task} task", ("Allocator", "Kind", *suites, "ms"), rows, (0, 1))


def short_table(results: Results) -> Table:
    """List the headliners on the paper's task, the best first, and what is proven of them on small problems."""
    proven = benchmark(list(HEADLINERS), "small-v1").summary
    rows = []
    for name, entry in results.summary.items():
        if name in HEADLINERS:
            gap = percent_at_most(1 - proven[name]["share_of_bound"]["mean"])
            rows.append((name, HEADLINERS[name], with_margin(entry["share_of_mm"]), milliseconds(results, name), gap))
    columns = ("Allocator", "What it is", "Share of mm", "ms", "Below the optimum, at most")
    return Table("The paper's task", columns, rows, (0, 1))


def best_of_each_kind(runs: dict[str, Results]) -> Table:
    """Give each suite of the other tasks one row."""
    rows = []
    for suites, entries in TASKS["sounded"], TASKS["mobile"]:
        for suite in suites:
            summary = runs[suite].summary
            best = (max(summary[name]["share_of_mm"]["mean"] for name in names) for names in entries.values())
            rows.append((IN_WORDS[suite], suite, *(f"{share:.3f}" for share in best)))
    columns = ("Task", "Suite", "The paper's solver", "Best hand-made", "Best learned")
    return Table("Other tasks", columns, rows, (0, 1))


@own_look({"font.size": 10, "axes.titlesize": 10.5, "lines.linewidth": 1.5, "lines.markersize": 6})
def draw_overview() -> None:
    """Save one problem with the paper's allocation, beside a sweep over the users."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.15, 1), gridspec_kw={"wspace": 0.06})
    problem = problem_set(users=4, beams=32, p_max_dbm=35)[0].problem
    power_w = make_allocator("mm")(problem)
    gain_db = 10 * np.log10(problem.omega.sum(axis=1))
    left.imshow(gain_db, aspect="auto", cmap="Blues", vmin=gain_db.max() - 25)
    users, beams = np.nonzero(power_w)
    left.scatter(beams, users, s=110 * power_w[users, beams] / power_w.max(), c="tab:orange", edgecolors="black")
    left.set(title="Given the gains (blue), share the power (orange)", xlabel="Beam", ylabel="User", yticks=range(4))
    left.grid(visible=False)
    study = sweep(PICTURED, "users", [2, 4, 8, 12, 16], {"p_max_dbm": 35})
    curves = [
        Curve(name, list(study), [results.summary[name]["re"] for results in study.values()], style)
        for name, style in styles(PICTURED).items()
    ]
    draw_chart(right, Chart(Axis("users", "Users", is_setting=True), RE, curves))
    right.set(title="Compare with the paper's solver, mm", ylim=0)
    right.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0.5)
    figure.savefig(ROOT / "docs" / "images" / "overview.png", dpi=130)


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
    for task, (suites, entries) in TASKS.items():
        everyone = [name for names in entries.values() for name in names]
        found |= sweep(everyone, "suite", suites, jobs=2)
        publish(f"leaderboard-{task}", full_table(task, found))
    publish("leaderboard", short_table(found["paper-v1"]))
    publish("other-tasks", best_of_each_kind(found))
    draw_overview()
    draw_episode()
