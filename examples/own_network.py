"""Train your own torch network through the differentiable RE. It needs the rl extra, and takes ten seconds."""

import numpy as np
import torch

from remimo_baselines import benchmark
from remimo_baselines.rl import differentiable_re
from remimo_env import Problem, draw_omega

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1))


def allocate(problem: Problem) -> torch.Tensor:
    """Score each user and beam by its gain and by the user's share of the beam."""
    gain = torch.tensor(problem.omega.sum(axis=1) / problem.noise_w, dtype=torch.float32) + 1e-6
    features = torch.stack([gain / gain.mean(), gain / gain.sum(dim=0)], dim=-1).log()
    return network(features).flatten().softmax(dim=0).view_as(gain) * min(problem.p_max_w, 4.0)


optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
rng = np.random.default_rng(0)
for _ in range(150):
    problems = [Problem(draw_omega(seed=rng), p_max_w=10 ** rng.uniform(-1, 1.5)) for _ in range(8)]
    loss = -differentiable_re(problems, torch.stack([allocate(problem) for problem in problems])).log().mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

print(benchmark([allocate, "strongest-user"], "paper-v1"))
