"""Step 256 environments at once, on all cores. It takes a second."""

import gymnasium

envs = gymnasium.make_vec("remimo_env:ReMimo-v0", num_envs=256)
observations, _ = envs.reset(seed=0)
for _ in range(10):
    observations, rewards, terminated, truncated, infos = envs.step(envs.action_space.sample())
print(f"random actions earn {rewards.mean():.4f} bit/J/Hz at {infos['final_info']['se'].mean():.2f} bit/s/Hz")
