"""Film an episode in Munich, to see whom the planner makes wait, and where. It writes episode.gif in half a minute."""

import sys

import gymnasium
from PIL import Image

from remimo_baselines import make_allocator

steps = 2 if "--quick" in sys.argv else 50
routes = {"channels": "munich", "pathloss": "distance", "step_s": 0.4, "steps": steps}
env = gymnasium.make("remimo_env:ReMimoMobile-v0", render_mode="rgb_array", **routes)
planner = make_allocator("planner")

env.reset(seed=1)
frames = []
total_reward = 0.0
for _ in range(steps):
    power_w = planner(env.unwrapped.problem)
    _, reward, _, _, _ = env.step(env.unwrapped.encode_action(power_w))
    total_reward += reward
    frames.append(Image.fromarray(env.render()))

frames[0].save("episode.gif", save_all=True, append_images=frames[1:], duration=200, loop=0)
print(f"The fair RE was {total_reward / steps:.3f} bit/J/Hz. See episode.gif.")
