"""PPO learns the full action on short episodes, with a network whose weights are shared over users and beams.

It needs the rl extra, and takes under a minute. With --quick it takes seconds, and learns little.
"""

import sys

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from remimo_baselines import benchmark, problem_set
from remimo_baselines.rl import EquivariantPolicy, GroupCentredReward

task = {"users": 4, "user_antennas": 2, "beams": 32, "steps": 5, "p_max_dbm": 30, "pilot_dbm": 15}
problems = problem_set(drops=30, **task)

# The 16 copies meet the same episodes, so that their rewards can be compared.
copies = DummyVecEnv([lambda: gymnasium.make("remimo_env:ReMimoMobile-v0", **task)] * 16)
settings = {"n_steps": 5, "batch_size": 80, "n_epochs": 1, "gamma": 0.5, "learning_rate": 5e-3, "vf_coef": 0}
model = PPO(EquivariantPolicy, GroupCentredReward(copies, copies=16), seed=0, **settings)

steps = 160 if "--quick" in sys.argv else 12_000
for name in "untrained", "trained":
    if name == "trained":
        model.learn(steps)
    share = benchmark({name: model}, problems).summary[name]["share_of_mm"]["mean"]
    print(f"The {name} policy gets {share:.2f} of the fair RE of mm.")
