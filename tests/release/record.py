"""What a release answers, through its public names alone.

Run under a release, `python record.py FOLDER` stores these answers and one small file of each kind. The tests beside
this file ask today's code the same questions. A folder is written once, and never again.
"""

import inspect
import json
import os
import shutil
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import typer

import remimo_baselines
from remimo_baselines import CompactForm, RelativeReward, load_agent, make_allocator, problem_set
from remimo_baselines.cli.app import app, main
from remimo_env import PowerModel, Problem, draw_omega, evaluate, monte_carlo, re_gradient

SMALL = {"users": 3, "user_antennas": 2, "beams": 8}
SMALL_FLAGS = "--users 3 --user-antennas 2 --beams 8"
PUBLIC_MODULES = ("remimo_env", "remimo_env.sb3", "remimo_baselines", "remimo_baselines.rl")
SCENARIOS = ("suburban-macro", "suburban-macro-los", "suburban-macro-mixed")
HEURISTICS = ("uniform", "proportional", "strongest-user", "greedy")
TRAINED_STEPS = {"neural": 160, "ppo": 2560, "compact-ppo": 2048, "compact-sac": 150}
AGENTS = ("shipped-neural.npz", "shipped-ppo.npz", *TRAINED_STEPS)
BENCH = f"bench {SMALL_FLAGS} --drops 3 --p-max-dbm 20,40 -a greedy -a mm --out results"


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


def environment(wrap=lambda env: env, **settings):
    return episodes(wrap(gymnasium.make("ReMimo-v0", **settings)))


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


def answers(allocator):
    return np.concatenate([allocator(problem).ravel() / problem.p_max_w for problem in problems()])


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


def model_actions(path):
    from stable_baselines3 import PPO

    observation, _ = gymnasium.make("ReMimo-v0", **SMALL).reset(options={"problem": next(problems())})
    return PPO.load(path, device="cpu").predict(observation, deterministic=True)[0]


def arguments(function):
    """Name, kind and default of each parameter."""
    plain = int | float | str | tuple | None
    return [
        [each.name, each.kind.name, repr(each.default) if isinstance(each.default, plain) else "?"]
        for each in inspect.signature(function).parameters.values()
    ]


def python_surface():
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(value) if callable(value) else []
            for member, attribute in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    found[f"{path}.{member}"] = arguments(attribute) if inspect.isfunction(attribute) else []
    return found


def flags(command=None, name="remimo"):
    """Each command's flags and positional arguments."""
    command = command or typer.main.get_command(app)
    found = {name: [option for parameter in command.params for option in parameter.opts]}
    for child_name, child in getattr(command, "commands", {}).items():
        found |= flags(child, f"{name} {child_name}")
    return found


def write_files():
    from stable_baselines3 import PPO

    from remimo_baselines.rl import EquivariantPolicy

    lines = [BENCH, *(f"train {kind} {SMALL_FLAGS} --steps {n} --out {kind}" for kind, n in TRAINED_STEPS.items())]
    for suffix in "npz", "mat", "csv":
        lines += [
            f"channels generate channels.{suffix} --drops 2 --users 3 --user-antennas 2 --beams 2",
            f"solve --channels channels.{suffix} --out allocation.{suffix}",
        ]
    for line in lines:
        sys.argv[1:] = line.split()
        assert main() == 0
    for kind in TRAINED_STEPS:
        shutil.rmtree(Path(kind, "tensorboard"))
        Path(kind, "curve.png").unlink()
    Path("compact-sac", "checkpoint.npz").unlink()  # Its critics and their optimiser take 3 MB.
    Path("results", "report.html").unlink()
    for name in "neural", "ppo":
        shipped = Path(remimo_baselines.__file__).parent / "allocators" / "agents" / "weights" / f"{name}.npz"
        shutil.copy(shipped, f"shipped-{name}.npz")
    for name, policy, options in ("mlp", "MlpPolicy", {"net_arch": [4]}), ("equivariant", EquivariantPolicy, {}):
        env = gymnasium.make("ReMimo-v0", **SMALL)
        model = PPO(policy, env, n_steps=32, batch_size=32, learning_rate=1e-2, seed=0, policy_kwargs=options)
        model.learn(64).save(f"{name}.zip")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_files()
    values = {name: measure() for name, measure in VALUES.items()}
    values |= {f"agent/{name}": answers(load_agent(name)) for name in AGENTS}
    values |= {f"model/{name}": model_actions(f"{name}.zip") for name in ("mlp", "equivariant")}
    np.savez_compressed("values.npz", **values)
    surface = {"python": python_surface(), "flags": flags(), "allocators": remimo_baselines.ALLOCATOR_NAMES}
    Path("surface.json").write_text(json.dumps(surface) + "\n")
