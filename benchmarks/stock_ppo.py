"""Score unmodified PPO on the full action, before and after training. Needs the rl extra."""

from stable_baselines3 import PPO

from remimo_baselines import benchmark
from remimo_env.sb3 import ReMimoVecEnv

STEPS = 200_000

if __name__ == "__main__":
    model = PPO("MlpPolicy", ReMimoVecEnv(4), seed=0, device="cpu")
    print(benchmark({"untrained": model}))
    print(benchmark({f"after {STEPS:,} steps": model.learn(STEPS)}))
