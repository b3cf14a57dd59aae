"""The usual learned rivals: a plain MLP and a plain graph network, both taught to imitate a solver.

It needs the rl extra, and takes about four minutes. With --quick it takes seconds, and learns little.
"""

import sys

import gymnasium
import numpy as np
import torch
from torch import nn

from remimo_baselines import benchmark, make_allocator, problem_set
from remimo_env import Problem

QUICK = "--quick" in sys.argv
PROBLEMS = 200 if QUICK else 20_000
UPDATES = 20 if QUICK else 5_000
USERS = 8
BEAMS = 128
torch.manual_seed(0)


def features(problem: Problem) -> np.ndarray:
    """Return (K, M, 3): the SNR on a user's beam and its strongest eigenmode, and the budget, on log scales."""
    snr = problem.omega / problem.noise_w
    budget = np.full((USERS, BEAMS), np.log(problem.p_max_w))
    logs = np.stack([np.log1p(snr.sum(axis=1)) - 3, np.log1p(snr.max(axis=1)) - 3, budget], axis=2)
    return logs.astype(np.float32) / 2


# 1. Label training problems with a solver, and save them. The environment never draws a suite's problems.
env = gymnasium.make("remimo_env:ReMimo-v0")
env.reset(seed=0)
solver = make_allocator("fast")
inputs = []
labels = []
for _ in range(PROBLEMS):
    env.reset()
    problem = env.unwrapped.problem
    inputs.append(features(problem))
    labels.append((solver(problem) / problem.p_max_w).astype(np.float32))
np.savez("labelled.npz", inputs=inputs, labels=labels)


# 2. Each network gives every pair of a user and a beam a score, and the problem one more for the total power.
class Mlp(nn.Module):
    """Sees all features as one vector, so it fits one size only."""

    def __init__(self, width: int = 256) -> None:
        super().__init__()
        hidden = nn.Linear(USERS * BEAMS * 3, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        self.layers = nn.Sequential(nn.Flatten(), *hidden, nn.Linear(width, USERS * BEAMS + 1))

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        outputs = self.layers(inputs)
        return outputs[:, :-1], outputs[:, -1]


class GraphNetwork(nn.Module):
    """Users and beams are the nodes. In each layer, an edge hears of the other edges of its user and of its beam."""

    def __init__(self, width: int = 24, depth: int = 4) -> None:
        super().__init__()
        self.first = nn.Linear(3, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.of_user = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.of_beam = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))
        self.score = nn.Linear(width, 1)
        self.total = nn.Linear(width, 1)

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        edges = self.first(inputs).relu()
        for own, of_user, of_beam in zip(self.own, self.of_user, self.of_beam, strict=True):
            users = edges.mean(dim=2, keepdim=True)
            beams = edges.mean(dim=1, keepdim=True)
            edges = edges + (own(edges) + of_user(users) + of_beam(beams)).relu()
        return self.score(edges).flatten(1), self.total(edges.mean(dim=(1, 2))).flatten()


# 3. Teach a network how the solver shares out the power, and what part of the budget it spends.
def train(network: nn.Module) -> None:
    with np.load("labelled.npz") as stored:
        inputs = torch.from_numpy(stored["inputs"])
        labels = torch.from_numpy(stored["labels"]).flatten(1)
    optimizer = torch.optim.Adam(network.parameters())
    peak_rate = 1e-3 if isinstance(network, Mlp) else 1e-2
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, peak_rate, total_steps=UPDATES)
    for _ in range(UPDATES):
        batch = torch.randint(PROBLEMS, (16,))
        spent = labels[batch].sum(dim=1)
        scores, total = network(inputs[batch])
        loss = nn.functional.cross_entropy(scores, labels[batch] / spent[:, None])
        loss += nn.functional.mse_loss(total, spent.log())
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()


# 4. One pass of a network is an allocator. No step of a solver follows it.
class Learned:
    def __init__(self, network: nn.Module) -> None:
        self.network = network

    @torch.no_grad()
    def __call__(self, problem: Problem) -> torch.Tensor:
        scores, total = self.network(torch.from_numpy(features(problem))[None])
        spent = total.double().exp().clamp(max=1)
        return problem.p_max_w * spent * scores.double().softmax(dim=1).view(USERS, BEAMS)


entries = {"wmmse": "wmmse", "greedy": "greedy"}
for name, network in {"MLP": Mlp(), "graph network": GraphNetwork()}.items():
    train(network)
    entries[name] = Learned(network)
    print(f"The {name} has {sum(weight.numel() for weight in network.parameters()):,} parameters.")
print(benchmark(entries, problem_set(drops=1) if QUICK else "paper-v1"))
