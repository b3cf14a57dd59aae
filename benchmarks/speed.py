"""Measure the tables of docs/speed.md, and put them in. Linux only; keep the machine idle for about 15 minutes."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
from growth import growth, tenfold
from measuring import interleaved, run_python
from numpy_baselines import fixed_point, scipy_baseline
from publishing import duration, publish_all

from remimo_baselines import benchmark, certify, make_allocator, problem_set, sweep
from remimo_baselines.figures.warm_starts import PaperMM
from remimo_baselines.output.tables import Table
from remimo_env import Problem, Site, draw_omega, evaluate, load_site
from remimo_env.model.units import dbm_to_w
from remimo_env.runtime.threads import one_thread

ENVIRONMENT = "remimo_env:ReMimo-v0"
NUM_ENVS = 256
START = "import gymnasium; env = gymnasium.make({!r}); env.reset(); env.step(env.action_space.sample())"
Row = tuple[str, ...]


def ratio(name: str, seconds: float, baseline_name: str, baseline: float) -> Row:
    """Format one comparison."""
    relative = f"{seconds / baseline:.2f}×" if seconds > baseline else f"1/{baseline / seconds:.3g}"
    return name, duration(seconds), baseline_name, relative


def environments() -> Iterator[Row]:
    """Compare the environment with Pendulum-v1, and the vector form with the single one."""
    env = gymnasium.make(ENVIRONMENT)
    pendulum = gymnasium.make("Pendulum-v1", max_episode_steps=10**9)
    envs = gymnasium.make_vec(ENVIRONMENT, NUM_ENVS)
    torque = pendulum.action_space.sample()
    for each in env, pendulum, envs:
        each.reset(seed=0)
    action = env.unwrapped.encode_action(make_allocator("mm")(env.unwrapped.problem))
    actions = np.tile(action, (NUM_ENVS, 1))
    swing, step = interleaved(partial(pendulum.step, torque), partial(env.step, action), calls=500)
    yield ratio("env.step", step, "Pendulum-v1 step", swing)
    envs.action_space.seed(0)
    dense = envs.action_space.sample()
    swing, step = interleaved(partial(pendulum.step, torque), partial(env.step, dense[0]), calls=500)
    yield ratio("env.step, every entry on", step, "Pendulum-v1 step", swing)
    swings, vector = interleaved(lambda: [pendulum.step(torque) for _ in dense], partial(envs.step, dense), calls=10)
    yield ratio(
        f"{NUM_ENVS} environments, every entry on, per problem",
        vector / NUM_ENVS,
        "Pendulum-v1 step",
        swings / NUM_ENVS,
    )
    episode = partial(play, env, action)
    swing, both = interleaved(partial(pendulum.step, torque), episode, calls=500)
    yield ratio("Reset and step", both, "Pendulum-v1 step", swing)
    single, vector = interleaved(lambda: [episode() for _ in range(NUM_ENVS)], partial(envs.step, actions), calls=10)
    yield ratio(f"{NUM_ENVS} environments, per problem", vector / NUM_ENVS, "Reset and step", single / NUM_ENVS)
    ours, theirs = interleaved(
        *(partial(run_python, START.format(name)) for name in (ENVIRONMENT, "Pendulum-v1")), rounds=9
    )
    yield ratio("New process to first step", ours, "The same with Pendulum-v1", theirs)


def measured_tasks() -> Iterator[Row]:
    """Compare the other two environments with Pendulum-v1, and a long episode with a short one."""
    sounded = gymnasium.make("ReMimoSounded-v0")
    pendulum = gymnasium.make("Pendulum-v1", max_episode_steps=10**9)
    short, long = (gymnasium.make("ReMimoMobile-v0", steps=steps) for steps in (50, 500))
    pendulum.reset(seed=0)
    torque = pendulum.action_space.sample()
    action = sounded.action_space.sample()
    swing, both = interleaved(partial(pendulum.step, torque), partial(play, sounded, action), rounds=200, calls=500)
    yield ratio("ReMimoSounded-v0: reset and step", both, "Pendulum-v1 step", swing)
    episodes = (partial(play, each, action) for each in (short, long))
    swings, fifty, many = interleaved(lambda: [pendulum.step(torque) for _ in range(500)], *episodes, rounds=400)
    yield ratio("ReMimoMobile-v0: step", fifty / 50, "Pendulum-v1 step", swings / 500)
    yield ratio("An episode of 500 steps", many, "One of 50", fifty)


def sites() -> Iterator[Row]:
    """Compare a site's environments with a scenario's, and the estimators on its panel with `fast`."""
    opening = "import gymnasium; gymnasium.make('remimo_env:ReMimoSounded-v0', channels={!r}).reset()"
    site, scenario = interleaved(
        *(partial(run_python, opening.format(name)) for name in ("munich", "suburban-macro")), rounds=5
    )
    yield ratio("New process to a problem in Munich", site, "The same with a scenario", scenario)
    pendulum = gymnasium.make("Pendulum-v1", max_episode_steps=10**9)
    pendulum.reset(seed=0)
    torque = pendulum.action_space.sample()
    for task in "ReMimo-v0", "ReMimoSounded-v0":
        envs = gymnasium.make_vec(task, NUM_ENVS, channels="munich")
        envs.reset(seed=0)
        steps = partial(envs.step, envs.action_space.sample())
        swings, vector = interleaved(lambda: [pendulum.step(torque) for _ in range(NUM_ENVS)], steps, calls=10)
        yield ratio(
            f"{NUM_ENVS} of {task} in Munich, per problem", vector / NUM_ENVS, "Pendulum-v1 step", swings / NUM_ENVS
        )
    summary = benchmark(["fast", "filter", "denoiser"], "munich-v1").summary
    for name in "filter", "denoiser":
        yield ratio(f"{name} on munich-v1", summary[name]["seconds"], "fast", summary["fast"]["seconds"])


def routes() -> Iterator[Row]:
    """Compare a step on a route with Pendulum-v1, a large site with a small one, and `planner` with its allocator."""
    in_munich = gymnasium.make("ReMimoMobile-v0", channels="munich", pathloss="distance", step_s=0.4)
    pendulum = gymnasium.make("Pendulum-v1", max_episode_steps=10**9)
    pendulum.reset(seed=0)
    torque = pendulum.action_space.sample()
    action = in_munich.action_space.sample()
    swings, episode = interleaved(
        lambda: [pendulum.step(torque) for _ in range(50)], partial(play, in_munich, action), rounds=600
    )
    yield ratio(
        "A step on a route in Munich, with its share of the reset", episode / 50, "Pendulum-v1 step", swings / 50
    )
    sites = [gymnasium.make("ReMimoMobile-v0", channels=open_square(side), step_s=0.4) for side in (55, 174)]
    small, large = interleaved(*(partial(play, env, action) for env in sites), rounds=200)
    yield ratio("An episode on a site of 30,000 positions", large, "One on 3,000", small)
    summary = benchmark(["planner", "tracking-filter"], "munich-mobile-v1").summary
    seconds = {name: entry["seconds"] for name, entry in summary.items()}
    yield ratio("planner on munich-mobile-v1", seconds["planner"], "tracking-filter", seconds["tracking-filter"])


def open_square(side: int) -> Site:
    """Return a site of side × side positions that are all connected. Their paths are Munich's, in turn."""
    munich = load_site("munich")
    reached = np.resize(np.flatnonzero(munich.gains.any(axis=(1, 2, 3))), side * side)
    positions_m = 4.0 * np.argwhere(np.ones((side, side, 1)))
    return Site(munich.gains[reached], munich.departures_deg[reached], munich.arrivals_deg[reached], positions_m)


def play(env: gymnasium.Env, action: np.ndarray) -> None:
    """Play one episode."""
    env.reset()
    while not env.step(action)[2]:
        pass


def objective() -> Iterator[Row]:
    """Compare `evaluate` with NumPy, and with itself at ten times the entries, over ten optimised drops."""
    paper, large = (
        [Problem(draw_omega("suburban-macro", *sizes, seed=seed), 10.0) for seed in range(10)]
        for sizes in ((8, 4, 128), (32, 4, 320))
    )
    cases, large_cases = (
        [(problem, make_allocator("fast")(problem)) for problem in problems] for problems in (paper, large)
    )
    ours, plain, larger = interleaved(
        lambda: [evaluate(*case) for case in cases],
        lambda: [fixed_point(problem.omega / problem.noise_w, power, None) for problem, power in cases],
        lambda: [evaluate(*case) for case in large_cases],
        calls=10,
    )
    yield ratio("evaluate", ours / 10, "Fixed point in NumPy", plain / 10)
    yield ratio("evaluate at 32 × 4 × 320", larger / 10, "evaluate", ours / 10)


def tensors() -> Iterator[Row]:
    """Compare the RE in plain torch with the compiled one, forward and backward, in float32."""
    # Workers import this file, and torch would slow their start in `jobs`.
    import torch

    from remimo_baselines.rl import TensorProblems, differentiable_re

    problems = [Problem(draw_omega(seed=seed), 10 ** (seed % 6 / 2 - 1)) for seed in range(NUM_ENVS)]
    batch = TensorProblems(problems)
    torch.manual_seed(0)
    shares = torch.randn(NUM_ENVS, batch.gain.shape[1] * batch.gain.shape[3]).softmax(dim=1)
    optimised = torch.tensor(np.array([make_allocator("fast")(problem) for problem in problems]), dtype=torch.float32)
    dense = (batch.p_max_w[:, None] * shares).view_as(optimised)
    torch.set_num_threads(1)

    def backward(re: Callable[[torch.Tensor], torch.Tensor], power_w: torch.Tensor) -> None:
        re(power_w.clone().requires_grad_()).sum().backward()

    for label, power_w in ("", optimised), (", every entry on", dense):
        with one_thread():
            plain, compiled = interleaved(
                partial(backward, batch.re, power_w), partial(backward, partial(differentiable_re, problems), power_w)
            )
        yield ratio(f"TensorProblems: {NUM_ENVS} gradients{label}", plain, "differentiable_re", compiled)


def allocators() -> Iterator[Row]:
    """Compare the solvers with the SciPy baseline, two learned allocators with `mm`, and a tracker with `fast`."""
    solvers = {name: name for name in ("mm", "fast", "best", "wmmse", "qos")}
    summary = benchmark({"scipy": scipy_baseline} | solvers, "tr38901-v1").summary
    for name in "mm", "fast":
        yield ratio(f"{name} on tr38901-v1", summary[name]["seconds"], "SciPy baseline", summary["scipy"]["seconds"])
    for name in "best", "wmmse", "qos":
        yield ratio(f"{name} on tr38901-v1", summary[name]["seconds"], "mm", summary["mm"]["seconds"])
    traced = [case.problem for case in problem_set("munich", pathloss="distance")]
    for name, one_start in ("mm", PaperMM()), ("fast", make_allocator("fast", starts=1)):
        seconds = interleaved(_solving(make_allocator(name), traced), _solving(one_start, traced), rounds=3)
        yield ratio(
            f"{name} in Munich, with traced gains", seconds[0] / len(traced), "One start", seconds[1] / len(traced)
        )
    large = [Problem(draw_omega("suburban-macro", 64, 4, 1024, seed=0), 10.0)]
    best, mm = interleaved(*(_solving(make_allocator(name), large) for name in ("best", "mm")), rounds=1)
    yield ratio("best at 64 × 4 × 1,024", best, "mm", mm)
    few, many = (
        [Problem(draw_omega("suburban-macro", users, 4, 128, seed=seed), 10.0) for seed in range(5)]
        for users in (8, 80)
    )
    slow, quick = interleaved(*(_solving(make_allocator("qos"), problems) for problems in (many, few)), rounds=3)
    yield ratio("qos with 80 users", slow / len(many), "With 8", quick / len(few))
    for name, suite in ("neural", "paper-v1"), ("denoiser", "sounded-v1"):
        summary = benchmark([name, "mm"], suite).summary
        yield ratio(f"{name} on {suite}", summary[name]["seconds"], "mm", summary["mm"]["seconds"])
    summary = benchmark(["tracking-filter", "fast"], "mobile-v1").summary
    yield ratio(
        "tracking-filter on mobile-v1", summary["tracking-filter"]["seconds"], "fast", summary["fast"]["seconds"]
    )


def _solving(allocator: Callable[[Problem], object], problems: list[Problem]) -> Callable[[], object]:
    return lambda: [allocator(problem) for problem in problems]


def proofs() -> Iterator[Row]:
    """Compare the median proof to 1% on `small-v1` with the median run of `mm` on `paper-v1`, problem by problem."""
    mm = make_allocator("mm")
    pairs = zip(problem_set("small-v1"), problem_set("paper-v1"), strict=True)
    seconds = [
        interleaved(partial(certify, small.problem), partial(mm, paper.problem), rounds=1) for small, paper in pairs
    ]
    proof, solve = np.median(seconds, axis=0)
    yield ratio("certify on small-v1, the median", proof, "mm on paper-v1", solve)


def reach() -> Table:
    """Measure how long a proof to 1% takes on one drop, or else how wide its gap stays."""
    budgets_dbm = (20, 30, 45)
    certify(Problem(draw_omega(users=1), 1.0))
    rows = []
    for sizes in (4, 2, 32), (8, 1, 128), (4, 4, 128), (8, 2, 128), (8, 4, 128):
        cells = []
        for dbm in budgets_dbm:
            started = time.perf_counter()
            proof = certify(Problem(draw_omega("suburban-macro", *sizes, seed=0), dbm_to_w(dbm)))
            cells.append(duration(time.perf_counter() - started) if proof.proven else f"Open at {proof.gap:.1%}")
        rows.append((" × ".join(map(str, sizes)), *cells))
    return Table("The reach of a proof", ("K × N × M", *(f"{dbm} dBm" for dbm in budgets_dbm)), rows)


def jobs() -> Iterator[Row]:
    """Compare two jobs with one, start-up included."""
    seconds = []
    for count in 2, 1:
        started = time.perf_counter()
        benchmark("best", problem_set(drops=150), jobs=count)
        seconds.append(time.perf_counter() - started)
    yield ratio("Benchmark with two jobs", seconds[0], "One job", seconds[1])


def sweeps() -> Iterator[Row]:
    """Compare a sweep with its five runs. Each writes its report."""
    entries, users = ["greedy", "fast", "mm"], [4, 6, 8, 12, 16]

    def whole() -> None:
        with tempfile.TemporaryDirectory() as out:
            sweep(entries, "users", users, {"p_max_dbm": 35}, out=out)

    def one_by_one() -> None:
        for count in users:
            with tempfile.TemporaryDirectory() as out:
                benchmark(entries, problem_set(users=count, p_max_dbm=35), out=out)

    swept, alone = interleaved(whole, one_by_one, rounds=3)
    yield ratio("A sweep of five points", swept, "Its five runs", alone)


def ratios() -> Table:
    """Gather the comparisons."""
    compared = [
        *environments(),
        *measured_tasks(),
        *sites(),
        *routes(),
        *objective(),
        *tensors(),
        *allocators(),
        *proofs(),
        *jobs(),
        *sweeps(),
    ]
    return Table("Ratios", ("What", "Time", "Baseline", "Ratio"), compared, (0, 2))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        publish_all({"ratios": ratios, "reach": reach, "growth": growth, "tenfold": partial(tenfold, Path(scratch))})
