"""Unmodified PPO learns the paper's task, from the environment's own observation, action and reward.

It needs the rl extra, and takes two or three minutes on one core. With --quick it takes seconds, and learns little.
"""

import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO

from remimo_baselines import benchmark, problem_set
from remimo_baselines.rl import EquivariantPolicy, GroupCentredReward
from remimo_env.sb3 import ReMimoVecEnv

STEPS = 600_000


def learning_rate(remaining: float) -> float:
    """Rise in the first twentieth of the run, and then fall to zero. A run that starts at the full rate ends lower."""
    return 0.01 * min(20 * (1 - remaining), remaining)


def untrained_model(seed: int) -> PPO:
    # Each of 4 problems is tried 64 times at once, and a try's reward is compared with that of the other 63.
    envs = GroupCentredReward(ReMimoVecEnv(256, copies=64))
    # EquivariantPolicy shares its weights over users and beams. With "MlpPolicy", PPO stays near uniform power.
    return PPO(
        EquivariantPolicy,
        envs,
        n_steps=1,
        batch_size=256,
        n_epochs=1,
        learning_rate=learning_rate,
        vf_coef=0,  # The other tries take the place of the critic.
        stats_window_size=10_000,  # The log's mean RE is then over about 150 problems, and not over two.
        seed=seed,
        device="cpu",
    )


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    torch.set_num_threads(1)  # The network is too small for more to pay.
    model = untrained_model(seed=0)
    steps = 1024 if quick else STEPS
    path = Path("runs", "paper_ppo_quick.zip" if quick else "paper_ppo.zip")
    print(f"Training for {steps:,} steps, at 200,000 or more a minute. The model goes to {path}.", file=sys.stderr)
    model.learn(steps)

    path.parent.mkdir(exist_ok=True)
    model.save(path)
    model = PPO.load(path, device="cpu")

    problems = problem_set(drops=1) if quick else "paper-v1"
    print(benchmark({"PPO": model, "greedy": "greedy", "mm": "mm"}, problems))
