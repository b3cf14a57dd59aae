"""Store a release's answers to `questions.py`.

Run under a release, `python record.py FOLDER` stores the answers that it adds, and one small file of each kind that it
adds. A folder is written once, and never again.
"""

import os
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
from questions import (
    AGENTS,
    AGENTS_1_1,
    AGENTS_1_2,
    AGENTS_1_4,
    BENCH,
    BENCH_EPISODES,
    BENCH_ROUTES,
    BENCH_SAMPLES,
    BENCH_SITE,
    BENCH_SWEEP,
    MOBILE,
    SMALL,
    SMALL_FLAGS,
    SOLVE_ALL,
    TRAIN_PLANNER,
    TRAIN_SB3,
    TRAIN_SITE,
    TRAINED_STEPS,
    VALUES,
    VALUES_1_1,
    VALUES_1_2,
    VALUES_1_3,
    VALUES_1_4,
    VALUES_2_0,
    answers,
    formula_site,
    grid_site,
    line_samples,
    model_actions,
    panel_problems,
    planned_weights,
    port_samples,
    scheduled,
    scheduler_actions,
    small_panel,
    sounded_problems,
    tensor_rates,
    thinned,
)

import remimo_baselines
import remimo_env
from remimo_baselines import load_agent
from remimo_baselines.cli.app import main


def run(line):
    sys.argv[1:] = line.split()
    assert main() == 0


def copy_shipped(name):
    shipped = Path(remimo_baselines.__file__).parent / "allocators" / "agents" / "weights" / f"{name}.npz"
    return shutil.copy(shipped, f"shipped-{name}.npz")


def save_model(name, task, policy=None, **options):
    from stable_baselines3 import PPO

    from remimo_baselines.rl import EquivariantPolicy

    env, policy = gymnasium.make(task, **SMALL), policy or EquivariantPolicy
    model = PPO(policy, env, n_steps=32, batch_size=32, learning_rate=1e-2, seed=0, policy_kwargs=options)
    model.learn(64).save(f"{name}.zip")
    return {f"model/{name}": model_actions(f"{name}.zip", task)}


def record_1_0():
    run(BENCH)
    Path("results", "report.html").unlink()
    for suffix in "npz", "mat", "csv":
        run(f"channels generate channels.{suffix} --drops 2 --users 3 --user-antennas 2 --beams 2")
        run(f"solve --channels channels.{suffix} --out allocation.{suffix}")
    for kind, steps in TRAINED_STEPS.items():
        run(f"train {kind} {SMALL_FLAGS} --steps {steps} --out {kind}")
        shutil.rmtree(Path(kind, "tensorboard"))
        Path(kind, "curve.png").unlink()
    Path("compact-sac", "checkpoint.npz").unlink()  # Its critics and their optimiser take 3 MB.
    for name in "neural", "ppo":
        copy_shipped(name)
    values = {name: measure() for name, measure in VALUES.items()}
    values |= {f"agent/{name}": answers(load_agent(name)) for name in AGENTS}
    return values | save_model("mlp", "ReMimo-v0", "MlpPolicy", net_arch=[4]) | save_model("equivariant", "ReMimo-v0")


def record_1_1():
    run(BENCH_EPISODES)
    for path in Path("results").iterdir():
        if path.name not in ("journal.jsonl", "summary.json"):
            path.unlink()
    run(f"channels generate tracks.npz {SMALL_FLAGS} --drops 2 --steps 3")
    values = {name: measure() for name, measure in VALUES_1_1.items()}
    values |= {f"agent/{name}": answers(load_agent(copy_shipped(name)), sounded_problems) for name in AGENTS_1_1}
    return values | save_model("mobile", MOBILE)


def record_1_2():
    from stable_baselines3 import PPO

    from remimo_env.channels.files.save import save_channels

    formula_site().save("site.npz")
    run(BENCH_SITE)
    for path in Path("results").iterdir():
        if path.name not in ("journal.jsonl", "summary.json"):
            path.unlink()
    save_channels(Path("pool.mat"), formula_site().omega(small_panel(), 2, "equal"), small_panel())
    run(f"{TRAIN_SITE} 200")
    with np.load("trained/checkpoint.npz") as stored:
        checkpoint = dict(stored)
    shutil.rmtree("trained")
    Path("trained").mkdir()
    np.savez_compressed("trained/checkpoint.npz", **checkpoint)  # Most of its memory is zeros.
    copy_shipped("denoiser-panel")
    env = scheduled(gymnasium.make(MOBILE, **SMALL))
    PPO("MlpPolicy", env, 1e-2, 32, 32, seed=0, policy_kwargs={"net_arch": [4]}).learn(64).save("scheduler.zip")
    values = {name: measure() for name, measure in VALUES_1_2.items()}
    values |= {f"agent/{name}": answers(load_agent(name), panel_problems) for name in AGENTS_1_2}
    return values | {"model/scheduler": scheduler_actions("scheduler.zip")}


def record_1_3():
    grid_site().save("site.npz")
    run(BENCH_ROUTES)
    run(f"{TRAIN_PLANNER} 600")
    shutil.rmtree("trained/tensorboard")
    for path in (*Path("results").iterdir(), *Path("trained").iterdir()):
        if path.name not in ("journal.jsonl", "summary.json", "checkpoint.npz"):
            path.unlink()
    values = {name: measure() for name, measure in VALUES_1_3.items()}
    return values | {"site/thinned": thinned("site.npz"), "agent/planner": planned_weights("trained/checkpoint.npz")}


def record_1_4():
    run(BENCH_SWEEP)
    run(f"{TRAIN_SB3} 512")
    shutil.rmtree("trained/tensorboard")
    for path in (*Path("results").rglob("*.*"), *Path("trained").iterdir()):
        if path.name not in ("journal.jsonl", "remimo-sweep.json", "user-rates.csv", "checkpoint.npz", "curve.csv"):
            path.unlink()
    np.save("ports.npy", port_samples())
    run("channels convert ports.npy ordered.npz --axes kms --planar 2x3x2 --port-order crp")
    Path("ports.npy").unlink()
    run("solve --channels ordered.npz --out allocation.npz")
    values = {name: measure() for name, measure in VALUES_1_4.items()} | {"tensors": tensor_rates()}
    return values | {f"agent/{name}": answers(load_agent(copy_shipped(name))) for name in AGENTS_1_4}


def record_2_0():
    np.save("samples.npy", line_samples())
    run(BENCH_SAMPLES)
    for path in Path("results").iterdir():
        if path.name not in ("journal.jsonl", "summary.json"):
            path.unlink()
    run(f"{SOLVE_ALL} allocation.npz")
    return {name: measure() for name, measure in VALUES_2_0.items()} | save_model("equivariant", "ReMimo-v0")


RECORDERS = {
    "1.0.0": record_1_0,
    "1.1.0": record_1_1,
    "1.2.0": record_1_2,
    "1.3.0": record_1_3,
    "1.4.0": record_1_4,
    "2.0.0": record_2_0,
}

if __name__ == "__main__":
    os.chdir(sys.argv[1])
    np.savez_compressed("values.npz", **RECORDERS[remimo_env.__version__]())
