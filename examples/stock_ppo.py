"""Unmodified PPO learns whom to serve, while users move through Munich.

It needs the rl extra, and takes about four minutes. With --quick it takes seconds, and learns nothing.
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.utils import LinearSchedule

from remimo_baselines import Scheduler, benchmark, problem_set

MUNICH = {"channels": "munich", "pathloss": "distance", "step_s": 0.4}
ENVIRONMENTS = 8
STEPS = 80_000
RECIPE = {
    "n_steps": 250,
    "batch_size": 500,
    "learning_rate": LinearSchedule(7e-4, 0, 1),
    "gamma": 1.0,  # With a discount, waiting for a better place does not pay.
    "gae_lambda": 0.4,  # Later rewards are mostly the luck of the routes.
    "policy_kwargs": {"log_std_init": -1},
}

if __name__ == "__main__":
    quick = "--quick" in sys.argv
    # Under Scheduler, the agent sets the users' weights, and tracking-filter shares out the beams.
    envs = make_vec_env("remimo_env:ReMimoMobile-v0", ENVIRONMENTS, env_kwargs=MUNICH, wrapper_class=Scheduler)
    model = PPO("MlpPolicy", envs, seed=0, device="cpu", **RECIPE)
    model.learn(1 if quick else STEPS, log_interval=None)
    episodes = problem_set(drops=1, p_max_dbm=30, pilot_dbm=15, **MUNICH) if quick else "munich-mobile-v1"
    print(benchmark([model, "tracking-filter"], episodes))
    if quick:
        print("With --quick, PPO is as good as untrained. Leave it out to see PPO come ahead.")
