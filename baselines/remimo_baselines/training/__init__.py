"""Training agents, with torch and Stable-Baselines3."""
