"""What a release is asked, through its public names alone.

`record.py` stores its answers, and the tests beside this file ask today's code the same questions.
"""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np

import remimo_baselines
import remimo_env
from remimo_baselines import CompactForm, RelativeReward, load_agent, make_allocator, problem_set
from remimo_env import PowerModel, Problem, draw_omega, evaluate, monte_carlo, re_gradient

# Ω is summed, and agents decide, in single precision, whose last bits differ between processors.
ROUNDING = 2e-4
SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
SMALL_FLAGS = "--users 3 --user-antennas 2 --beams 8"
SCENARIOS = ("suburban-macro", "suburban-macro-los", "suburban-macro-mixed")
HEURISTICS = ("uniform", "proportional", "strongest-user", "greedy")
TRAINED_STEPS = {"neural": 160, "ppo": 2560, "compact-ppo": 2048, "compact-sac": 150}
AGENTS = ("shipped-neural.npz", "shipped-ppo.npz", *TRAINED_STEPS)
BENCH = f"bench {SMALL_FLAGS} --drops 3 --p-max-dbm 20,40 -a greedy -a mm --out results"
BENCH_EPISODES = f"bench {SMALL_FLAGS} --drops 2 --p-max-dbm 30 --pilot-dbm 5,25 --steps 3 -a fast --out results"


def wave(size, phase=0):
    """Fixed values that cover [-1.2, 1.2], and owe nothing to a random generator."""
    return (1.2 * np.sin(1.7 * np.arange(size) + phase)).astype(np.float32)


def problems():
    """Problems from a formula, so that an agent's pin does not move with the channel model."""
    for index, (sizes, p_max_w, beta) in enumerate([((3, 2, 8), 1, 0.5), ((5, 3, 24), 30, 2), ((2, 1, 16), 0.02, 0)]):
        yield Problem(1e-12 * np.exp(4.0 * wave(np.prod(sizes), index).astype(float)).reshape(sizes), p_max_w, beta)


def channels(scenario, pathloss):
    # Enough users for the probability of line of sight to show.
    many = draw_omega(scenario, 200, 2, 8, seed=1, pathloss=pathloss)
    return np.concatenate([draw_omega(scenario, 2, 4, 128, seed=0, pathloss=pathloss).ravel(), many.max(axis=(1, 2))])


def episodes(env, count=4):
    """Observations, rewards and infos of fixed actions."""
    found = [env.reset(seed=5)[0]]
    for phase in range(count):
        observation, reward, terminated, _, info = env.step(wave(env.action_space.shape[0], phase))
        found += [observation, [reward, info["se"], info["ee"] / 1e6, info["transmit_power_w"]], info["rates"]]
        if terminated:
            found.append(env.reset()[0])
    return np.concatenate(found)


def environment(wrap=lambda env: env, task="ReMimo-v0", **settings):
    return episodes(wrap(gymnasium.make(task, **settings)))


def codings():
    env, problem = gymnasium.make("ReMimo-v0", **SMALL).unwrapped, next(problems())
    observation, _ = env.reset(options={"problem": problem})
    decoded = env.decode_observation(np.abs(wave(50)) / 2)
    parts = observation, env.decode_action(wave(25)), env.encode_action(np.abs(wave(24)).reshape(3, 8) / 30)
    return np.concatenate([*map(np.ravel, parts), np.log10(decoded.omega).ravel(), [decoded.p_max_w, decoded.beta]])


def objective():
    found = []
    for problem in problems():
        power_w = make_allocator("proportional")(problem)
        metrics, slope = evaluate(problem, power_w), re_gradient(problem, power_w)
        found += [metrics.re, metrics.ee / 1e6, *metrics.rates, np.abs(slope).max(), monte_carlo(problem, power_w).re]
    return np.array(found)


def scores(allocator):
    return np.array([evaluate(problem, allocator(problem)).re for problem in problems()])


def answers(allocator, posed=problems):
    return np.concatenate([allocator(problem).ravel() / problem.p_max_w for problem in posed()])


def benchmark_drops():
    return problem_set(drops=2, seed=3, **SMALL).case(7).problem.omega.ravel()


VALUES = {
    **{
        f"omega/{scenario}/{pathloss}": partial(channels, scenario, pathloss)
        for scenario in SCENARIOS
        for pathloss in ("equal", "distance")
    },
    "omega/problem_set": benchmark_drops,
    "environment/default": lambda: episodes(gymnasium.make("ReMimo-v0"), count=1),
    "environment/ranges": partial(environment, beta=(0, 4), p_max_dbm=(0, 60), channels=SCENARIOS[2], **SMALL),
    "environment/constants": partial(
        environment, noise_w=1e-12, bandwidth_hz=2e7, power_model=PowerModel(3, 0.5, 4), pathloss="distance", **SMALL
    ),
    "environment/given": lambda: environment(channels=1e-12 * np.exp(3 * wave(240)).reshape(5, 3, 2, 8)),
    "environment/codings": codings,
    "wrapper/relative": partial(environment, RelativeReward, **SMALL),
    "wrapper/compact": lambda: episodes(CompactForm(gymnasium.make("ReMimo-v0", beta=(0, 2), **SMALL)), count=12),
    "objective": objective,
    **{f"allocator/{name}": lambda name=name: scores(make_allocator(name)) for name in (*HEURISTICS, "mm")},
}


def sounded_problems():
    for index, problem in enumerate(problems()):
        weighted = replace(problem, user_weights=np.exp(wave(problem.users)))
        yield remimo_env.sound(weighted, 0.03, samples=(1, 4, 64)[index], seed=index)


SOUNDED, MOBILE = "ReMimoSounded-v0", "ReMimoMobile-v0"
VALUES_1_1 = {
    "omega/measured": lambda: np.concatenate([each.sounding.measured.ravel() for each in sounded_problems()]),
    "sounded/default": lambda: episodes(gymnasium.make(SOUNDED), count=1),
    "sounded/ranges": partial(environment, task=SOUNDED, pilot_dbm=(0, 40), sounding_samples=20, beta=(0, 2), **SMALL),
    "sounded/pool": lambda: environment(task=SOUNDED, channels=1e-12 * np.exp(wave(144)).reshape(9, 1, 2, 8), users=3),
    "mobile/default": lambda: episodes(gymnasium.make(MOBILE), count=2),
    "mobile/tracks": lambda: environment(task=MOBILE, channels=1e-12 * np.exp(wave(288)).reshape(2, 3, 3, 2, 8)),
    "mobile/exact": partial(environment, task=MOBILE, pilot_dbm=None, steps=3, speed_kmh=100, **SMALL),
    **{
        f"mobile/{scenario}": partial(
            environment, task=MOBILE, channels=scenario, pathloss="distance", step_s=20, **SMALL | {"users": 30}
        )
        for scenario in SCENARIOS
    },
}
AGENTS_1_1 = ("neural", "ppo", "denoiser", "ppo-sounded")


def formula_site():
    zeniths, azimuths = 95 + 20 * wave(360).reshape(2, 60, 3), 70 * wave(360, 1).reshape(2, 60, 3)
    gains = 1e-6 * np.exp(wave(720) + 3j * wave(720, 2)).reshape(60, 3, 2, 2)
    return remimo_env.Site(
        gains, *np.stack([zeniths, azimuths], axis=3), 90 * np.sin(np.arange(180) ** 2).reshape(60, 3), 15
    )


def stored_site():
    """`formula_site` as release 1.2.0 saved it. The file keeps that release's split, and arrays get today's."""
    return remimo_env.load_site(Path(__file__).parent.parent / "data" / "release-1.2.0" / "site.npz")


def small_panel():
    return remimo_env.Panel(2, 3, 2, 2, 0.6, 5, "sector")


def site_values(site, *arguments):
    """Each position's beams relative to its best, its gain in dB, and the held-out ground."""
    omega = site.omega(*arguments)[:: len(site.gains) // 30]
    peaks = omega.max(axis=(1, 2, 3), keepdims=True) + 1e-30
    return np.concatenate([(omega / peaks).ravel(), np.log10(peaks).ravel(), site.held_out])


def panel_problems():
    omega = formula_site().omega(small_panel(), 2, "equal")[:, 0]
    for index, samples in enumerate((1, 4, 64)):
        yield remimo_env.sound(Problem(omega[index::20], 1 + index, panel=small_panel()), 0.03, samples, seed=index)


def scheduled(env):
    return remimo_baselines.Scheduler(env, "strongest-user")


def structured(task):
    observation, _ = remimo_baselines.StructuredObservation(gymnasium.make(task, **SMALL)).reset(seed=0)
    return np.concatenate([[len(name), *part.shape, *part.ravel()] for name, part in sorted(observation.items())])


ON_EQUAL_GAINS = {"panel": small_panel(), "users": 3, "pathloss": "equal"}
VALUES_1_2 = {
    "site/formula": lambda: site_values(stored_site(), small_panel(), 3, "distance", 7),
    **{
        f"site/{name}": lambda name=name: site_values(remimo_env.load_site(name), None, 4, "equal")
        for name in ("munich", "paris")
    },
    "site/environment": lambda: environment(task=SOUNDED, channels=stored_site(), **ON_EQUAL_GAINS),
    "site/problem_set": lambda: 1e12 * problem_set(stored_site(), **ON_EQUAL_GAINS)[7].problem.omega,
    "panel/basis": lambda: small_panel().basis.view(float),
    "wrapper/scheduler": lambda: episodes(scheduled(gymnasium.make(MOBILE, steps=6, **SMALL)), count=8),
    **{f"wrapper/structured/{task}": partial(structured, task) for task in ("ReMimo-v0", SOUNDED, MOBILE)},
}
AGENTS_1_2 = ("shipped-denoiser-panel.npz", "trained/checkpoint.npz")
TRAIN_SITE = "train denoiser --start denoiser --channels pool.mat --users 3 --out trained --steps"
SITE_FLAGS = "--channels site.npz --planar 2x3x2 --pathloss equal --users 3"
BENCH_SITE = f"bench {SITE_FLAGS} --drops 2 -a greedy --monte-carlo 20 --out results"


def grid_site():
    """Connected ground of 30 x 20 positions, with the paths of `formula_site` in turn."""
    paths, each = formula_site(), np.arange(600) % 60
    positions_m = 4.0 * np.argwhere(np.ones((30, 20, 1))) - 31
    return remimo_env.Site(paths.gains[each], paths.departures_deg[each], paths.arrivals_deg[each], positions_m, 0)


def routes(channels, step_s=0.4):
    panel = remimo_env.Panel(2, 4, 1)
    env = gymnasium.make(MOBILE, channels=channels, panel=panel, pathloss="distance", users=3, steps=6, step_s=step_s)
    env.reset(seed=0)
    return env


def route_positions(channels):
    env = routes(channels, step_s=5)
    found = []
    for phase in range(5):
        env.step(wave(env.action_space.shape[0], phase))
        found.append(env.unwrapped.positions_m)
    return np.ravel(found)


def route_rewards(allocator):
    env = routes(grid_site())
    core = env.unwrapped
    return np.array([env.step(core.encode_action(allocator(core.problem)))[1] for _ in range(6)])


def on_ground(ground):
    return 1e12 * problem_set(grid_site(), **ON_EQUAL_GAINS, ground=ground)[7].problem.omega


def thinned(path):
    site = remimo_env.load_site(path, spacing_m=10)
    return np.append(site.positions_m, site.held_out)


def suite_start(name):
    return np.log10(problem_set(name)[7].start().problem.omega.sum(axis=(1, 2)) + 1e-30)


VALUES_1_3 = {
    "site/split": lambda: grid_site().held_out,
    "site/subset": lambda: grid_site().subset(np.arange(600) % 7 < 3).held_out,
    **{f"site/ground/{ground}": partial(on_ground, ground) for ground in ("held-out", "training", "all")},
    "routes/environment": lambda: episodes(routes(grid_site())),
    "routes/positions/grid": lambda: route_positions(grid_site()),
    "routes/positions/munich": partial(route_positions, "munich"),
    **{f"routes/{name}": partial(suite_start, name) for name in ("munich-mobile-v1", "paris-mobile-v1")},
    "allocator/wmmse": lambda: scores(make_allocator("wmmse")),
    "allocator/two-starts": lambda: scores(make_allocator("fast", starts=2)),
    "allocator/reversion": lambda: route_rewards(make_allocator("look-ahead", allocator="proportional", reversion=0.5)),
}
ROUTE_FLAGS = "--channels site.npz --planar 2x4x1 --pathloss distance --users 3 --step-s 0.4"
TRAIN_PLANNER = f"train planner {ROUTE_FLAGS} --episode-steps 6 --out trained --steps"
BENCH_ROUTES = f"bench {ROUTE_FLAGS} --steps 3 --drops 2 --p-max-dbm 30 --pilot-dbm 5,25 -a fast --out results"


def planned_weights(path):
    """The weights that a stored planner hands to its allocator, over an episode of fixed actions."""
    planner, found = load_agent(path), []
    planner.allocator = lambda step: found.append(step.user_weights)
    env = routes(grid_site())
    for phase in range(6):
        planner(env.unwrapped.problem)
        env.step(wave(env.action_space.shape[0], phase))
    return np.ravel(found)


def tensor_rates():
    import torch

    from remimo_baselines.rl import TensorProblems

    found = []
    for problem in problems():
        batch = TensorProblems([problem], dtype=torch.float64)
        power_w = torch.tensor(make_allocator("proportional")(problem))[None]
        found += [batch.gain.mean().log().item(), batch.re(power_w).item(), *batch.rates(power_w)[0].tolist()]
    return np.array(found)


def port_samples():
    """(users, ports, samples) of a panel of 2 x 3 x 2."""
    return 1e-6 * (wave(480) + 1j * wave(480, 2) ** 3).reshape(2, 12, 20)


def read_in_order(order):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "h.npz"), **{f"user_{9 + user}": each for user, each in enumerate(port_samples())})
        panel = remimo_env.Panel(2, 3, 2)
        return 1e12 * remimo_env.load_omega(Path(folder, "h.npz"), "user_*", "k:ms", basis=panel, port_order=order)


VALUES_1_4 = {
    "allocator/qos": lambda: scores(make_allocator("qos", min_rate=0.2)),
    **{f"ports/{order}": partial(read_in_order, order) for order in ("prc", "crp", "rpc")},
}
AGENTS_1_4 = ("sb3-ppo", "compact-ppo", "compact-sac")
TRAIN_SB3 = f"train sb3-ppo {SMALL_FLAGS} --out trained --steps"
BENCH_SWEEP = "bench --sweep users=2,3 --beams 8 --drops 2 --p-max-dbm 30 -a greedy -a qos --min-rate 1 --out results"


def line_samples():
    """(drops, users, user antennas, antennas, samples)."""
    return 1e-6 * (wave(480) + 1j * wave(480, 2) ** 3).reshape(2, 3, 2, 8, 5)


def on_samples():
    case = problem_set(line_samples(), p_max_dbm=30)[1]
    precoders = remimo_env.precoders(make_allocator("greedy")(case.problem))
    return remimo_env.evaluate_precoders(case.problem, precoders, case.samples()).rates


VALUES_2_0 = {
    "allocator/best": lambda: scores(make_allocator("best")),
    "bounds": lambda: [problem_set(suite)[7].upper_re for suite in ("small-v1", "miso-v1")],
    "samples": on_samples,
}
BENCH_SAMPLES = "bench --channels samples.npy --axes dknms --p-max-dbm 30 -a greedy -a mm --out results"
SOLVE_ALL = "solve --channels samples.npy --axes dknms -a greedy --drop all --out"


def scheduler_actions(path):
    from stable_baselines3 import PPO

    env = scheduled(gymnasium.make(MOBILE, **SMALL))
    env.reset(seed=0)
    return PPO.load(path, env, device="cpu").predict(env.step(wave(3))[0], deterministic=True)[0]


def model_actions(path, task="ReMimo-v0"):
    from stable_baselines3 import PPO

    env = gymnasium.make(task, **SMALL)
    observation, _ = env.reset(seed=0, options={"problem": next(problems())} if task == "ReMimo-v0" else None)
    return PPO.load(path, device="cpu").predict(observation, deterministic=True)[0]
