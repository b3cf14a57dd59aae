"""Unmodified Stable-Baselines3 on the compact form. Needs the rl extra; more steps give a better score."""

import gymnasium
from stable_baselines3 import PPO

from remimo_baselines import CompactForm, RelativeReward, benchmark

env = CompactForm(RelativeReward(gymnasium.make("remimo_env:ReMimo-v0")))
model = PPO("MlpPolicy", env, seed=0, device="cpu").learn(4_000)
print(benchmark([model, "strongest-user"], "paper-v1"))
