"""Unmodified PPO schedules moving users. Needs the rl extra. Give the steps as an argument: 40000 is a full run."""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import LinearSchedule

from remimo_baselines import Scheduler, benchmark, problem_set

envs = make_vec_env("remimo_env:ReMimoMobile-v0", 8, wrapper_class=Scheduler)
settings = {"n_steps": 125, "batch_size": 250, "learning_rate": LinearSchedule(7e-4, 0, 1), "gamma": 0.9}
model = PPO("MlpPolicy", envs, seed=0, device="cpu", gae_lambda=0.3, policy_kwargs={"log_std_init": -1}, **settings)
model.learn(int(sys.argv[1]) if sys.argv[1:] else 2_000)
print(benchmark([model, "tracking-filter"], problem_set(drops=4, steps=50, p_max_dbm=30, pilot_dbm=15)))
